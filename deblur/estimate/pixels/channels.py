"""Whether a picture's channels are too unlike to share one noise level and their edges, as stains may be."""

import torch
from torch import Tensor

from ...tensors.filters import spatial
from ...tensors.patches import SMALLEST_SIDE
from ...tensors.units import thinned

NOISE_RATIO, CONTRAST_RATIO = 2.5, 4.0
SAMPLE = 128**2


def are_unlike(batch: Tensor, valid: Tensor | None) -> list[bool]:
    if min(batch.shape[-2:]) < SMALLEST_SIDE:
        return [False] * len(batch)

    def corner(rows: slice, columns: slice) -> Tensor:
        values = thinned(batch[..., rows, columns], SAMPLE).cpu().double()
        return (
            values
            if valid is None
            else values.masked_fill(~thinned(valid[..., rows, columns], SAMPLE).cpu(), torch.nan)
        )

    ends = slice(None, -1), slice(1, None)
    first, right, below, opposite = (corner(rows, columns) for rows in ends for columns in ends)
    contrast = (first - first.nanmean(spatial(first), keepdim=True)).abs().nanmean(spatial(first))
    noise = (first - right - below + opposite).abs().flatten(2).nanquantile(0.7, 2)
    if batch.dtype == torch.uint8:  # a photograph of one strong colour is still a photograph, and rounding is noise too
        contrast, noise = contrast + 8, noise + 2
    return (
        (noise.amax(1) > NOISE_RATIO * noise.amin(1)) | (contrast.amax(1) > CONTRAST_RATIO * contrast.amin(1))
    ).tolist()
