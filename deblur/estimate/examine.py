"""The second step of the way: how was each picture made? What the user did not say is estimated."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ..engine.formation import Formation, Observation, Photons, Statistics, selected
from ..engine.methods import Method
from ..kernels.cleaning import cleaned_bead
from ..tensors import arrays, patches
from ..tensors.filters import inpainted, spatial
from ..tensors.units import Units, thinned
from . import camera, stars
from .blur.pyramid import Pyramid
from .blur.search import Estimate, find_blurs, plainly_wrong
from .channels import are_unlike
from .given import Given
from .statistics import pooling, sampled, statistics_of
from .tone import blurred_in_light
from .valid import without_foreign

LOSSY_WHITE = 0.988  # JPEG leaves ripples on a clipped highlight
SECOND_OPINION = 1024  # pixels a side
SENSOR_WHITES = (1023, 4095, 16383)  # cameras of 10 to 14 bits leave the top of 16 bits unused
AXIAL_RESOLUTION = 3.5  # a microscope's blur is about this many times longer than it is wide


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
    prior: str
    findings: list[Findings]


def examine(batch: Tensor, given: Given, method: Method, progress: Callable[[float], None]) -> list[Examined]:
    numbers = list(range(len(batch)))
    if given.kernel is not None:
        kernel, notes = cleaned_bead(given.kernel, batch.ndim - 2) if given.decides else (given.kernel, [])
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
            and prior == "tv"
            and given.noise is None
            and method.constraint is None
            and not given.linear
        ):
            own, prior = own._replace(photons=True, linear=False), "points"
        findings = Findings(estimate.name, estimate.notes, estimate.gentleness)
        groups += [group._replace(prior=prior) for group in _examined(batch[n : n + 1], own, method, [n], findings)]
    return groups


@torch.no_grad()
def estimated_blurs(batch: Tensor, given: Given, progress: Callable[[float], None]) -> list[Estimate]:
    clippings, found = _clippings(batch, given), dict[int, Estimate]()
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
    kernel, count, clippings = arrays.kernel_for(batch, given.kernel), len(batch), _clippings(batch, given)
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
            elif given.noise is None and not given.linear and method.prior == "tv" and method.constraint is None:
                photons = camera.has_photon_noise(batch, valid, kernel)
            if given.linear is None:
                linear = blurred_in_light(batch, valid, kernel, given.tone, clippings)
            if batch.shape[1] > 1 and method.constraint is None:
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
        observation, noise = _observation(picture, own_given, in_light, clipping)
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


def _observation(batch: Tensor, given: Given, in_light: bool, clipping: float | None) -> tuple[Observation, Tensor]:
    assert given.kernel is not None
    kernel, tone, spacing = given.kernel, given.tone if in_light else None, _spacing(given)
    stored = sampled(batch, kernel).to(kernel)
    valid = None if given.valid is None else sampled(given.valid, kernel).to(kernel.device)
    stored = stored if valid is None else torch.where(valid, stored, 0)
    light = stored if tone is None else tone.to_light(stored)

    whole = thinned(batch).to(kernel)
    seen = None if given.valid is None else thinned(given.valid).to(kernel.device)
    whole = whole if seen is None else torch.where(seen, whole, 0)
    exact = batch if batch.is_floating_point() and seen is None and tone is None else None
    units = Units.of(whole if tone is None else tone.to_light(whole), seen, exact)
    sample = Units(*[value[:, :, None] for value in units]).remove(light)
    usable = None if valid is None else valid.to(sample)
    if usable is not None:
        by_patch = (part.transpose(1, 2).flatten(0, 1) for part in (sample, usable))
        sample = inpainted(*by_patch).unflatten(0, (len(sample), -1)).transpose(1, 2)
    if clipping is not None:
        usable = (stored < clipping).to(sample) * (1 if usable is None else usable)

    noise: Statistics | Photons
    if given.photons:
        units, noise = camera.photons_of(
            sample, usable, kernel, units, spacing, whole.amin(spatial(whole), keepdim=True)
        )
        level = noise.level.sqrt() * units.scale
    else:
        # Noise is told in stored values, unless the user asked for light.
        slope = (
            1
            if tone is None or given.linear
            else tone.slope(whole).square().flatten(1).mean(1).sqrt().view_as(units.peak)
        )
        noise = statistics_of(
            sample,
            usable,
            kernel,
            None if given.noise is None else given.noise * slope / units.scale,
            given.kernel_error,
        )
        level = noise.noise * units.scale * pooling(batch.shape[1]) / slope
    formation = Formation(given.valid, tone, clipping, kernel, units, noise, spacing)
    return Observation(
        batch, formation, given.strength, compared_in=given.tone if given.linear else None
    ), level.flatten()


def _clippings(batch: Tensor, given: Given) -> list[float | None]:
    """The level at which each picture clips, or None where it is known that it does not."""
    if given.white is None:
        return [None] * len(batch)
    level = float(int(given.white * LOSSY_WHITE)) if batch.dtype == torch.uint8 else given.white
    if not given.decides:
        return [level] * len(batch)
    # In bands, since torch has no maximum for 16 bits, and a float copy of the whole would be large.
    bands = [slice(start, start + 64) for start in range(0, batch.shape[2], 64)]
    parts = (batch[:, :, rows].float() * (1 if given.valid is None else given.valid[:, :, rows]) for rows in bands)
    tops = torch.stack([part.flatten(1).amax(1) for part in parts]).amax(0).tolist()
    return [top if top in SENSOR_WHITES else level if top >= level else None for top in tops]


def _spacing(given: Given) -> tuple[float, ...]:
    """Where the voxel is not known, the kernel's own shape tells it roughly."""
    assert given.kernel is not None
    if given.voxel is not None:
        return tuple([size / given.voxel[-1] for size in given.voxel])
    if given.kernel.ndim == 4 or not given.decides:
        return (1.0,) * len(spatial(given.kernel))
    core = given.kernel.detach()[0, 0] ** 2
    depth, width = (float(profile.sum() / profile.max()) for profile in (core.amax((1, 2)), core.amax((0, 1))))
    return min(max(AXIAL_RESOLUTION * width / depth, 1.0), 8.0), 1.0, 1.0
