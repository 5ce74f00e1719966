"""A telescope's blur, from the picture's own stars."""

import numpy as np
import torch
from torch import Tensor

from ..tensors import patches
from ..tensors.units import thinned

LARGEST_FIELD, SMALLEST_FIELD = 2048, 48  # pixels a side that are searched
PEAK_OVER_SKY = (
    15  # a star field's brightest pixels lie this many times further above the median than its darkest below
)


def star_kernel(picture: Tensor, valid: Tensor | None, clipping: float | None, insist: bool) -> Tensor | None:
    """None where (C, H, W) is no star field. With `insist`, any star will do, and none is an error."""
    frame = tuple(picture.shape[1:])
    field = tuple(min(LARGEST_FIELD, side) for side in frame)
    (corner,), kernel = patches.corners(frame, field, 1), None
    grey = patches.window(picture, corner, field).cpu().double().mean(0)
    if valid is not None:
        grey = grey.masked_fill(~patches.window(valid, corner, field).all(0).cpu(), torch.nan)
    if min(frame) >= SMALLEST_FIELD and (insist or _is_mostly_sky(grey)):
        from .star_profile import measured_kernel  # SciPy is slow to import, and rarely needed

        kernel = measured_kernel(grey.numpy(force=True), clipping or np.inf, insist)
    if kernel is None and insist:
        raise ValueError("no unsaturated star stands alone in the picture; give the blur, such as moffat:FWHM,BETA")
    return None if kernel is None else torch.from_numpy(kernel)


def _is_mostly_sky(grey: Tensor) -> bool:
    sample = thinned(grey[None, None], 64**2).flatten()
    dark, middle = sample.nanquantile(sample.new_tensor([0.05, 0.5]))
    return bool(grey.nan_to_num(-torch.inf).max() - middle > PEAK_OVER_SKY * (middle - dark))
