"""With the blur and the tone curve settled, what is left to measure before a solve: units, noise and clipping."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from ...engine.model import Formation, Observation, Photons, Statistics, selected
from ...tensors import arrays
from ...tensors.filters import inpainted, spatial
from ...tensors.units import Units, thinned
from ..given import Given
from . import camera
from .statistics import interpolation_error, pooling, sampled, statistics_of, typical_kernel

LOSSY_WHITE = 0.988  # JPEG leaves ripples on a clipped highlight
# A pile has most of the samples in the top hundredth of the range. A larger one is paper, and a smaller one chance.
NEAR_TOP, LEAST_PILE, MOST_PILE = 0.01, 6, 0.2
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
        sample = inpainted(*by_patch).unflatten(0, (sample.shape[0], -1)).transpose(1, 2)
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
        kernel_error = given.kernel_error
        if given.field and kernel_error is None:
            kernel_error = interpolation_error(given.field.kernels)
        noise = statistics_of(
            sample,
            usable,
            kernel if given.field is None else typical_kernel(given.field.kernels),
            None if given.noise is None else given.noise * slope / units.scale,
            kernel_error,
            given.reads_pixels,
            is_thorough=batch.dtype == torch.uint8 and given.doubts_kernel,
        )
        level = noise.noise * units.scale * pooling(batch.shape[1]) / slope
    is_rough = given.white is not None and (given.is_rough or given.field is not None)
    formation = Formation(
        given.valid, tone, clipping, kernel, units, noise, spacing, given.field, is_rough, given.has_lamps
    )
    return Observation(
        batch, formation, given.strength, compared_in=given.tone if given.linear else None
    ), level.flatten()


def clipping_levels(batch: Tensor, given: Given) -> list[float | None]:
    """The level at which each picture clips, or None where it is known that it does not."""
    white = given.white and (float(int(given.white * LOSSY_WHITE)) if batch.dtype == torch.uint8 else given.white)
    level = given.saturation or white
    if not given.reads_pixels or not given.may_clip:
        return [level] * len(batch)
    return [_clipping_level(picture, selected(given.valid, slice(n, n + 1)), level) for n, picture in enumerate(batch)]


def _clipping_level(picture: Tensor, valid: Tensor | None, level: float | None) -> float | None:
    """A sensor's own white may lie anywhere under the type's. It shows as a pile of samples at the very top."""

    def bands() -> Iterator[Tensor]:  # torch has no maximum for 16 bits, and a float copy of the whole would be large
        for n, band in enumerate(picture.detach().split(64, 1)):
            band = band.to(arrays.working_dtype(band.dtype))
            yield band if valid is None else band.masked_fill(~valid[0, :, 64 * n : 64 * n + 64], -math.inf)

    top = float(torch.stack([band.amax() for band in bands()]).amax())
    if level is not None and top >= level:
        return level
    near = top - max(NEAR_TOP * abs(top), 0 if picture.is_floating_point() else 2)
    at_top, near_top = (
        torch.stack([torch.stack([(band == top).sum(), (band >= near).sum()]) for band in bands()]).sum(0).tolist()
    )
    is_pile = at_top >= max(LEAST_PILE, near_top / 2) and at_top < MOST_PILE * picture.numel()
    return top if is_pile else None


def _spacing(given: Given) -> tuple[float, ...]:
    """Where the voxel is not known, the kernel's own shape tells it roughly."""
    assert given.kernel is not None
    if given.voxel is not None:
        return tuple([size / given.voxel[-1] for size in given.voxel])
    if given.kernel.ndim == 4 or not given.reads_pixels:
        return (1.0,) * len(spatial(given.kernel))
    core = given.kernel.detach()[0, 0] ** 2
    depth, width = (float(profile.sum() / profile.max()) for profile in (core.amax((1, 2)), core.amax((0, 1))))
    return min(max(AXIAL_RESOLUTION * width / depth, 1.0), 8.0), 1.0, 1.0
