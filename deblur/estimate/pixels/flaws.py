"""With the kernel known, what befell one picture after its blur."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...engine.canvas import Canvas
from ...engine.mending import Flaws, plane_gains
from ...tensors import patches
from ...tensors.filters import local_max
from ..input import Input
from .outliers import clipped_in, grey_of
from .stop_band import StopBand

ROUNDS = 3
PLAIN, SLACK = 16.0, 4.0  # times the noise's energy, in some place; and a factor on that beside blocks or lamps
MOST_MASKED = 0.15  # more is a sharp picture, or a wrong kernel
MOST_PIXELS = 2**22  # a larger picture has only its stark outliers sought, tile by tile
WHOLE = 0.85  # of the kernel, which lies within a light that is bright enough to end abruptly
FLICKER = 0.01  # of a plane's light; less does no harm
COMBED = 0.3  # pixels, by which odd and even rows lie apart


class Spoiling(NamedTuple):
    added: Tensor | None = None  # (1, 1, H, W)
    flaws: Flaws | None = None
    is_crushed: bool = False
    is_combed: bool = False


def spoiling_of(source: Input, kernel: Tensor, clipping: float | None) -> Spoiling:
    pixels = source.pixels
    if min(pixels.shape[2:]) < 2 * patches.SMALLEST_SIDE or pixels[0, 0].numel() > MOST_PIXELS:
        return Spoiling()
    grey, kernel = grey_of(pixels, source.valid, source.like), kernel.mean(1, keepdim=True).float()
    known = torch.ones_like(grey) if source.valid is None else source.valid.all(1, keepdim=True).to(grey)
    black, clipped = (pixels.to(grey) == 0).any(1, keepdim=True) * known, clipped_in(pixels, clipping).to(grey) * known
    band, added = StopBand(grey, known, kernel, black.maximum(clipped)), None
    plain = PLAIN * (SLACK if (has_blocks := _has_blocks(grey)) else 1)
    if not has_blocks and (stripes := band.striped()):
        return Spoiling(flaws=Flaws(stripes=stripes))
    if abs(_comb(grey, known)) > COMBED:
        return Spoiling(is_combed=True)
    found = band.added(torch.zeros_like(grey), plain)
    excused = _round_lamps(clipped, band, kernel) if found.any() else torch.zeros_like(grey)
    found, later = band.added(excused, SLACK * PLAIN) if excused.any() else found, band
    for _ in range(ROUNDS * bool(found.any())):
        added = found if added is None else added.maximum(found)
        added = 1 - local_max(1 - local_max(added, 3), 3)
        later = StopBand(grey, known * (1 - added), kernel, black.maximum(clipped))
        found = later.added(excused, 0)
    if added is not None and added.mean() > MOST_MASKED:
        return Spoiling()
    weights = later.weights() if added is None and not excused.any() else None
    return Spoiling(
        None if added is None else (added * known > 0).to(pixels.device),
        None if weights is None else Flaws(weights),
        later.has_kink_round(black),
    )


def flickers(source: Input, kernel: Tensor) -> bool:
    """Whether a volume's planes were lit unevenly. Then both halves of each plane show the same gain."""
    if source.valid is not None or source.pixels.shape[2] < 8 or source.pixels.shape[3] < 16:
        return False
    halves = source.pixels[..., :: 1 + source.pixels.shape[4] // 128].to(source.like).tensor_split(2, 3)
    first, second = (plane_gains(half, kernel)[0].log().diff(n=2, dim=2) / 6**0.5 for half in halves)
    return bool((first * second).quantile(0.5) > FLICKER**2 + (first - second).square().quantile(0.5))


def _round_lamps(clipped: Tensor, band: StopBand, kernel: Tensor) -> Tensor:
    """A clipped light has the kernel's shape, or would go on brighter than white. Lettering does neither."""
    if not clipped.any():
        return clipped
    from scipy import ndimage  # slow to import, and rarely needed

    canvas = Canvas(clipped, kernel)
    cores = canvas.blur.A_adjoint(canvas.embed(clipped)).gt_(WHOLE)
    covered = canvas.crop(canvas.blur.A(cores)) > 0.1 * kernel.max()
    labels, count = ndimage.label(local_max(clipped, 2)[0, 0].numpy(force=True))
    areas, shaped, before, after = (
        np.bincount(labels.ravel(), part.numpy(force=True).ravel(), count + 1)[1:]
        for part in (clipped, clipped * covered, band.residual.square(), band.residual_beyond(clipped).square())
    )
    are_sure = (after < before / 2) | (shaped > 0.8 * areas)
    are_lamps = np.insert(are_sure | (areas[are_sure].sum() > 0.75 * areas.sum()), 0, False)  # the dim ones too
    return local_max(torch.from_numpy(are_lamps[labels]).to(clipped) * clipped, max(kernel.shape[2:]) // 2 + 4)


def _has_blocks(grey: Tensor) -> bool:
    """JPEG leaves steps at every eighth row and column, which are neither stripes nor lettering."""

    def excess(axis: int) -> float:
        bends = grey.diff(n=3, dim=axis).abs().mean(5 - axis).flatten()
        by_phase = bends[: len(bends) // 8 * 8].view(-1, 8).quantile(0.5, 0)
        return float(by_phase.max() / (by_phase.min() + 1e-12))

    return min(excess(2), excess(3)) > 1.5


def _comb(grey: Tensor, known: Tensor) -> float:
    """How far odd rows lie beside even ones, in pixels: a row's step from its neighbours then follows its slope."""
    around = (grey[:, :, 2:] + grey[:, :, :-2]) / 2
    steps, slopes = (
        (grey[:, :, 1:-1] - around) * known[:, :, 1:-1],
        torch.gradient(around + grey[:, :, 1:-1], dim=3)[0] / 2,
    )
    by_row = (steps * slopes).sum(3)
    return float((by_row[..., ::2].sum() - by_row[..., 1::2].sum()) / (slopes.square().sum() + 1e-12))
