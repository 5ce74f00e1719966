"""Hands parts to the library, on the way that `restore` takes, and notes down what comes back."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ..accept import Input, Options, Source, accept
from ..choices import ESTIMATED
from ..examining import sharpnesses
from ..execution import Restored, executed
from ..kernels.field import Field
from .arguments import Flags
from .parts import Curves, Part, may_be_light, stacked, tensor_of
from .plans import plans_of
from .report import PageReport
from .transfers import sent_back

Progress = Callable[[str, float], None]  # the step, and the share of it that is done


def restore(parts: list[Part], flags: Flags, device: torch.device, progress: Progress) -> None:
    """Fills in the parts, which are of one kind."""
    estimated = flags.blur in ESTIMATED
    for part in parts:
        part.report = PageReport(
            "none" if estimated else str(flags.blur), estimated, flags.strength, device=str(device)
        )
    if not (parts := [part for part in parts if part.valid is None or part.valid.any()]):
        return
    start, (source, options) = time.perf_counter(), _accepted(parts, flags, device)
    plans = plans_of(parts, source, options, partial(progress, "examining"))
    found = executed(source, options, plans, partial(progress, "solving"))
    for name in flags.solvers:
        own = (
            found
            if name == options.solver
            else executed(source, replace(options, solver=name), plans, partial(progress, name))
        )
        for n, part in enumerate(parts):
            part.curves[name] = _curves(own, n)
    seconds = (time.perf_counter() - start) / len(parts)
    stopped, notes = found.stopped(plans, options), found.notes(plans, source, options)
    for n, (part, plan) in enumerate(zip(parts, plans, strict=True)):
        count, model = int(found.trace.iterations[n]), options.applied_to(plan.models[0])
        name = plan.blur if estimated else str(flags.blur)
        part.kernel, part.grid = plan.kernel.cpu(), None if plan.grid is None else plan.grid.cpu()
        part.on_device, part.result = None, sent_back(found.image[n]) if count and flags.amount else None
        part.notes += notes[n]
        saved_as = part.task.kernel_for(varies=plan.grid is not None)
        part.report = PageReport(
            str(saved_as) if name == "shake" and saved_as else name,
            estimated,
            flags.strength * model.strength_factor,
            float(found.noise[n]) / part.blurred[0].white if count else None,
            count,
            None if found.snr is None else float(found.snr[0, n]),
            part.curves[flags.solvers[0]].snr,
            model.tone is not None,
            model.fidelity == "poisson",
            model.prior,
            stopped[n] if count else None,
            plan.grid is not None,
            round(found.shares[n], 3) if count else 0.0,
            plan.description,
            plan.sharpness,
            seconds=seconds,
            device=str(source.like.device),
            solvers={name: one.snr for name, one in part.curves.items()} if len(part.curves) > 1 else None,
            is_curved=model.tone is not None and model.tone.bend is not None,
        )


def _curves(found: Restored, n: int) -> Curves:
    trace, count = found.trace, int(found.trace.iterations[n])
    snr = None if found.snr is None else found.snr[1 : 1 + count, n].tolist()
    return Curves(snr, trace.residual[:count, n].tolist(), trace.step_size[:count, n].tolist())


def check(parts: list[Part], flags: Flags, device: torch.device, progress: Progress) -> None:
    """Fills in each part's sharpness alone."""
    for part in parts:
        start, has_data = time.perf_counter(), part.valid is None or part.valid.any()
        (sharpness,) = sharpnesses(*_accepted([part], flags, device)) if has_data else [None]
        part.report = PageReport("none", True, flags.strength, sharpness=sharpness, device=str(device))
        part.report = replace(part.report, seconds=time.perf_counter() - start)


def _accepted(parts: list[Part], flags: Flags, device: torch.device) -> tuple[Input, Options]:
    first, page, noise = parts[0], parts[0].blurred[0], flags.noise
    if isinstance(noise, float):
        noise = None if flags.simulate else noise * page.white
    # A simulated field acts on the stored values unless --linear is given, which no camera's does.
    linear = bool(flags.linear) if flags.simulate and isinstance(first.kernel, Field) else flags.linear
    never_clips = page.model == "cmyk" or 0 < page.bits < 8
    references: list[Tensor] = [
        tensor_of([one.colour for one in part.sharp], part.is_volume) for part in parts if part.sharp
    ]
    ahead = [part.on_device for part in parts if part.on_device is not None]
    return accept(
        stacked(ahead if len(ahead) == len(parts) else [part.values for part in parts]),
        str(flags.blur) if flags.blur in ESTIMATED else first.kernel,
        prior=flags.prior,
        noise=noise,
        strength=flags.strength,
        solver=flags.solvers[0],
        iterations=flags.iterations,
        reference=stacked(references) if references else None,
        mask=None if first.valid is None else stacked([part.valid for part in parts if part.valid is not None]),
        linear=linear if may_be_light(page) else False,
        volume=first.is_volume,
        voxel=first.voxel,
        region=flags.region,
        amount=flags.amount,
        exact=flags.exact,
        source=Source(
            page.white,
            page.metadata.tone_gamma,
            page.metadata.saturation or (math.inf if never_clips else None),
            device,
        ),
    )
