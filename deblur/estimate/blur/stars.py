"""Whether a picture is of the sky, and a telescope's blur from its stars."""

import numpy as np
import torch
from torch import Tensor

from ...kernels.shakes import stack
from ...tensors import patches
from ...tensors.colour import ToneCurve
from ...tensors.units import thinned
from ..input import Input
from .candidates import Candidate

LARGEST_FIELD = 2048  # pixels a side that are searched
# A star field's brightest pixels lie this many times further above the median than its darkest below.
PEAK_OVER_SKY = 15
UNLIKE = 1.03  # of the colours' peaks. One kernel for all would shift the stars' colours by about as much


def star_blur(picture: Tensor, valid: Tensor | None, clipping: float | None, insist: bool) -> Candidate | None:
    """None where (C, H, W) is no star field. With `insist`, any star will do, and none is an error."""
    frame, planes = tuple(picture.shape[1:]), _middle(picture, valid)

    def measured(grey: Tensor) -> Tensor | None:
        from .star_profile import measured_kernel  # SciPy is slow to import, and rarely needed

        kernel = measured_kernel(grey.numpy(force=True), clipping or np.inf, insist)
        return None if kernel is None else torch.from_numpy(kernel)

    mean = planes.mean(0)
    is_sought = min(frame) >= patches.SMALLEST_SIDE and (insist or _is_mostly_sky(mean))
    if (kernel := measured(mean) if is_sought else None) is None:
        if insist:
            raise ValueError("no unsaturated star stands alone in the picture; give the blur, such as moffat:FWHM,BETA")
        return None
    found = Candidate(kernel, "stars", "stars", "the blur of its stars")
    if len(planes) == 1:
        return found
    kernels = [kernel if own is None else own for own in map(measured, planes)]
    peaks = [float(one.max()) for one in kernels]
    return found._replace(by_channel=stack(kernels)[:, 0]) if max(peaks) > UNLIKE * min(peaks) else found


def is_deep_sky(source: Input, tone: ToneCurve) -> bool:
    """Whether the light of one picture is that of stars and galaxies on a smooth background."""
    from .star_profile import has_dark_detail  # SciPy is slow to import, and rarely needed

    light = tone.to_light(_middle(source.pixels[0], None if source.valid is None else source.valid[0])).mean(0)
    return _is_mostly_sky(light) and not has_dark_detail(light.numpy(force=True))


def _middle(picture: Tensor, valid: Tensor | None) -> Tensor:
    """With NaN for what is missing."""
    planes, valid = patches.middle(picture, LARGEST_FIELD).cpu().double(), patches.middle(valid, LARGEST_FIELD)
    return planes if valid is None else planes.where(valid.all(0).cpu(), torch.nan)


def _is_mostly_sky(grey: Tensor) -> bool:
    sample = thinned(grey[None, None], 64**2).flatten()
    dark, middle = sample.nanquantile(sample.new_tensor([0.05, 0.5]))
    return bool(grey.nan_to_num(-torch.inf).max() - middle > PEAK_OVER_SKY * (middle - dark))
