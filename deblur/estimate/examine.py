"""The second step of the way: how was each picture made? What the user did not say is estimated."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ..engine.formation import Observation, selected
from ..engine.methods import Method
from ..engine.priors.base import Prior
from ..engine.priors.points import Points
from ..kernels.cleaning import cleaned_bead
from ..tensors import arrays, patches
from . import camera, stars
from .blur.pyramid import Pyramid
from .blur.search import Estimate, find_blurs, plainly_wrong
from .channels import are_unlike
from .given import Given
from .observation import clipping_levels, observed
from .tone import blurred_in_light
from .valid import without_foreign

SECOND_OPINION = 1024  # pixels a side


class Findings(NamedTuple):
    """What was found in one picture, in words."""

    blur: str  # as --blur takes it, or "given"
    notes: tuple[str, ...] = ()
    gentleness: float = 1.0  # the factor on the strength


class Examined(NamedTuple):
    """Pictures that were made alike, and are solved together."""

    numbers: list[int]  # in the batch
    observation: Observation  # where channels are solved apart, each is a picture of its own here
    kernel: Tensor  # in the shape that it came in
    noise: Tensor  # for each picture of `observation`: that of one channel, in the picture's units
    prior: Prior
    findings: list[Findings]


def examine(batch: Tensor, given: Given, method: Method, progress: Callable[[float], None]) -> list[Examined]:
    numbers = list(range(len(batch)))
    if given.kernel is not None:
        may_be_bead = given.decides and given.field is None
        kernel, notes = cleaned_bead(given.kernel, batch.ndim - 2) if may_be_bead else (given.kernel, [])
        findings = Findings("none" if kernel.numel() == 1 else "given", tuple(notes))
        return _examined(batch, given._replace(kernel=kernel), method, numbers, findings)
    groups = []
    # Each by itself from here, since the size of one picture's kernel must not affect another's result.
    for n, estimate in enumerate(estimated_blurs(batch, given, progress)):
        own = selected(given, slice(n, n + 1))
        own = own._replace(kernel=estimate.kernel, kernel_error=estimate.error, doubts_kernel=False)
        own, prior = own._replace(strength=own.strength * estimate.gentleness), method.prior
        if (
            estimate.name == "stars"
            and prior.is_default
            and given.noise is None
            and method.constraint is None
            and not given.linear
        ):
            own, prior = own._replace(photons=True, linear=False), Points()
        findings = Findings(estimate.name, estimate.notes, estimate.gentleness)
        groups += [group._replace(prior=prior) for group in _examined(batch[n : n + 1], own, method, [n], findings)]
    return groups


@torch.no_grad()
def estimated_blurs(batch: Tensor, given: Given, progress: Callable[[float], None]) -> list[Estimate]:
    clippings, found = clipping_levels(batch, given), dict[int, Estimate]()
    # Stars are counts from a sensor. Eight bits have been through a tone curve, and take the usual way.
    if given.blur == "stars" or (given.blur == "auto" and batch.dtype != torch.uint8):
        for n, picture in enumerate(batch):
            valid = None if given.valid is None else given.valid[n]
            if (kernel := stars.star_kernel(picture, valid, clippings[n], insist=given.blur == "stars")) is not None:
                found[n] = Estimate(kernel, "stars")
    rest = [n for n in range(len(batch)) if n not in found]
    tone, pyramids = None if given.linear is False else given.tone, []
    for n in rest:
        picture, valid = batch[n : n + 1], selected(given.valid, slice(n, n + 1))
        valid = without_foreign(picture, valid, None, clippings[n : n + 1], given.strength)[0]
        pyramids.append(Pyramid(picture, valid, tone, clippings[n], given.strength.device))
    found.update(zip(rest, find_blurs(pyramids, given.blur == "shake", given.is_subject, progress), strict=True))
    return [found[n]._replace(kernel=arrays.unit_sum(found[n].kernel.to(given.strength))) for n in range(len(batch))]


def _examined(batch: Tensor, given: Given, method: Method, numbers: list[int], findings: Findings) -> list[Examined]:
    """With the kernel known, the pictures are sorted by the choices that the solve cannot make for each alone."""
    assert given.kernel is not None
    kernel, count, clippings = arrays.kernel_for(batch, given.kernel), len(batch), clipping_levels(batch, given)
    valid, notes = given.valid, [list(findings.notes) for _ in numbers]
    linear, apart, photons = [bool(given.linear)] * count, [given.photons] * count, [given.photons] * count
    if given.decides and kernel[0, 0].numel() > 1 and not given.photons:
        with torch.no_grad():
            if batch.ndim == 4:
                valid, foreign = without_foreign(batch, valid, kernel, clippings, given.strength)
                for n in range(count):
                    if foreign[n]:
                        notes[n].append(
                            f"{foreign[n]:,} sharp pixels (a border, a stamp or hot pixels) are left as they are"
                        )
                    one = slice(n, n + 1)
                    if given.doubts_kernel and _does_not_fit(batch[one], selected(valid, one), selected(kernel, one)):
                        notes[n].append("warning: the given blur does not seem to fit this picture; try without it")
            elif given.noise is None and not given.linear and method.prior.is_default and method.constraint is None:
                photons = camera.has_photon_noise(batch, valid, kernel)
            if given.linear is None:
                linear = blurred_in_light(batch, valid, kernel, given.tone, clippings)
            if batch.shape[1] > 1 and not method.is_users_own:
                apart = are_unlike(batch, valid)
    kinds = defaultdict(list)
    for n in range(count):
        kinds[linear[n], apart[n] or photons[n], photons[n], clippings[n]].append(n)
    groups = []
    for (in_light, separately, counts, clipping), members in kinds.items():
        which = slice(None) if len(members) == count else members
        own_given = selected(given._replace(kernel=kernel, valid=valid), which)._replace(photons=counts)
        picture = _rows(batch, which)
        if separately:
            picture, own_given = _channels_as_pictures(picture, own_given)
        observation, noise = observed(picture, own_given, in_light, clipping)
        said = [findings._replace(notes=tuple(notes[n])) for n in members]
        groups.append(Examined([numbers[n] for n in members], observation, given.kernel, noise, method.prior, said))
    return groups


def _does_not_fit(picture: Tensor, valid: Tensor | None, kernel: Tensor) -> bool:
    """The middle of a large picture is enough to tell."""
    patch = tuple(min(side, SECOND_OPINION) for side in picture.shape[2:])
    (corner,) = patches.corners(tuple(picture.shape[2:]), patch, 1)
    middle, seen = (
        patches.window(picture, corner, patch),
        None if valid is None else patches.window(valid, corner, patch),
    )
    return plainly_wrong(Pyramid(middle, seen, None, None, kernel.device), kernel)


def _rows(batch: Tensor, which: slice | list[int]) -> Tensor:
    """torch cannot index the wide unsigned types by a list."""
    return batch[which] if isinstance(which, slice) else torch.stack([batch[n] for n in which])


def _channels_as_pictures(batch: Tensor, given: Given) -> tuple[Tensor, Given]:
    def folded(values: Tensor) -> Tensor:
        return values.expand(*batch.shape[:2], *values.shape[2:]).flatten(0, 1)[:, None]

    kernel, valid, noise = (None if part is None else folded(part) for part in (given.kernel, given.valid, given.noise))
    return folded(batch), given._replace(kernel=kernel, valid=valid, noise=noise, strength=folded(given.strength))
