"""A filter that varies over the frame, as overlapping patches that are each filtered by the FFT (Hirsch et al. 2011).

Each pixel takes the bilinear mix of what the four filters round it give, so an even picture stays even.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from . import fourier
from .filters import padded
from .fourier import Shape


@dataclass(frozen=True)
class PlacedGrid:
    """Kernels, and where in a frame they hold."""

    kernels: Tensor  # (rows, columns, h, w)
    first: tuple[float, ...]  # the pixel at which kernel (0, 0) holds
    spacing: tuple[float, ...]
    overlap: float = 1.0  # the share of the way from one kernel to the next over which they are mixed

    @classmethod
    def over(cls, kernels: Tensor, frame: Sequence[int]) -> "PlacedGrid":
        """At the middles of the frame's equal cells."""
        spacing = tuple([length / count for length, count in zip(frame, kernels.shape[:2], strict=True)])
        return cls(kernels, tuple([(step - 1) / 2 for step in spacing]), spacing)

    def nearest(self, pixel: Sequence[float]) -> Tensor:
        steps = zip(pixel, self.first, self.spacing, self.kernels.shape, strict=False)
        return self.kernels[
            tuple(min(max(round((at - first) / step), 0), count - 1) for at, first, step, count in steps)
        ]

    def from_corner(self, corner: Sequence[int]) -> "PlacedGrid":
        """As a frame that starts at `corner` sees it."""
        return replace(self, first=tuple([first - start for first, start in zip(self.first, corner, strict=True)]))


class Patches:
    """Maps a scene that is larger than `frame` to the frame, and back by the transpose.

    By default the scene is larger by what the kernels reach, as in a valid convolution; or else by `extra` in all.
    A patch's upper half is the real part of a complex one, and its lower half the imaginary part. A real filter keeps
    the two apart, and the complex FFT needs none of the real one's copies.
    """

    def __init__(self, grid: PlacedGrid, frame: Shape, extra: Shape | None = None) -> None:
        self._extra = extra = extra or (grid.kernels.shape[2] - 1, grid.kernels.shape[3] - 1)
        down, across = (_Axis(grid, axis, frame[axis]) for axis in (0, 1))
        self._frame, self._across, self._half = frame, across, -(-down.side // 2)
        self.read = self._half + extra[0], across.side + extra[1]
        self.shape = fourier.fast_length(self.read[0]), fourier.fast_length(self.read[1])
        self._tops = [(start, start + down.side - self._half) for start in down.starts]
        # Halves of an odd side share a row, which counts for the upper one.
        lower = pad(down.weights[:, self._half :], (down.side % 2, 0))
        self._row_weights = torch.stack([down.weights[:, : self._half], lower], 1)[..., None]
        kernels = padded(grid.kernels[down.used, across.used], self.shape)
        self.transfers = torch.fft.fft2(kernels.roll([-((side - 1) // 2) for side in self.shape], (2, 3)))
        self._column_weights = across.weights.to(self.transfers.dtype)

    def filtered(self, scene: Tensor, gains: Iterable[Tensor], tapers: Sequence[Tensor] = ()) -> Tensor:
        """`gains` are laid out as `transfers`. `tapers` fade a patch's rims into its mean, down and across."""
        across, (top, left) = self._across, ((length + 1) // 2 for length in self._extra)
        scene = pad(scene, (0, self.shape[1] - self.read[1], 0, self.shape[0] - self.read[0]))
        result = scene.new_zeros(*scene.shape[:2], *self._frame)
        for tops, row_weights, gain in zip(self._tops, self._row_weights, gains, strict=True):  # a row stays in cache
            patches = self._cut(torch.complex(*[scene.narrow(2, row, self.shape[0]) for row in tops]))
            for axis, taper in enumerate(tapers, 3):
                mean = patches.mean(axis, keepdim=True)
                patches = mean + (patches - mean) * taper.view(-1, *[1] * (4 - axis))
            patches = _convolved(patches, gain)[..., top : top + self._half, left : left + across.side]
            band = patches.new_zeros(*scene.shape[:2], self._half, self._frame[1])
            for start, weights, patch in zip(across.starts, self._column_weights, patches.unbind(2), strict=True):
                band.narrow(3, start, across.side).addcmul_(patch, weights)
            for row, weights, part in zip(tops, row_weights, (band.real, band.imag), strict=True):
                result.narrow(2, row, self._half).addcmul_(part, weights)
        return result

    def transposed(self, picture: Tensor, conjugates: Tensor) -> Tensor:
        across, (top, left) = self._across, ((length + 1) // 2 for length in self._extra)
        margins = left, self.shape[1] - across.side - left, top, self.shape[0] - self._half - top
        scene = picture.new_zeros(*picture.shape[:2], self._frame[0] + self._extra[0], self._frame[1] + self._extra[1])
        picture, column_weights = pad(picture, margins), pad(self._column_weights, margins[:2])[:, None]
        for tops, row_weights, gain in zip(
            self._tops, pad(self._row_weights, (0, 0, *margins[2:])), conjugates, strict=True
        ):
            halves = (picture.narrow(2, row, self.shape[0]) * own for row, own in zip(tops, row_weights, strict=True))
            patches = _convolved(self._cut(torch.complex(*halves)).mul_(column_weights), gain)
            band = patches.new_zeros(*scene.shape[:2], self.read[0], scene.shape[3])
            for start, patch in zip(across.starts, patches.unbind(2), strict=True):
                band.narrow(3, start, self.read[1]).add_(patch[..., : self.read[0], : self.read[1]])
            for row, part in zip(tops, (band.real, band.imag), strict=True):
                scene.narrow(2, row, self.read[0]).add_(part)
        return scene

    def _cut(self, band: Tensor) -> Tensor:
        return torch.stack([band.narrow(3, start, self.shape[1]) for start in self._across.starts], 2)


def _convolved(patches: Tensor, gain: Tensor) -> Tensor:
    return torch.fft.ifft2(torch.fft.fft2(patches).mul_(gain))


class _Axis:
    """Along one axis: the kernels that reach into the frame, and a window of one length for each."""

    def __init__(self, grid: PlacedGrid, axis: int, length: int) -> None:
        kernels, first, spacing, reach = grid.kernels, grid.first[axis], grid.spacing[axis], (1 + grid.overlap) / 2
        last = kernels.shape[axis] - 1
        low = min(max(math.floor(-first / spacing), 0), last)
        high = min(max(math.ceil((length - 1 - first) / spacing), 0), last)
        self.used, nodes = slice(low, high + 1), range(low, high + 1)
        starts = [0 if n == low else max(0, math.floor(first + (n - reach) * spacing)) for n in nodes]
        stops = [length if n == high else min(length, math.ceil(first + (n + reach) * spacing)) for n in nodes]
        self.side = max([stop - start for start, stop in zip(starts, stops, strict=True)])
        self.starts = [min(start, length - self.side) for start in starts]
        places = ((torch.arange(length, dtype=kernels.dtype, device=kernels.device) - first) / spacing).clamp(low, high)
        steps = [places.narrow(0, start, self.side) - n for n, start in zip(nodes, self.starts, strict=True)]
        self.weights = ((reach - torch.stack(steps).abs()) / grid.overlap).clamp(0, 1)
