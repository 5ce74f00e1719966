"""The level from which a picture's highlights are saturated."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from ...tensors import arrays
from ...tensors.filters import BAND, local_max, picture_axes
from ..input import Access, Input

LOSSY_WHITE = 0.988  # JPEG leaves ripples on a clipped highlight
# A pile has most of the samples in the top hundredth of the range. A larger one is paper, and a smaller one chance.
NEAR_TOP, LEAST_PILE, MOST_PILE = 0.01, 6, 0.2
RIM, DARK = 3, 0.5  # pixels beyond a lamp, and the share of white that is left there. Set by hand


def clipped_in(picture: Tensor, clipping: float | None) -> Tensor:
    """(1, 1, H, W): in any channel."""
    clipped = torch.zeros_like(picture[:, :1], dtype=torch.bool)
    for plane in picture[0] if clipping is not None else []:
        clipped |= plane.float() >= (clipping or torch.inf)
    return clipped


def has_lamps(source: Input, clipping: float | None) -> bool:
    """Whether one picture's clipped areas mostly end in the dark. Paper and sky end gently."""
    if clipping is None or source.white is None:
        return False
    clipped = clipped_in(source.pixels, clipping)
    clipped = clipped if source.valid is None else clipped & source.valid.all(1, keepdim=True)
    rim = local_max(inner := local_max(clipped, RIM - 1), 1) & ~inner
    brightest = torch.stack([plane.float()[rim[0, 0]] for plane in source.pixels[0]]).amax(0)
    return bool(clipped.sum() >= LEAST_PILE and brightest.median() < DARK * clipping)


def clipping_levels(source: Input, exact: bool = False) -> list[float | None]:
    """For each picture; None where it is known that it does not clip, or it is to be taken as `exact`.

    A sensor's own white may lie anywhere under the type's. It shows as a pile of samples at the very top.
    """
    pixels, white = source.pixels.detach(), source.white
    level = source.saturation or (white and (float(int(white * LOSSY_WHITE)) if pixels.dtype == torch.uint8 else white))
    if exact or level == math.inf:
        return [None] * len(pixels)
    if source.access < Access.PIXELS:
        return [level] * len(pixels)
    axes, rows = picture_axes(pixels), max(1, BAND * pixels.shape[2] // pixels.numel())

    def bands() -> Iterator[Tensor]:  # torch has no maximum for 16 bits, and a float copy of the whole would be large
        for n, band in enumerate(pixels.split(rows, 2)):
            band = band.to(arrays.working_dtype(band.dtype))
            valid = None if source.valid is None else source.valid[:, :, rows * n : rows * (n + 1)]
            yield band if valid is None else band.masked_fill(~valid, -math.inf)

    def count_from(least: Tensor) -> list[int]:
        return torch.stack([band.clone().ge_(least).sum(axes).long() for band in bands()]).sum(0).tolist()

    tops = torch.stack([band.amax(axes, keepdim=True) for band in bands()]).amax(0)
    if level is not None and bool((tops >= level).all()):
        return [level] * len(pixels)
    at_top, levels = count_from(tops), list[float | None]()
    near = tops - (NEAR_TOP * tops.abs()).clamp_min(0 if pixels.is_floating_point() else 2)
    near_top = count_from(near) if max(at_top) >= LEAST_PILE else at_top
    for top, count, near_count in zip(tops.flatten().tolist(), at_top, near_top, strict=True):
        is_pile = max(LEAST_PILE, near_count / 2) <= count < MOST_PILE * pixels[0].numel()
        levels.append(level if level is not None and top >= level else top if is_pile else None)
    return levels
