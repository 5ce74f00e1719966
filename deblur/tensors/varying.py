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
    """

    def __init__(self, grid: PlacedGrid, frame: Shape, extra: Shape | None = None) -> None:
        extra = extra or (grid.kernels.shape[2] - 1, grid.kernels.shape[3] - 1)
        self._down, self._across = (_Axis(grid, axis, frame[axis]) for axis in (0, 1))
        self._frame, self._extra = frame, extra
        self.read = self._down.side + extra[0], self._across.side + extra[1]
        self.shape = fourier.fast_length(self.read[0]), fourier.fast_length(self.read[1])
        kernels = grid.kernels[self._down.used, self._across.used]
        # Here it is the rows of a spectrum that are halved, so that the many transforms run along memory.
        self.transfers = fourier.transfer(kernels.mT, self.shape[::-1]).mT.contiguous()

    def filtered(
        self, scene: Tensor, gains: Iterable[Tensor], tapers: Sequence[Tensor | None] = (None, None)
    ) -> Tensor:
        """`gains` are laid out as `transfers`. `tapers` fade a patch's rims into its mean, down and across."""
        down, across, (top, left) = self._down, self._across, ((length + 1) // 2 for length in self._extra)
        scene = pad(scene, (0, self.shape[1] - self.read[1], 0, self.shape[0] - self.read[0]))
        result = scene.new_zeros(*scene.shape[:2], *self._frame)
        # A row of patches stays in cache, and shares its transform down the columns.
        for row, row_weights, gain in zip(down.starts, down.weights, gains, strict=True):
            band = torch.fft.rfft(_faded(scene.narrow(2, row, self.shape[0]).mT, tapers[0])).mT
            patches = torch.stack([band.narrow(3, start, self.shape[1]) for start in across.starts], 2)
            patches = torch.fft.ifft(torch.fft.fft(_faded(patches, tapers[1])) * gain).narrow(4, left, across.side)
            band = band.new_zeros(*band.shape[:3], self._frame[1])
            for start, weights, patch in zip(across.starts, across.weights, patches.unbind(2), strict=True):
                band.narrow(3, start, across.side).addcmul_(patch, weights.to(patch.dtype))
            band = torch.fft.irfft(band, self.shape[0], 2).narrow(2, top, down.side)
            result.narrow(2, row, down.side).addcmul_(band, row_weights[:, None])
        return result

    def transposed(self, picture: Tensor, conjugates: Tensor) -> Tensor:
        down, across, (top, left) = self._down, self._across, ((length + 1) // 2 for length in self._extra)
        scene = picture.new_zeros(*picture.shape[:2], self._frame[0] + self._extra[0], self._frame[1] + self._extra[1])
        for row, row_weights, gain in zip(down.starts, down.weights, conjugates, strict=True):
            band = pad(picture.narrow(2, row, down.side) * row_weights[:, None], (0, 0, top, 0))
            band = torch.fft.rfft(band, self.shape[0], 2)
            patches = band.new_zeros(*band.shape[:2], len(across.starts), band.shape[2], self.shape[1])
            for n, (start, weights) in enumerate(zip(across.starts, across.weights, strict=True)):
                patches[:, :, n, :, left : left + across.side] = band.narrow(3, start, across.side) * weights
            patches = torch.fft.ifft(torch.fft.fft(patches) * gain).narrow(4, 0, self.read[1])
            band = band.new_zeros(*band.shape[:3], scene.shape[3])
            for start, patch in zip(across.starts, patches.unbind(2), strict=True):
                band.narrow(3, start, self.read[1]).add_(patch)
            scene.narrow(2, row, self.read[0]).add_(torch.fft.irfft(band, self.shape[0], 2).narrow(2, 0, self.read[0]))
        return scene


def _faded(lines: Tensor, taper: Tensor | None) -> Tensor:
    if taper is None:
        return lines
    mean = lines.mean(-1, keepdim=True)
    return mean + (lines - mean) * taper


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
