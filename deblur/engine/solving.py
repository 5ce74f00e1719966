"""Restores one piece: from its pixels to a scene, through the solver, and back."""

import math
from dataclasses import replace
from itertools import islice

import torch
from torch import Tensor

from ..tensors import arrays
from ..tensors.colour import pooling
from ..tensors.filters import inpainted, on_last_axes
from .canvas import Canvas
from .coarse_to_fine import coarse_to_fine
from .constraints import meet
from .fidelities import LeastSquares
from .highlights import Highlights
from .inequality import Assembly, Error, Progress, minimised
from .least_squares import Gaussian
from .model import Photons, Piece, Statistics
from .options import Options
from .orthants import Orthants
from .photons import Poisson
from .priors.base import StagedPrior
from .priors.sparsity import Sparsity
from .schedules import FEW_ITERATIONS, Schedule, schedule_for
from .shadows import above_black
from .trace import Trace

COLOUR_SHARE = 1 / 3  # of the iterations, for colours at half the size
INEXACT_OVERLAP = 0.25  # as in `PlacedGrid`. It more than halves the patches, and errs far less than such kernels do
GROWTH = 30  # a residual that ends this many times larger than it began has diverged


def solve(piece: Piece, options: Options, progress: Progress, core: tuple[slice, ...] = ()) -> tuple[Tensor, Trace]:
    """The `core` of the restored pictures, and how the solve went."""
    model, inner, original = piece.model, on_last_axes(core), piece.pixels.to(piece.model.kernel.device)
    if model.field is not None and model.kernel_error:
        model = model._replace(field=replace(model.field, overlap=INEXACT_OVERLAP))
    valid = None if piece.valid is None else piece.valid.to(original.device)
    valid = None if valid is None or arrays.known_true(valid.all()) else valid  # masks cost time
    light, clipped = _light(original, valid, piece)
    if model.clips_at_black and model.fidelity == "l2" and options.is_left_to_us and piece.downscale == (1, 1):
        black = (original.to(light) <= 0).to(torch.int8)
        clipped = -black if clipped is None else clipped.to(black) - black

    def stored(scene: Tensor, blurred: Tensor) -> Tensor:
        units = piece.units.of_channels(scene.shape[1])
        values = units.apply(scene)
        if model.tone is not None:
            if model.shadow_error and isinstance(piece.noise, Statistics) and options.is_left_to_us:
                values = above_black(values, units.apply(blurred), piece.noise.noise * units.scale, model.shadow_error)
            values = model.tone.to_stored(values)
        return values if options.constraint is None else meet(options.constraint, values)

    def picture(values: Tensor) -> Tensor:
        restored = arrays.cast(values, original.dtype)
        return restored if valid is None else arrays.where(valid[inner], restored, original[inner])

    def error(values: Tensor) -> Tensor:
        return squared_error(picture(values), piece.window(core))

    is_measured = piece.reference is not None
    if piece.downscale[1] > 1:
        whole, trace = coarse_to_fine(
            light,
            valid,
            clipped,
            model,
            lambda canvas, error, start: _scene(canvas, piece, options, error, progress, start),
            stored,
            (lambda values: error(values[inner])) if is_measured else None,
            from_half=piece.downscale[0] > 1,
        )
        result = whole[inner]
    else:
        canvas = Canvas(light, model.kernel, valid, clipped, spacing=model.spacing, field=model.field)

        def core_of(scene: Tensor) -> Tensor:
            return stored(canvas.crop(scene)[inner], light[inner])

        scene, trace = _scene(canvas, piece, options, (lambda x: error(core_of(x))) if is_measured else None, progress)
        result = core_of(scene)
    result, trace = with_divergence_shown(result, trace)
    if not original.is_floating_point() and original.dtype.itemsize > 1:
        trace = trace._replace(overflowed=(result > torch.iinfo(original.dtype).max + 0.5).flatten(1).sum(1))
    progress(1)
    return picture(result).to(piece.pixels.device), trace


