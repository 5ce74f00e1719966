"""Spares a small kernel's misfit its own FFT pair.

If the whole canvas were observed, DᵀD would be a product of spectra. The rim round the frame is not, so its share of
DᵀDx is taken off again. The rim is thin, and that share is summed directly.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..tensors.filters import padded
from .canvas import Canvas
from .operators import Convolution


class Rim:
    """Two bands, filled up to one size: the rows from the frame's last round to its first, and the like columns."""

    def __init__(self, canvas: Canvas, kernel: Tensor) -> None:
        """`kernel` is (h, w)."""
        rows, (height, width), widths = canvas.frame[0], canvas.shape, _widths(canvas)
        count, reach = max(widths), max(kernel.shape) // 2
        self._side = 2 * reach + 1
        ends = [frame.stop - reach for frame in canvas.frame]  # the first line of the scene that each band sees
        lines = torch.arange(count + 2 * reach, device=kernel.device)[:, None]
        along = torch.arange(-2 * reach, max(height, width) + 2 * reach, device=kernel.device)
        of_rows = (lines + ends[0]) % height * width + along % width
        self._places = torch.stack([of_rows, along % height * width + (lines + ends[1]) % width])
        once = slice(2 * reach, along.shape[0] - 2 * reach)  # but the shorter band goes round again
        self._targets = self._places[..., once].flatten()
        self._signs = -torch.stack([along[once] < width, along[once] < height])[:, None].to(kernel)

        taps = padded(kernel, (self._side, self._side)).flip(0, 1)
        taps = pad(torch.stack([taps, taps.T]), (0, 0, count - 1, count - 1))[:, lines.T - lines[:count] + count - 1]
        self._blur, self._transpose = taps.flatten(2), taps.transpose(1, 2).flip(3).flatten(2)

        row = along[reach : along.shape[0] - reach] % height
        beside_frame = (row >= rows.start) & (row < rows.stop)  # the corners belong to the band of rows
        inside = [lines[:count] < some for some in widths]
        self._counted = torch.stack([inside[0].expand(-1, row.shape[0]), inside[1] & beside_frame]).to(kernel)

    def subtract(self, total: Tensor, scene: Tensor) -> None:
        """Takes the rim's share of DᵀDx from `total`, in place."""
        seen = scene.flatten(0, 1).flatten(1).index_select(1, self._places.flatten()).view(-1, *self._places.shape)
        shares = self._filtered(self._filtered(seen, self._blur) * self._counted, self._transpose)
        total.view(seen.shape[0], -1).scatter_add_(
            1, self._targets.expand(seen.shape[0], -1), (shares * self._signs).flatten(1)
        )

    def _filtered(self, bands: Tensor, matrices: Tensor) -> Tensor:
        """A convolution, as a matrix on all the lines at each of their shifts."""
        return matrices @ bands.unfold(3, bands.shape[3] - self._side + 1, 1).flatten(2, 3)


def rim_of(canvas: Canvas) -> Rim | None:
    """None unless one flat kernel serves all planes, the frame has no holes, and the sums cost less than they spare."""
    blur = canvas.blur
    if not isinstance(blur, Convolution) or blur.kernel.shape[:-2] != (1, 1) or canvas.has_holes:
        return None
    if not blur.kernel.is_cpu:  # the sums take more launches than the FFTs that they spare
        return None
    pixels, count, side = math.prod(canvas.shape), max(_widths(canvas)), max(blur.kernel.shape)
    products = 4 * count * (count + side) * side * max(canvas.shape)
    # A pair of real FFTs takes about 5 N log₂ N operations.
    return Rim(canvas, blur.kernel[0, 0]) if products < 5 * pixels * math.log2(pixels) else None


def _widths(canvas: Canvas) -> list[int]:
    return [length - frame.stop + frame.start for frame, length in zip(canvas.frame, canvas.shape, strict=True)]
