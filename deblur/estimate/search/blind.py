"""An unknown blur, for each picture of a batch: from its stars, from an earlier frame of its film, or by a search."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ...engine.model import selected
from ...engine.tiles import Progress, part_of
from ...tensors import arrays
from ...tensors.patches import SMALLEST_SIDE
from ...tensors.stacking import count_that_fits
from ..blur.candidates import Estimate
from ..blur.pyramid import Pyramid
from ..blur.stars import star_blur
from ..given import Given
from ..noise.measuring import clipping_levels
from ..pixels.outliers import without_outliers
from .film import shared
from .verdict import FLAT, Case, case_of, search, unchanged

Search = Callable[[list[Case | Estimate]], list[Estimate]]


@torch.no_grad()
def estimated_blurs(batch: Tensor, given: Given, progress: Progress, kernel_alone: bool = False) -> list[Estimate]:
    """`kernel_alone` is as in `search`."""
    is_film = any(keyframes is not None for keyframes in given.films)  # a frame may take an earlier one's estimate
    together = 1 if is_film else count_that_fits(math.prod(batch.shape[2:]), given.strength.device)
    clippings, found = clipping_levels(batch, given), []
    for number, first in enumerate(firsts := range(0, len(batch), together)):
        searched = partial(search, progress=part_of(progress, number, len(firsts)), kernel_alone=kernel_alone)
        found += searched(
            [_opened(batch, given, n, clippings[n], searched) for n in range(len(batch))[first : first + together]]
        )
    return [one._replace(kernel=arrays.as_blur(one.kernel.to(given.strength))) for one in found]


def _opened(batch: Tensor, given: Given, n: int, clipping: float | None, searched: Search) -> Case | Estimate:
    """The estimate for picture `n`, or else its case for the search."""
    picture, keyframes = batch[n : n + 1], given.films[n] if given.films else None
    given = selected(given, slice(n, n + 1))
    # Stars are counts from a sensor. Eight bits have been through a tone curve, and take the usual way.
    if given.blur == "stars" or (given.blur == "auto" and picture.dtype != torch.uint8):
        valid = None if given.valid is None else given.valid[0]
        if (found := star_blur(picture[0], valid, clipping, insist=given.blur == "stars")) is not None:
            return Estimate(found.kernel, (found,))
    valid, device = without_outliers(picture, given.valid, None, [clipping], given.strength)[0], given.strength.device
    pyramid = Pyramid(picture, valid, None if given.linear is False else given.tone, clipping, device)
    if min(pyramid.shape(0)) < SMALLEST_SIDE or pyramid.is_flat:
        return unchanged(FLAT)
    if keyframes is not None:
        return shared(keyframes, pyramid, lambda: searched([case_of(pyramid, given)])[0])
    return case_of(pyramid, given)