def with_divergence_shown(result: Tensor, trace: Trace) -> tuple[Tensor, Trace]:
    """Callers that cannot wait for the device get no exception, so the pixels themselves must tell."""
    diverged = trace.diverged | (trace.residual[-1] > GROWTH * trace.residual[0] + 1)
    poison = torch.zeros_like(trace.residual[0]).masked_fill(diverged, torch.nan)
    return result + poison.view(-1, *[1] * (result.ndim - 1)), trace._replace(diverged=diverged)


def squared_error(restored: Tensor, piece: Piece) -> Tensor:
    """Over the pixels that are data, in units of the picture's peak."""
    assert piece.reference is not None
    peak, valid, tone = piece.units.peak, piece.valid, piece.compared_in
    ours, theirs = restored.to(peak), piece.reference.to(peak)
    difference = (ours - theirs if tone is None else tone.to_light(ours) - tone.to_light(theirs)) / peak
    return arrays.energy(difference if valid is None else torch.where(valid.to(peak.device), difference, 0))


def _light(original: Tensor, valid: Tensor | None, piece: Piece) -> tuple[Tensor, Tensor | None]:
    """At unit contrast, and which pixels of it are clipped."""
    model = piece.model
    stored = original.to(model.kernel.dtype, memory_format=torch.contiguous_format)
    stored = stored if valid is None else torch.where(valid, stored, 0)
    clipped = None
    if model.clipping is not None and not arrays.known_true(stored.amax() < model.clipping):
        clipped = stored >= model.clipping
    light = piece.units.remove(stored if model.tone is None else model.tone.to_light(stored))
    return light if valid is None else inpainted(light, valid.to(light)), clipped


def _scene(
    canvas: Canvas, piece: Piece, options: Options, error: Error | None, progress: Progress, start: Tensor | None = None
) -> tuple[Tensor, Trace]:
    """A `start` comes from half the size, and takes the last iteration."""
    if isinstance(options.prior, StagedPrior):
        return _in_stages(canvas, piece, options.prior, options.iterations, error)
    schedule = schedule_for(piece.model, options)
    if start is not None:
        schedule = schedule._replace(most=1)
    elif piece.downscale[0] > 1 and (options.iterations or schedule.tolerance):
        schedule = schedule._replace(most=options.iterations - 1 if options.iterations else FEW_ITERATIONS)
    elif piece.downscale == (1, 2) and canvas.data.shape[1] > 1:
        schedule = schedule._replace(most=math.ceil(COLOUR_SHARE * schedule.most))
    return minimised(_assembly(canvas, piece, options, schedule, start), schedule, error, progress)


def _assembly(canvas: Canvas, piece: Piece, options: Options, schedule: Schedule, start: Tensor | None) -> Assembly:
    if isinstance(piece.noise, Photons):
        return Poisson(canvas, piece, piece.noise, options.prior)
    if piece.model.fidelity == "log":
        return Highlights(canvas, piece.units, piece.strength, start)
    if isinstance(options.prior, Sparsity):
        noise, fidelity = piece.noise.noise * pooling(canvas.data.shape[1]), LeastSquares(canvas)
        return Orthants(canvas.blur, fidelity, canvas.data, piece.units, noise, piece.strength, options.constraint)
    return Gaussian(canvas, piece, options, schedule.projects(options), start)


def _in_stages(
    canvas: Canvas, piece: Piece, prior: StagedPrior, iterations: int | None, error: Error | None
) -> tuple[Tensor, Trace]:
    assert isinstance(piece.noise, Statistics)
    noise = piece.noise.noise * piece.strength ** (2 / 3)  # as the weight of total variation grows with the noise
    scene, changes, errors = canvas.data, [], []
    for following in islice(prior.stages(piece, canvas, noise, piece.noise.noise_colour), iterations):
        energy = arrays.energy(following - scene).detach() / math.prod(scene.shape[1:])
        scene, change = following, energy.sqrt() / noise.detach().flatten()
        changes.append(change)
        errors.append(torch.zeros_like(change) if error is None else error(scene).detach())
    residual = torch.stack(changes)
    count = torch.full_like(residual[0], len(changes), dtype=torch.long)
    diverged, steps = ~residual[-1].isfinite(), torch.ones_like(residual)
    return scene, Trace(residual, steps, torch.stack(errors), count, diverged, 0 * count, count < 0)
