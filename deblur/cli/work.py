"""Hands parts to the library, on the way that `restore` takes, and notes down what comes back."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ..accept import Input, Options, Source, accept
from ..choices import ESTIMATED
from ..examining import sharpnesses
from ..execution import executed
from ..kernels.field import Field
from .arguments import Flags
from .parts import Part, may_be_light, pages_with, stacked, tensor_of
from .plans import plans_of
from .report import PageReport

Progress = Callable[[str, float], None]  # the step, and the share of it that is done


def restore(parts: list[Part], flags: Flags, device: torch.device, progress: Progress) -> None:
    """Fills in the parts, which are of one kind."""
    estimated = flags.blur in ESTIMATED
    for part in parts:
        part.report = PageReport("none" if estimated else str(flags.blur), estimated, flags.strength)
    if not (parts := [part for part in parts if part.valid is None or part.valid.any()]):
        return
    source, options = _accepted(parts, flags, device)
    plans = plans_of(parts, source, options, partial(progress, "examining"))
    found = executed(source, options, plans, partial(progress, "solving"))
    stopped, notes = found.stopped(plans, options), found.notes(plans, source, options)
    for n, (part, plan) in enumerate(zip(parts, plans, strict=True)):
        count, model = int(found.trace.iterations[n]), options.applied_to(plan.models[0])
        name = plan.blur if estimated else str(flags.blur)
        part.kernel, part.grid = plan.kernel.cpu(), None if plan.grid is None else plan.grid.cpu()
        part.restored = pages_with(part.blurred, found.image[n]) if count and flags.amount else part.blurred
        part.residuals = found.trace.residual[:count, n].tolist()
        part.notes += notes[n]
        saved_as = part.task.kernel_for(varies=plan.grid is not None)
        part.report = PageReport(
            str(saved_as) if name == "shake" and saved_as else name,
            estimated,
            flags.strength * model.strength_factor,
            float(found.noise[n]) / part.blurred[0].white if count else None,
            count,
            None if found.snr is None else float(found.snr[0, n]),
            None if found.snr is None else found.snr[1 : 1 + count, n].tolist(),
            model.tone is not None,
            model.fidelity == "poisson",
            model.prior,
            stopped[n] if count else None,
            plan.grid is not None,
            round(found.shares[n], 3) if count else 0.0,
            plan.description,
            plan.sharpness,
        )


def check(parts: list[Part], flags: Flags, device: torch.device, progress: Progress) -> None:
    """Fills in each part's sharpness alone."""
    for part in parts:
        has_data = part.valid is None or part.valid.any()
        (sharpness,) = sharpnesses(*_accepted([part], flags, device)) if has_data else [None]
        part.report = PageReport("none", True, flags.strength, sharpness=sharpness)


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
    return accept(
        stacked([part.values for part in parts]),
        str(flags.blur) if flags.blur in ESTIMATED else first.kernel,
        prior=flags.prior,
        noise=noise,
        strength=flags.strength,
        solver=flags.solver,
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
