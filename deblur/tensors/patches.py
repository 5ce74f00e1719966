"""Windowed spectra of patches."""

import math

import torch
from torch import Tensor

from . import fourier
from .fourier import Shape


def corners(frame: Shape, patch: Shape, most: int, overlap: int = 1) -> list[tuple[int, int]]:
    """Top left corners on an even grid, at most `most` along each axis."""

    def starts(length: int, side: int) -> list[int]:
        count = min(most, 1 + round(overlap * (length - side) / side))
        return (
            [(length - side) // 2] if count == 1 else [index * (length - side) // (count - 1) for index in range(count)]
        )

    return [(top, left) for top in starts(frame[0], patch[0]) for left in starts(frame[1], patch[1])]


def cut_out(picture: Tensor, places: list[tuple[int, int]], patch: Shape) -> Tensor:
    """(..., H, W) to (..., patches, h, w)."""
    return torch.stack([picture[..., top : top + patch[0], left : left + patch[1]] for top, left in places], -3)


def hann(patches: Tensor) -> Tensor:
    """A window of unit energy."""
    rows, columns = (
        torch.sin((torch.arange(side, dtype=patches.dtype, device=patches.device) + 0.5) * (math.pi / side)).square()
        for side in patches.shape[-2:]
    )
    return torch.outer(rows / rows.norm(), columns / columns.norm())


def periodogram(patches: Tensor) -> Tensor:
    """The power spectrum of each patch, scaled so that white noise gives its variance."""
    return fourier.power(torch.fft.rfft2((patches - patches.mean((-2, -1), keepdim=True)) * hann(patches)))


def smeared(spectrum: Tensor) -> Tensor:
    """A power spectrum as it looks through the Hann window, which spreads each bin by (1, 4, 1) / 6."""
    spectrum = (spectrum.roll(1, -2) + spectrum.roll(-1, -2)).add_(spectrum, alpha=4)
    before, after = (spectrum[..., edge].flip(-2).roll(1, -2) for edge in (slice(1, 2), slice(-2, -1)))
    wide = torch.cat([before, spectrum, after], -1)
    return (wide[..., :-2] + wide[..., 2:]).add_(spectrum, alpha=4) / 36
