"""Restores one piece of an observation: sets up the scene, and calls a solver."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import torch
from torch import Tensor

from .. import vi
from ..tensors import arrays, fourier
from ..tensors.filters import inpainted, on_last_axes
from . import highlights, photons
from .canvas import Canvas, Data
from .coarse_to_fine import coarse_to_fine
from .constraints import meet, on_points
from .inequality import Inequality
from .model import Observation, Photons, Statistics
from .priors.base import ConvexPrior, StagedPrior
from .schedules import LAMP_ITERATIONS, NEED_PROJECTION, ROUGH_ITERATIONS, Method, solver_for, stopping
from .shadows import above_black
from .trace import Trace

Error = Callable[[Tensor], Tensor]
GROWTH = 30  # a residual that ends this many times larger than it began has diverged


def solve(
    observation: Observation, method: Method, progress: Callable[[float], None], core: tuple[slice, ...] = ()
) -> tuple[Tensor, Trace]:
    """The `core` of the restored pictures, and how the solve went."""
    formation, inner = observation.formation, on_last_axes(core)
    device, original = formation.kernel.device, observation.picture.to(formation.kernel.device)
    valid = None if formation.valid is None else formation.valid.to(device)
    valid = None if valid is None or arrays.known_true(valid.all()) else valid  # masks cost time
    data = _data(original, valid, observation)

    def values(scene: Tensor, blurred: Tensor) -> Tensor:
        units, noise = formation.units.of_channels(scene.shape[1]), formation.noise
        light = units.apply(scene)
        if formation.is_rough and formation.tone is not None and isinstance(noise, Statistics) and method.is_left_to_us:
            light = above_black(light, units.apply(blurred), noise.noise * units.scale)
        stored = light if formation.tone is None else formation.tone.to_stored(light)
        return stored if method.constraint is None else meet(method.constraint, stored)

    def picture(values: Tensor) -> Tensor:
        restored = arrays.cast(values, original.dtype)
        return restored if valid is None else arrays.where(valid[inner], restored, original[inner])

    if method.from_half_size and isinstance(noise := formation.noise, Statistics):
        plain = observation._replace(formation=formation._replace(noise=noise._replace(weights=None)))  # of one size
        few = replace(method, most_iterations=ROUGH_ITERATIONS)
        whole, trace = coarse_to_fine(
            data, lambda canvas, start: _scene(plain, few, canvas, None, progress, start), values
        )
        result = whole[inner]
    else:
        canvas = Canvas(*data)

        def core_of(scene: Tensor) -> Tensor:
            return values(canvas.crop(scene)[inner], data.picture[inner])

        def error(scene: Tensor) -> Tensor:
            return squared_error(picture(core_of(scene)), observation.window(core))

        scene, trace = _scene(observation, method, canvas, None if observation.reference is None else error, progress)
        result = core_of(scene)
    diverged = trace.diverged | (trace.residual[-1] > GROWTH * trace.residual[0] + 1)
    # Callers that cannot wait for the device get no exception, so the pixels themselves must tell.
    result = result + torch.zeros_like(observation.strength).masked_fill(
        diverged.view_as(observation.strength), torch.nan
    )
    if not original.is_floating_point() and original.dtype.itemsize > 1:
        trace = trace._replace(overflowed=(result > torch.iinfo(original.dtype).max + 0.5).flatten(1).sum(1))
    progress(1)
    return picture(result).to(observation.picture.device), trace._replace(diverged=diverged)


def squared_error(restored: Tensor, observation: Observation) -> Tensor:
    """Over the pixels that are data, in units of the picture's peak."""
    assert observation.reference is not None
    peak, valid, tone = observation.formation.units.peak, observation.formation.valid, observation.compared_in
    ours, theirs = restored.to(peak), observation.reference.to(peak)
    difference = (ours - theirs if tone is None else tone.to_light(ours) - tone.to_light(theirs)) / peak
    return arrays.energy(difference if valid is None else torch.where(valid.to(peak.device), difference, 0))


