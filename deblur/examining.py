"""The second step of the way: how was each picture made? Every decision is taken here, and kept in a `Plan`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from .engine import coarse_to_fine
from .engine.inequality import Progress
from .engine.model import Model, selected
from .engine.options import Options
from .engine.schedules import FEW_ITERATIONS
from .estimate.blur.candidates import Candidate
from .estimate.input import Access, Input, window_of
from .estimate.noise import camera
from .estimate.noise.statistics import passband_of
from .estimate.pixels.clipping import clipping_levels
from .estimate.search.blind import estimated_blurs, pyramid_of
from .estimate.search.film import Keyframes
from .estimate.search.subject import LEAST_SHARPNESS, sharpness_of, subject_odds
from .kernels.cleaning import cleaned_bead
from .plan import Plan
from .reconsidering import reconsidered
from .tensors import arrays

AXIAL_RESOLUTION = 3.5  # a microscope's blur is about this many times longer than it is wide
VARIES = "the blur varies across the frame; --save-kernel FILE.npz keeps all of its kernels"
BY_COLOUR = "each colour has a blur of its own, and is restored under that; the one reported is typical of them"


def plans_for(whole: Input, options: Options, progress: Progress, films: Sequence[Keyframes | None] = ()) -> list[Plan]:
    """One for each picture. `films` has, for each that is one of a file's pages, what those showed so far."""
    source = whole.within(options.region)
    if options.region and source.valid is not None and not source.valid.any():
        raise ValueError("the region holds no data")
    with arrays.full_precision(source.like.device):
        if options.kernel is not None:
            plans = plans_under(source, options, [_given(source, options)])
        else:  # each by itself, since the size of one picture's kernel must not affect another's result
            plans = [
                replace(plans_under(selected(source, slice(n, n + 1)), options, found)[0], sharpness=sharpness)
                for n, (found, sharpness) in enumerate(estimated_blurs(source, options, progress, films))
            ]
    if options.region is None:
        return plans
    return [_in_frame(plan, selected(whole, slice(n, n + 1)), options) for n, plan in enumerate(plans)]


@torch.no_grad()
def sharpnesses(whole: Input, options: Options) -> list[float]:
    """A picture that is too small or too flat to tell has no detail, and gets the least."""
    source, found = whole.within(options.region), []
    with arrays.full_precision(source.like.device):
        for n, clipping in enumerate(clipping_levels(source)):
            pyramid = pyramid_of(selected(source, slice(n, n + 1)), options, clipping)
            found.append(LEAST_SHARPNESS if pyramid is None else sharpness_of(pyramid, subject_odds(pyramid)))
    return found


def _given(source: Input, options: Options) -> Candidate:
    assert options.kernel is not None
    notes: list[str] = []
    kernel, axes = options.kernel, source.pixels.ndim - 2
    if source.access == Access.PIXELS and options.field is None and not options.exact:
        kernel, notes = cleaned_bead(kernel, axes)
    notes += [remark] if (remark := arrays.ambiguity(source.pixels, kernel)) else []
    grid = None if options.field is None else options.field.kernels
    return Candidate(kernel, "given", "none" if kernel.numel() == 1 else "given", grid=grid, notes=tuple(notes))


def plans_under(source: Input, options: Options, candidates: Sequence[Candidate]) -> list[Plan]:
    """With the blur known, what else befell each picture. The main candidate comes first."""
    main, pixels, count = candidates[0], source.pixels, len(source.pixels)
    models = [one.model(source, None) for one in candidates]
    models[0] = models[0]._replace(field=options.field or models[0].field)
    kernel, is_flat = models[0].kernel, pixels.ndim == 4
    grid = next((one.grid for one in candidates if one.grid is not None), None)
    clippings = clipping_levels(source, options.exact)
    counts_stars = main.family == "stars" and not (options.is_users_own or options.linear)
    photons = [options.fidelity == "poisson" or counts_stars] * count

    may_look = source.access == Access.PIXELS and kernel[0, 0].numel() > 1 and not options.exact
    is_tested = may_look and not photons[0]
    if is_tested and not (is_flat or options.is_users_own or options.linear):
        with torch.no_grad():
            photons = camera.has_photon_noise(pixels, source.valid, kernel)

    plans, spacing = [], spacing_of(source, kernel)
    notes = main.notes + (VARIES,) * (main.family != "given" and main.grid is not None)
    notes += (BY_COLOUR,) * (main.by_channel is not None)
    for n in range(count):
        one = slice(n, n + 1)
        own_models = [
            selected(model, one)._replace(
                tone=model.tone if candidate.in_light is not None else source.tone if options.linear else None,
                clipping=clippings[n],
                spacing=spacing,
                fidelity="poisson" if photons[n] else model.fidelity,
                most_iterations=FEW_ITERATIONS if rank else model.most_iterations,  # the others only fill in
            )
            for rank, (candidate, model) in enumerate(zip(candidates, models, strict=True))
        ]
        reported = main.reported.to(source.like)
        reported = selected(reported, one) if reported.ndim == pixels.ndim else reported
        facts = reported, main.name, main.description, notes, grid, selected(source.valid, one), photons[n]
        plans.append(Plan(tuple(pixels.shape[1:]), pixels.dtype, tuple(own_models), *facts, blend=main.blend))
    if is_tested or (may_look and not is_flat):
        plans = reconsidered(source, plans, options, main)
    return [replace(plan, downscale=_downscale(source, plan.models)) for plan in plans]


def spacing_of(source: Input, kernel: Tensor) -> tuple[float, ...]:
    """Where the voxel is not known, the kernel's own shape tells it roughly."""
    if source.voxel is not None:
        return tuple([size / source.voxel[-1] for size in source.voxel])
    if kernel.ndim == 4 or source.access < Access.PIXELS:
        return (1.0,) * (kernel.ndim - 2)
    core = kernel.detach()[0, 0] ** 2
    depth, width = (float(profile.sum() / profile.max()) for profile in (core.amax((1, 2)), core.amax((0, 1))))
    return min(max(AXIAL_RESOLUTION * width / depth, 1.0), 8.0), 1.0, 1.0


def _downscale(source: Input, models: Sequence[Model]) -> tuple[int, int]:
    """For 8-bit RGB. An inexact kernel cannot bring back fine colour, and a wide blur leaves little fine brightness."""
    pixels, frame, model = source.pixels, tuple(source.pixels.shape[2:]), models[0]
    if pixels.dtype != torch.uint8 or pixels.shape[1:-2] != (3,) or model.kernel.shape[1] > 1 or model.clips_at_black:
        return 1, 1
    is_large = math.prod(frame) >= coarse_to_fine.LARGE
    if is_large and arrays.known_true(passband_of(model, frame) < coarse_to_fine.NARROW, may_sync=True):
        return 2, 2
    return 1, 2 if any(one.family in ("shake", "turn") or one.fidelity == "log" for one in models) else 1


def _in_frame(plan: Plan, whole: Input, options: Options) -> Plan:
    """The plan of a region, as one for the whole picture."""
    assert options.region is not None
    valid = whole.valid
    if plan.valid is not None:
        shape = *plan.valid.shape[:2], *whole.pixels.shape[2:]
        valid = plan.valid.new_ones(shape) if valid is None else valid.expand(shape).clone()
        valid[window_of(options.region)] = plan.valid
    return replace(plan, shape=tuple(whole.pixels.shape[1:]), valid=valid, region=options.region)
