"""The scene behind a photograph: larger than the frame, and periodic so that the FFT applies."""

import copy
import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, max_pool2d, pad

from ..tensors import fourier
from ..tensors.filters import on_last_axes, resized, spatial
from ..tensors.fourier import Shape
from ..tensors.varying import PlacedGrid
from .operators import Convolution, SpectralOperator, VaryingConvolution, Whitened

# Room between opposite edges, so that neither leaves a ghost on the other.
GAP = 8
HOLE_STEPS = 10
LONG_REACH_STEPS = 5  # from this many steps on, most are taken at half the size
STEPS_AFTER_HALF_SIZE = 2, 7  # for the border, and for holes


def canvas_shape(frame: Shape, kernel: Shape) -> Shape:
    sides = list(zip(frame, kernel, strict=True))
    if len(frame) == 2:
        return tuple([fourier.fast_length(side + reach - 1 + GAP) for side, reach in sides])
    # In a volume every spare line is dear. Sideways a wide kernel is faint, so opposite faces share their margin.
    lengths = [max(side + min(reach - 1, reach // 2 + 5), reach) for side, reach in sides[1:]]
    depth = fourier.fast_length(frame[0] + kernel[0] - 1, 2)
    return depth, *[fourier.fast_length(length, 4) for length in lengths]


class Canvas:
    """A batch of blurred pictures (B, C, ...), each in the middle of the scene that is solved for.

    `valid` is false where a pixel says nothing, and `clipped` is true where it only gives a lower
    bound (a blown highlight), or -1 for an upper one. The pixels round the frame say nothing either.
    With a `field`, `kernel` only gives the size of its kernels.
    """

    def __init__(
        self,
        picture: Tensor,
        kernel: Tensor,
        valid: Tensor | None = None,
        clipped: Tensor | None = None,
        shape: Shape | None = None,
        spacing: tuple[float, ...] | None = None,
        field: PlacedGrid | None = None,
    ) -> None:
        frame = tuple(picture.shape[2:])
        self.shape = shape or canvas_shape(frame, tuple(kernel.shape[2:]))
        self.frame: tuple[slice, ...] = ()
        self.margins: tuple[int, ...] = ()  # as `pad` takes them
        self.data = picture
        for axis in reversed(fourier.axes(frame)):
            before = (self.shape[axis] - frame[axis]) // 2
            after = self.shape[axis] - frame[axis] - before
            self.frame, self.margins = (
                (slice(before, before + frame[axis]), *self.frame),
                (*self.margins, before, after),
            )
            self.data = _bridge(self.data, before, after, axis)

        self.blur: SpectralOperator = (
            Convolution(kernel, self.shape) if field is None else VaryingConvolution(field, self.shape, self.frame)
        )
        self.laplacian = fourier.laplacian(self.shape, picture, spacing)
        self.observed = self.embed(picture.new_ones(1, 1, *frame) if valid is None else valid.to(picture))
        self.clipped = None if clipped is None else self.embed(clipped.to(picture)) * self.observed
        # How far the kernel reaches over the border decides how much the first guess must do about it.
        reach = max(kernel.shape[2:])
        self.border_steps = 0 if reach <= 9 else min(max(2, (reach - 15) // 6), HOLE_STEPS)
        self._holes = _holes(valid, clipped)

    @property
    def has_holes(self) -> bool:
        return self._holes is not None

    def crop(self, scene: Tensor) -> Tensor:
        return scene[on_last_axes(self.frame)]

    def embed(self, picture: Tensor) -> Tensor:
        """The transpose of `crop`."""
        return pad(picture, self.margins)

    def unexplained(self, penalty: Tensor) -> Tensor:
        """The share of each frequency that a Wiener filter leaves in the residual. It is the precision for `filled`."""
        return fourier.Wiener(self.blur.typical_power, penalty).lost

    def first_guess(self, penalty: Tensor, least_border_steps: int = 0) -> Tensor:
        """The spectrum of a Wiener filter's scene, argmin ‖Dx − v‖² + ⟨x, penalty x⟩."""
        return self.blur.inverted(self._completed(penalty, max(least_border_steps, self.border_steps)), penalty)

    def whitened(self, weights: Tensor, penalty: Tensor) -> tuple["Canvas", Tensor]:
        """Picture and blur under the filter that makes the noise white, and the first guess that goes with them."""
        weights, other = fourier.enlarged(weights.log(), self.shape).exp(), copy.copy(self)
        completed, gain = self._completed(penalty / weights, self.border_steps), weights.sqrt()
        other.blur, other.data = Whitened(self.blur, gain), self.data + fourier.filtered(completed, gain - 1)
        return other, self.blur.inverted(completed, penalty / weights)

    def _completed(self, penalty: Tensor, border_steps: int) -> Tensor:
        """The data with a guess at its unknown pixels, which spares the solver its slowest modes."""
        if not border_steps and self._holes is None:
            return self.data
        unknown = 1 - self.observed if self.clipped is None else 1 - self.observed + self.clipped.abs()
        data, hole_steps, precision = self.data, HOLE_STEPS, self.unexplained(penalty)
        if self.border_steps >= LONG_REACH_STEPS and len(self.shape) == 2:
            data, (border_steps, hole_steps) = _filled_at_half_size(data, unknown, precision), STEPS_AFTER_HALF_SIZE
        gates: list[Tensor | None] = [None] * border_steps
        if self._holes is not None:  # a picture without holes must not depend on its neighbours
            gates += [self._holes] * (hole_steps - border_steps)
        data = filled(data, unknown, precision, gates)
        if self.clipped is None:
            return data
        return torch.addcmul(data, self.clipped, ((self.data - data) * self.clipped).clamp_min(0))


def filled(values: Tensor, unknown: Tensor, precision: Tensor, gates: Sequence[Tensor | None]) -> Tensor:
    """`values`, with its unknown pixels at their likeliest under a Gaussian whose precision has this spectrum.

    This is preconditioned conjugate gradients. Each gate is a step, and says which pictures take it (None: all).
    """
    preconditioner, precision = map(fourier.as_complex, ((precision + 0.03).reciprocal(), precision))
    residual = -fourier.filtered(values, precision) * unknown
    direction = previous = None
    for gate in gates:
        descent = fourier.filtered(residual, preconditioner) * unknown
        energy = _dot(residual, descent)
        direction = (
            descent if direction is None or previous is None else torch.addcmul(descent, energy / previous, direction)
        )
        response, previous = fourier.filtered(direction, precision) * unknown, energy
        length = energy / (_dot(direction, response) + 1e-10)
        length = length if gate is None else length * gate
        values, residual = torch.addcmul(values, length, direction), torch.addcmul(residual, length, response, value=-1)
    return values


def _filled_at_half_size(values: Tensor, unknown: Tensor, precision: Tensor) -> Tensor:
    """What a long kernel leaves is smooth, so most of the steps can be taken on a quarter of the pixels."""
    rows, columns = (side // 4 for side in values.shape[2:])
    low = torch.cat([precision[:, :, :rows], precision[:, :, -rows:]], 2)[..., : columns + 1]
    guess = filled(avg_pool2d(values, 2), max_pool2d(unknown, 2), low, [None] * HOLE_STEPS)
    return torch.lerp(values, resized(guess, tuple(values.shape[2:])), unknown)


def _holes(valid: Tensor | None, clipped: Tensor | None) -> Tensor | None:
    """Which pictures have unknown pixels inside the frame, or None where it is known that none has."""
    masks = [
        mask
        for mask in (None if valid is None else ~valid, None if clipped is None else clipped != 0)
        if mask is not None
    ]
    if not masks:
        return None
    return torch.stack([mask.flatten(1).any(1) for mask in masks]).any(0).view((-1,) + (1,) * (masks[0].ndim - 1))


def _dot(a: Tensor, b: Tensor) -> Tensor:
    return (a * b).sum(spatial(a), keepdim=True) + 1e-14


def _bridge(picture: Tensor, before: int, after: int, dim: int) -> Tensor:
    """Pad one axis with a smooth passage from its last line round to its first."""
    count = before + after
    phase = torch.arange(1, count + 1, dtype=picture.dtype, device=picture.device) * (math.pi / (count + 1))
    share = ((1 - phase.cos()) / 2).view((count,) + (1,) * (-1 - dim))
    passage = torch.lerp(picture.narrow(dim, -1, 1), picture.narrow(dim, 0, 1), share)
    return torch.cat([passage.narrow(dim, after, before), picture, passage.narrow(dim, 0, after)], dim)