def _data(original: Tensor, valid: Tensor | None, observation: Observation) -> Data:
    formation = observation.formation
    stored = original.to(formation.kernel.dtype, memory_format=torch.contiguous_format)
    stored = stored if valid is None else torch.where(valid, stored, 0)
    clipped = None
    if formation.clipping is not None and not arrays.known_true(stored.amax() < formation.clipping):
        clipped = stored >= formation.clipping
    picture = formation.units.remove(stored if formation.tone is None else formation.tone.to_light(stored))
    picture = picture if valid is None else inpainted(picture, valid.to(picture))
    return Data(picture, formation.kernel, valid, clipped, None, formation.spacing, formation.field)


def _scene(
    observation: Observation,
    method: Method,
    canvas: Canvas,
    error: Error | None,
    progress: Callable[[float], None],
    start: Tensor | None = None,
) -> tuple[Tensor, Trace]:
    """A `start` is nearly solved, and takes one more iteration."""
    formation, noise = observation.formation, observation.formation.noise
    if isinstance(noise, Photons):
        return photons.solve(observation, noise, method, canvas, error, progress)
    if formation.has_lamps:
        count = (method.iterations or LAMP_ITERATIONS) if start is None else 1
        return highlights.solve(canvas, formation.units, observation.strength, method.solver, count, error, start)
    if isinstance(method.prior, StagedPrior):
        return _in_stages(observation, noise, method, canvas, error)
    method = method if start is None else replace(method, most_iterations=1)
    return _variational(observation, noise, method, canvas, error, start)


def _variational(
    observation: Observation,
    noise: Statistics,
    method: Method,
    canvas: Canvas,
    error: Error | None,
    scene: Tensor | None,
) -> tuple[Tensor, Trace]:
    formation = observation.formation
    solver = solver_for(method, formation.clipping is not None, in_light=formation.tone is not None)
    # A set's own projection is the right one in the plain inner product alone.
    euclidean = method.constraint is not None and isinstance(solver, NEED_PROJECTION)
    assert isinstance(method.prior, ConvexPrior)
    regulariser = method.prior.regulariser(observation, noise, canvas)
    if scene is not None:
        guess = fourier.forward(scene, canvas.shape)
    elif noise.weights is not None and method.is_left_to_us:
        canvas, guess = canvas.whitened(noise.weights, regulariser.first_penalty)
    else:
        guess = canvas.first_guess(regulariser.first_penalty)
    inequality = Inequality(canvas, regulariser, noise.noise, euclidean)
    start = inequality.start(guess)
    if scene is not None:  # what only the finer grid can hold
        start = start - inequality.operator(start)
    constraint = (
        None
        if method.constraint is None
        else on_points(method.constraint, inequality, formation.units, start, euclidean)
    )
    metrics = {} if error is None else {"error": lambda point: error(inequality.scene(point))}
    solution = solver.solve(vi.Problem(inequality.operator, constraint), start, metrics=metrics, **stopping(method))
    return inequality.scene(solution.x), Trace.of(solution, method.tolerance)


def _in_stages(
    observation: Observation, found: Statistics, method: Method, canvas: Canvas, error: Error | None
) -> tuple[Tensor, Trace]:
    assert isinstance(method.prior, StagedPrior)
    noise = found.noise * observation.strength ** (2 / 3)  # as the weight of total variation grows with the noise
    scene, changes, errors = canvas.data, [], []
    stages = method.prior.stages(observation.formation, canvas, noise, found.noise_colour)
    for following in islice(stages, method.iterations):
        change = (
            arrays.energy(following - scene).detach() / math.prod(scene.shape[1:])
        ).sqrt() / noise.detach().flatten()
        scene = following
        changes.append(change)
        errors.append(torch.zeros_like(change) if error is None else error(scene).detach())
    residual = torch.stack(changes)
    iterations = torch.full_like(residual[0], len(changes), dtype=torch.long)
    diverged, steps = ~residual[-1].isfinite(), torch.ones_like(residual)
    return scene, Trace(residual, steps, torch.stack(errors), iterations, diverged, 0 * iterations, iterations < 0)
