"""With the blur and the tone curve settled, what is left to measure before a solve: units, noise and clipping."""

import torch
from torch import Tensor

from ..engine.formation import Formation, Observation, Photons, Statistics
from ..tensors.filters import inpainted, spatial
from ..tensors.units import Units, thinned
from . import camera
from .given import Given
from .statistics import pooling, sampled, statistics_of, typical_kernel

LOSSY_WHITE = 0.988  # JPEG leaves ripples on a clipped highlight
SENSOR_WHITES = (1023, 4095, 16383)  # cameras of 10 to 14 bits leave the top of 16 bits unused
AXIAL_RESOLUTION = 3.5  # a microscope's blur is about this many times longer than it is wide


def observed(batch: Tensor, given: Given, in_light: bool, clipping: float | None) -> tuple[Observation, Tensor]:
    """What is to be solved, and each picture's noise in its own units."""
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
            kernel if given.field is None else typical_kernel(given.field.kernels),
            None if given.noise is None else given.noise * slope / units.scale,
            given.kernel_error,
        )
        level = noise.noise * units.scale * pooling(batch.shape[1]) / slope
    formation = Formation(given.valid, tone, clipping, kernel, units, noise, spacing, given.field)
    return Observation(
        batch, formation, given.strength, compared_in=given.tone if given.linear else None
    ), level.flatten()


def clipping_levels(batch: Tensor, given: Given) -> list[float | None]:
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
