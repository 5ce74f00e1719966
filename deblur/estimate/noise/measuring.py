"""With the model settled, what is left to measure before each solve: the units and the noise."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...engine.canvas import HOLE_STEPS, filled
from ...engine.model import Model, Photons, Piece, Statistics
from ...engine.options import Options
from ...tensors import fourier
from ...tensors.colour import pooling
from ...tensors.filters import inpainted, spatial
from ...tensors.units import Units, thinned
from ..input import Access, Input
from . import camera
from .statistics import interpolation_error, passed_by, sampled, statistics_of, typical_kernel


def measured(source: Input, models: Sequence[Model], options: Options, apart: bool = False) -> tuple[Piece, Tensor]:
    """What is to be solved, and each picture's noise in its own units.

    There is one model for all pictures, or one for each. Those differ only in their kernel, its error and the strength
    factor. With `apart`, each channel is a picture of its own in what is returned.
    """
    pixels, model, like = source.pixels, models[0], source.like

    def by_picture(values: list[float]) -> Tensor:
        is_even = all(value == values[0] for value in values)
        return torch.full_like(like, values[0]) if is_even else like.new_tensor(values).view(-1, *like.shape[1:])

    def folded(values: Tensor) -> Tensor:
        if not apart:
            return values
        return values.expand(*pixels.shape[:2], *values.shape[2:]).flatten(0, 1)[:, None]

    is_shared = all(one.kernel is model.kernel for one in models)
    model = model._replace(kernel=folded(model.kernel if is_shared else torch.cat([one.kernel for one in models])))
    strength = by_picture([one.strength_factor for one in models]).expand(pixels.shape[0], *like.shape[1:])
    strength = folded(strength if options.strength is None else strength * options.strength)
    error = by_picture([one.kernel_error for one in models]) if any(one.kernel_error for one in models) else None
    valid, noise, error, reference = (
        None if part is None else folded(part) for part in (source.valid, options.noise, error, options.reference)
    )
    if model.field is not None and error is None:
        error = interpolation_error(model.field.kernels)
    folded_source = source._replace(pixels=folded(pixels), valid=valid)
    units, found, level = _noise(folded_source, model, noise, error, in_light=bool(options.linear))
    compared_in = source.tone if options.linear else None
    return Piece(folded_source.pixels, valid, model, units, found, strength, (1, 1), reference, compared_in), level


def _noise(
    source: Input, model: Model, given: Tensor | None, kernel_error: Tensor | None, in_light: bool
) -> tuple[Units, Statistics | Photons, Tensor]:
    """Noise is told in stored values, unless the user asked for light."""
    batch, kernel, tone = source.pixels, model.kernel, model.tone
    stored = sampled(batch, kernel).to(kernel)
    valid = None if source.valid is None else sampled(source.valid, kernel).to(kernel.device)
    stored = stored if valid is None else torch.where(valid, stored, 0)
    light = stored if tone is None else tone.to_light(stored)

    whole = thinned(batch).to(kernel)
    seen = None if source.valid is None else thinned(source.valid).to(kernel.device)
    whole = whole if seen is None else torch.where(seen, whole, 0)
    exact = batch if batch.is_floating_point() and seen is None and tone is None else None
    units = Units.of(whole if tone is None else tone.to_light(whole), seen, exact)
    sample = Units(*[value[:, :, None] for value in units]).remove(light)
    usable = None if valid is None else valid.to(sample)
    if usable is not None:
        by_patch = (part.transpose(1, 2).flatten(0, 1) for part in (sample, usable))
        sample = inpainted(*by_patch).unflatten(0, (sample.shape[0], -1)).transpose(1, 2)
    if model.clipping is not None:
        usable = (stored < model.clipping).to(sample) * (1 if usable is None else usable)
    if model.clips_at_black:
        sample = _continued(sample, (stored <= 0).to(sample), kernel)

    if model.fidelity == "poisson":
        lowest = whole.amin(spatial(whole), keepdim=True)
        units, photons = camera.photons_of(sample, usable, kernel, units, model.spacing, lowest)
        return units, photons, (photons.level.sqrt() * units.scale).flatten()
    slope = 1 if tone is None or in_light else tone.slope(whole).square().flatten(1).mean(1).sqrt().view_as(units.peak)
    found = statistics_of(
        sample,
        usable,
        kernel if model.field is None else typical_kernel(model.field.kernels),
        None if given is None else given * slope / units.scale,
        kernel_error,
        may_look=source.access == Access.PIXELS,
        is_thorough=source.has_tone_curve and model.family == "given",
    )
    return units, found, (found.noise * units.scale * pooling(batch.shape[1]) / slope).flatten()


def _continued(sample: Tensor, unknown: Tensor, kernel: Tensor) -> Tensor:
    """Where the black was cut off, as the blur would go on. The kink there would pass for noise."""
    shape = tuple(sample.shape[3:])
    band = fourier.Wiener(passed_by(kernel.mean(1, keepdim=True), shape), 1e-3 * fourier.laplacian(shape, sample)).lost
    return filled(sample.flatten(1, 2), unknown.flatten(1, 2), band, [None] * HOLE_STEPS).view_as(sample)
