"""A picture as grey over the range of most of its pixels, and the few values that lie far beyond that."""

import torch
from torch import Tensor

from ...tensors.filters import inpainted, local_max
from ...tensors.units import thinned

ROWS = 1024  # that are converted at a time
GLARE = 200  # times the range of the rest. From about there, `LEAST_NOISE` of the contrast passes the true noise
STAR_NOISE = 6  # set by hand, so that simulated fields of photon counts pass
FLAT_TOP = 64  # pixels within a tenth of the peak, which a star has from a width of 23
SCENE = 20  # times the noise, which the rest must span. On a blank sky, the bright pixels are the picture
DULL_SCENE = 6  # the same, where there are no lesser lights: twice what noise alone spans


def grey_of(batch: Tensor, valid: Tensor | None, like: Tensor) -> Tensor:
    """From about 0 to 1. The range is that of most pixels, so that a hot one does not set it."""
    grey = batch[:, :1].to(like, copy=True)
    for plane in batch[:, 1:].split(1, 1) if batch.shape[1] > 1 else ():
        for sums, rows in zip(grey.split(ROWS, 2), plane.split(ROWS, 2), strict=True):
            sums += rows.to(like)
    if valid is not None:
        known = valid.all(1, keepdim=True).to(like.device)
        grey = inpainted(grey.masked_fill_(~known, 0), known.to(like))
    low, high = quantiles(grey, 64**2, 0.003, 0.997)
    return grey.sub_(low).div_(torch.where(high > low, high - low, torch.inf)).float()


def may_glare(grey: Tensor) -> Tensor:
    """A quick look at each picture."""
    (low, high), rows = _range_of(grey), grey.flatten(1)
    return rows.amax(1) - rows.amin(1) > 3 * (high - low).flatten()  # `aminmax` along an axis is 20 times slower


def has_stars(grey: Tensor) -> bool:
    """Of one picture. Lettering in fog stands as far out, but has a flat top."""
    return bool(may_glare(grey)) and int((grey > 0.9 * grey.max()).count_nonzero()) < FLAT_TOP


def glare_in(grey: Tensor, reach: int) -> Tensor | None:
    """A sun, or a stray value, so far beyond the rest of the scene that this would drown in its rings."""
    if not may_glare(grey).any():
        return None
    low, high = _range_of(grey)
    span, beyond = high - low, torch.maximum(grey - high, low - grey)
    is_spike = (beyond > 2 * span) & (GLARE * local_max(-local_max(-beyond, 1), 1) <= beyond)  # which no blur leaves
    glare = local_max(beyond > GLARE * span, reach) & (beyond > span)
    least = SCENE if ((beyond > 2 * span) & ~glare).any() else DULL_SCENE
    is_scene = span > least * sigma_of(grey.diff(dim=3).abs()).clamp_min(1e-12)
    glare = torch.where(is_scene, glare | is_spike, glare & is_spike)
    return glare if glare.any() else None


def range_near(grey: Tensor) -> Tensor:
    """1, but more on a star, whose photon noise alone would pass for a jump. A hot pixel is too narrow to count."""
    return (STAR_NOISE * local_max(-local_max(-grey, 1), 3)).clamp_min(1)


def sigma_of(sizes: Tensor) -> Tensor:
    """Of each picture's noise, from the median of some of its absolute values."""
    return quantiles(sizes, 48**2, 0.5)[0] / 0.6745


def quantiles(pictures: Tensor, count: int, *shares: float) -> list[Tensor]:
    """Each as (B, 1, 1, 1), from about `count` of a picture's pixels."""
    sample = thinned(pictures, count).flatten(1)
    ranks = [int(share * (sample.shape[1] - 1)) for share in shares]
    if not sample.is_cpu:  # `kthvalue` is far quicker than a sort, but not every device has it
        return [column.view(-1, 1, 1, 1) for column in sample.sort().values[:, ranks].unbind(1)]
    return [sample.kthvalue(1 + rank).values.view(-1, 1, 1, 1) for rank in ranks]


def _range_of(grey: Tensor) -> list[Tensor]:
    return quantiles(grey, 32**2, 0.02, 0.98)
