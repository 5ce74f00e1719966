"""PSNR and SSIM against a reference, as scikit-image gives them, over the pixels that are data."""

import math

import numpy as np

from ..files.convert import display_range
from .parts import Part

WINDOW = 7  # scikit-image's, in pixels


def likeness(part: Part) -> tuple[float, float | None]:
    """Each is the mean over channels and planes. A picture smaller than SSIM's window has none."""
    from skimage.metrics import structural_similarity  # slow to import, and rarely needed

    assert part.sharp is not None
    ranges = [display_range(page) for page in part.sharp]
    span, inner = max(high for _, high in ranges) - min(low for low, _ in ranges), np.s_[3:-3, 3:-3]
    masks = np.broadcast_to(True if part.valid is None else part.valid.numpy(), part.values.shape)
    masks = masks.reshape(len(masks), -1, *masks.shape[-2:])
    errors, similarities = np.zeros((2, 2))  # each a sum and a count
    for channel, n in np.ndindex(masks.shape[:2]):
        valid = masks[channel, n]
        ours, theirs = (
            np.where(valid, pages[n].colour[..., channel] / span, 0) for pages in (part.restored, part.sharp)
        )
        errors += np.square(ours - theirs).sum(), valid.sum()
        if min(valid.shape) >= WINDOW:
            local = structural_similarity(ours, theirs, data_range=1, full=True)[1]
            similarities += local[inner][valid[inner]].sum(), valid[inner].sum()
    psnr = -10 * math.log10(errors[0] / errors[1]) if errors[0] else math.inf
    return psnr, float(similarities[0] / similarities[1]) if similarities[1] else None
