"""The scene behind a photograph: larger than the frame, and periodic so that the FFT applies."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..tensors import fourier
from ..tensors.fourier import Shape

# Room between opposite edges, so that neither leaves a ghost on the other.
GAP = 8
HOLE_STEPS = 10


def canvas_shape(frame: Shape, kernel: Shape) -> Shape:
    height, width = (fourier.fast_length(side + reach - 1 + GAP) for side, reach in zip(frame, kernel, strict=True))
    return height, width


class Canvas:
    """A batch of blurred pictures, each in the middle of the scene that is solved for.

    `visible` is false where a pixel says nothing (transparent), and `clipped` is true where it only
    gives a lower bound (a blown highlight). The pixels round the frame say nothing either.
    """

    def __init__(
        self,
        picture: Tensor,
        kernel: Tensor,
        visible: Tensor | None = None,
        clipped: Tensor | None = None,
        shape: Shape | None = None,
    ) -> None:
        height, width = picture.shape[-2:]
        self.shape = shape or canvas_shape((height, width), (kernel.shape[-2], kernel.shape[-1]))
        top, left = (self.shape[0] - height) // 2, (self.shape[1] - width) // 2
        self.rows, self.columns = slice(top, top + height), slice(left, left + width)
        self.margins = margins = (left, self.shape[1] - width - left, top, self.shape[0] - height - top)

        self.transfer = fourier.transfer(kernel, self.shape)
        self.power = fourier.power(self.transfer)
        self.laplacian = fourier.laplacian(self.shape, picture)
        self.data = _bridge(_bridge(picture, *margins[:2], dim=-1), *margins[2:], dim=-2)
        self.observed = pad(picture.new_ones(1, 1, height, width) if visible is None else visible.to(picture), margins)
        self._minus_data = (self.data * self.observed).neg_()
        self.clipped = None if clipped is None else pad(clipped, margins)
        # How far the kernel reaches over the border decides how much the first guess must do about it.
        reach = max(kernel.shape[-2:])
        self._border_steps = 0 if reach <= 9 else min(max(2, (reach - 15) // 6), HOLE_STEPS)
        self._holes = _holes(visible, clipped)

    def crop(self, scene: Tensor) -> Tensor:
        return scene[..., self.rows, self.columns]

    def misfit(self, blurred: Tensor) -> Tensor:
        """Dx − v, where the photograph has a say."""
        misfit = torch.addcmul(self._minus_data, blurred, self.observed)
        return misfit if self.clipped is None else torch.where(self.clipped, misfit.clamp_max(0), misfit)

    def first_guess(self, smoothness: Tensor, least_border_steps: int = 0) -> Tensor:
        """The spectrum of the scene that a Wiener filter gives: argmin ‖Dx − v‖² + smoothness ‖∇x‖²."""
        penalty = smoothness * self.laplacian
        inverse = 1 / (self.power + penalty)
        data = self._completed(penalty * inverse, max(least_border_steps, self._border_steps))
        return torch.fft.rfft2(data) * self.transfer.conj() * inverse

    def pull(self, scene: Tensor, trust: Tensor) -> Tensor:
        """Nearly argmin ‖Dx − v‖² + ⟨x − scene, trust (x − scene)⟩, where `trust` is a spectrum."""
        inverse = 1 / (self.power + trust)
        misfit = self.misfit(fourier.filtered(scene, self.transfer))
        misfit = _filled(misfit, 1 - self.observed, trust * inverse, [None])
        return scene - fourier.filtered(misfit, self.transfer.conj() * inverse)

    def _completed(self, surprise: Tensor, border_steps: int) -> Tensor:
        """The data with a guess at its unknown pixels, which spares the solver its slowest modes."""
        gates: list[Tensor | None] = [None] * border_steps
        if self._holes is not None:  # a picture without holes must not depend on its neighbours
            gates += [self._holes] * (HOLE_STEPS - border_steps)
        if not gates:
            return self.data
        unknown = 1 - (self.observed if self.clipped is None else self.observed * ~self.clipped)
        data = _filled(self.data, unknown, surprise, gates)
        return data if self.clipped is None else torch.where(self.clipped, torch.maximum(data, self.data), data)


def _filled(values: Tensor, unknown: Tensor, surprise: Tensor, gates: Sequence[Tensor | None]) -> Tensor:
    """`values`, with its unknown pixels moved to lower ⟨values, surprise values⟩.

    This is preconditioned conjugate gradients. Each gate is a step, and says which pictures take it (None: all).
    """
    preconditioner = 1 / (surprise + 0.03)
    residual = -fourier.filtered(values, surprise) * unknown
    direction, previous = torch.zeros_like(values), torch.ones_like(values[..., :1, :1])
    for gate in gates:
        descent = fourier.filtered(residual, preconditioner) * unknown
        energy = _dot(residual, descent)
        direction, previous = descent + energy / previous * direction, energy
        response = fourier.filtered(direction, surprise) * unknown
        length = energy / (_dot(direction, response) + 1e-10)
        length = length if gate is None else length * gate
        values, residual = values + length * direction, residual - length * response
    return values


def _holes(visible: Tensor | None, clipped: Tensor | None) -> Tensor | None:
    """Which pictures have unknown pixels inside the frame, or None where it is known that none has."""
    masks = [mask for mask in (None if visible is None else ~visible, clipped) if mask is not None]
    return torch.stack([mask.flatten(1).any(1) for mask in masks]).any(0).view(-1, 1, 1, 1) if masks else None


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum((-2, -1), keepdim=True) + 1e-14


def _bridge(picture: Tensor, before: int, after: int, dim: int) -> Tensor:
    """Pad one axis with a smooth passage from its last line round to its first."""
    count = before + after
    phase = torch.arange(1, count + 1, dtype=picture.dtype, device=picture.device) * (math.pi / (count + 1))
    share = ((1 - phase.cos()) / 2).view((count,) + (1,) * (-1 - dim))
    passage = torch.lerp(picture.narrow(dim, -1, 1), picture.narrow(dim, 0, 1), share)
    return torch.cat([passage.narrow(dim, after, before), picture, passage.narrow(dim, 0, after)], dim)
