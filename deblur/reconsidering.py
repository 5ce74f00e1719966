"""Under a kernel that the user gave: what else befell a picture, and is that kernel quite right?

Each test would fire on the cases of those before it, so their order matters: pixels, then the kernel, then the tones.
"""

from dataclasses import replace

import torch

from .engine.mending import Flaws, mended
from .engine.options import Options
from .estimate.blur.variants import MISFIT, best_variant
from .estimate.input import Input
from .estimate.pixels.flaws import flickers, spoiling_of
from .estimate.pixels.tone import best_curve, blurred_in_light
from .estimate.search.sharpening import gentler
from .plan import Plan

STRIPED = "its rows or columns each have an offset, which is taken off; --exact skips this"
UNEVEN = "some parts are noisier than the rest, and count for less; --exact skips this"
FLICKERS = "its planes were lit unevenly, and are evened out; --exact skips this"
COMBED = "warning: its odd and even rows lie apart, as in interlaced video; align them first"
CURVED = (
    "a tone curve or a stretch seems to have come after the blur, so the solve is done without it; --exact skips this"
)


@torch.no_grad()
def reconsidered(source: Input, plan: Plan, options: Options) -> Plan:
    """For one picture. Ink is spared, and so are flat floats, whose solve is quicker than the tests."""
    (given,), notes = plan.models, plan.notes
    if source.pixels.ndim == 5 and flickers(source, given.kernel):
        return replace(plan, flaws=Flaws(flickers=True), notes=(*notes, FLICKERS))
    if source.pixels.ndim == 5 or source.white is None:
        return plan
    added, flaws, is_crushed, is_combed = spoiling_of(source, given.kernel, given.clipping)
    valid = plan.valid if added is None else ~added if plan.valid is None else plan.valid & ~added
    pixels = source.pixels if flaws is None else mended(source.pixels, valid, given.kernel, flaws)
    model = given._replace(clips_at_black=is_crushed)
    notes += () if flaws is None else (STRIPED if flaws.stripes else UNEVEN,)

    known = valid if not is_crushed else (pixels != 0) if valid is None else (pixels != 0) & valid
    kernel, doubt = given.kernel, COMBED * is_combed
    if not (doubt or kernel.requires_grad):
        kernel, doubt = best_variant(pixels, known, given.clipping, kernel)

    curve = None
    if options.linear is None and not options.is_users_own and doubt != MISFIT:
        curve = best_curve(pixels, valid, kernel, source.tone, given.clipping)
        if curve or is_crushed:  # a crushed 0 is no longer that of the light
            model, notes = model._replace(tone=curve), notes + (CURVED,) * bool(curve)
        elif kernel is not given.kernel or known is not plan.valid or flaws is not None:
            (is_linear,) = blurred_in_light(pixels, known, kernel, source.tone, [given.clipping])
            model = model._replace(tone=source.tone if is_linear else None)
    if not (curve or doubt or flaws or options.is_users_own) and known is plan.valid:
        kernel, doubt = gentler(source, model)

    reported = plan.kernel if kernel is given.kernel else kernel[(0,) * (kernel.ndim - plan.kernel.ndim)]
    models, notes = (model._replace(kernel=kernel),), notes + (doubt,) * bool(doubt)
    return replace(plan, models=models, kernel=reported, notes=notes, valid=valid, flaws=flaws)
