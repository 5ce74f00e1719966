"""With the kernel known, what befell one picture after its blur."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...engine.canvas import HOLE_STEPS, Canvas, filled
from ...engine.mending import Flaws, plane_gains, uncombed
from ...tensors import fourier, patches
from ...tensors.filters import block_mean
from ..input import Input
from .glare import grey_of
from .outliers import Screened, outliers_in, without_outliers
from .stop_band import ROUNDING, UNEVEN, StopBand
from .tone import DEEP_SMOOTHNESS, DRAWN, flat_in

MOST_PIXELS = 2**22  # a larger picture has only its outliers sought, tile by tile
BLOCK = 48  # pixels a side, over which rounding evens out
FLICKER = 0.01  # of a plane's light; less does no harm
COMBED = 0.3  # pixels, by which odd and even rows lie apart
EVEN_COMB = 0.25  # of the teeth's energy, which is left at most once the rows are moved: half of their size


class Spoiling(NamedTuple):
    valid: Tensor | None  # the source's own, if there are no outliers
    flaws: Flaws | None = None
    is_crushed: bool = False
    is_combed: bool = False  # and not by one shift, so that it cannot be mended


def spoiling_of(source: Input, kernel: Tensor, clipping: float | None) -> Spoiling:
    pixels = source.pixels
    if (is_small := min(pixels.shape[2:]) < 2 * patches.SMALLEST_SIDE) or pixels[0, 0].numel() > MOST_PIXELS:
        return Spoiling(without_outliers(source, kernel, clipping, is_sure=not is_small))
    picture = Screened.of(source, grey_of(pixels, source.valid, source.like), kernel, clipping)
    grey, known, clipped = (layer.float() for layer in picture)
    black = (pixels.to(grey) == 0).any(1, keepdim=True) * known
    band = StopBand(grey, known, kernel.mean(1, keepdim=True).float(), clipped, black)
    is_combed = abs(_comb(band.grey, known)) > COMBED
    stripes = () if is_combed or band.has_blocks else band.striped()
    if is_combed or stripes:  # either fills the band as a wrong kernel would
        valid = picture.valid_in(source, outliers_in(band, is_sure=False)[0])
        if stripes:
            return Spoiling(valid, Flaws(stripes=stripes))
        comb = _even_comb(band.grey, known)
        return Spoiling(valid, Flaws(comb=comb) if comb else None, is_combed=not comb)
    outliers, later = outliers_in(band)
    flaws = None if outliers.any() or later is None or band.weights is None else Flaws(band.weights)
    return Spoiling(picture.valid_in(source, outliers), flaws, later is not None and later.has_kink_round(black))


def is_explained(source: Input, kernel: Tensor) -> bool:
    """Whether a drawing has no more than its rounding in the stop band. With no noise, any slight leak would alarm."""
    plane = source.pixels[:, (middle := source.pixels.shape[1] // 2), None]
    if plane.dtype != torch.uint8 or plane.numel() > MOST_PIXELS or min(plane.shape[2:]) < BLOCK:
        return False
    if flat_in(plane.short()).float().mean() < DRAWN:
        return False
    canvas = Canvas(plane.to(kernel) / 255, kernel[:, min(middle, kernel.shape[1] - 1), None])
    band = canvas.unexplained(DEEP_SMOOTHNESS / 3 * canvas.laplacian)
    left = canvas.crop(fourier.filtered(filled(canvas.data, 1 - canvas.observed, band, [None] * HOLE_STEPS), band))
    energy = block_mean(left.square(), BLOCK) / (ROUNDING * band.square().mean())
    return bool(energy.mean() < 1 - DRAWN and energy.max() < UNEVEN)


def flickers(source: Input, kernel: Tensor) -> bool:
    """Whether a volume's planes were lit unevenly. Then both halves of each plane show the same gain."""
    if source.valid is not None or source.pixels.shape[2] < 8 or source.pixels.shape[3] < 16:
        return False
    halves = source.pixels[..., :: 1 + source.pixels.shape[4] // 128].to(source.like).tensor_split(2, 3)
    first, second = (plane_gains(half, kernel)[0].log().diff(n=2, dim=2) / 6**0.5 for half in halves)
    return bool((first * second).quantile(0.5) > FLICKER**2 + (first - second).square().quantile(0.5))


def _even_comb(grey: Tensor, known: Tensor) -> float:
    """The shift that mends the whole frame, or 0 if parts of it moved each in their own way."""
    comb = 0.0
    for _ in range(6):  # Newton's method
        comb += _comb(uncombed(grey, comb), known)

    def energy(grey: Tensor) -> Tensor:
        teeth, slopes = (block_mean(one, 16) for one in _teeth(grey, known))
        return (teeth.square() / (slopes + 1e-12)).sum()

    return comb if energy(uncombed(grey, comb)) < EVEN_COMB * energy(grey) else 0.0


def _comb(grey: Tensor, known: Tensor) -> float:
    """How far odd rows lie to the right of even ones, in pixels."""
    teeth, slopes = _teeth(grey, known)
    return float(teeth.sum() / (slopes.sum() + 1e-12))


def _teeth(grey: Tensor, known: Tensor) -> tuple[Tensor, Tensor]:
    """A shifted row's step from its neighbours follows its slope. So the two's product, and the squared slope."""
    around = (grey[:, :, 2:] + grey[:, :, :-2]) / 2
    slopes = torch.gradient(around + grey[:, :, 1:-1], dim=3)[0] / 2
    teeth = (grey[:, :, 1:-1] - around) * known[:, :, 1:-1] * slopes
    teeth[:, :, ::2] *= -1
    return teeth, slopes.square()
