"""With the kernel known: what else befell each picture, which the solve cannot allow for in one picture alone."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..engine.model import selected
from ..engine.schedules import Method
from .blur.candidates import Candidate
from .blur.misfit import does_not_fit
from .given import Given
from .noise import camera
from .noise.measuring import clipping_levels
from .pixels.channels import are_unlike
from .pixels.outliers import without_outliers
from .pixels.tone import blurred_in_light
from .search.sharpening import is_sharpened

FOREIGN = "sharp pixels (a border, a stamp or hot pixels) are left as they are"
MISFIT = "warning: the given blur does not seem to fit this picture; try without it"
SHARPENED = "it seems to have been sharpened after the blur, so that is undone too; --iterations N skips this"


class Conditions(NamedTuple):
    in_light: bool
    channels_apart: bool
    photons: bool
    clipping: float | None
    is_sharpened: bool = False


def conditions_of(
    batch: Tensor, given: Given, method: Method, guess: Candidate | None, is_even: bool
) -> tuple[Tensor | None, list[tuple[Conditions, tuple[str, ...]]]]:
    """The mask, and each picture's conditions with its notes. `guess` is the kernel's source, unless it was given."""
    assert given.kernel is not None
    kernel, count, clippings = given.kernel, len(batch), clipping_levels(batch, given)
    linear = [bool(given.linear)] * count
    if not given.reads_pixels or kernel[0, 0].numel() == 1 or given.photons:
        return given.valid, [(Conditions(linear[0], given.photons, given.photons, one), ()) for one in clippings]

    is_ours = method.prior.is_default and method.constraint is None and given.noise is None
    valid, foreign, apart, photons = given.valid, [0] * count, [False] * count, [False] * count
    with torch.no_grad():
        if batch.ndim == 4:
            valid, foreign = without_outliers(batch, valid, kernel if is_even else None, clippings, given.strength)
        elif is_ours and not given.linear:
            photons = camera.has_photon_noise(batch, valid, kernel)
        if given.linear is None and (guess is None or guess.in_light is None):
            linear = blurred_in_light(batch, valid, given.field or kernel, given.tone, clippings)
        if batch.shape[1] > 1 and not method.is_users_own:
            apart = are_unlike(batch, valid)
        doubts = given.doubts_kernel and is_even and batch.ndim == 4
        may_be_sharpened = doubts and is_ours and batch.dtype == torch.uint8 and method.iterations is None
        found = []
        for n, picture in enumerate(batch.split(1)):
            own = selected(given._replace(valid=valid), slice(n, n + 1))
            is_wrong = doubts and does_not_fit(picture, own.valid, selected(kernel, slice(n, n + 1)))
            sharpened = may_be_sharpened and not is_wrong and is_sharpened(picture, own, clippings[n], linear[n])
            notes = (f"{foreign[n]:,} {FOREIGN}",) * bool(foreign[n]) + (MISFIT,) * is_wrong + (SHARPENED,) * sharpened
            found.append((Conditions(linear[n], apart[n] or photons[n], photons[n], clippings[n], sharpened), notes))
    return valid, found
