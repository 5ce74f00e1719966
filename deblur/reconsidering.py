"""With the blur known: what else befell a picture, and is a kernel that the user gave quite right?

Each test would fire on the cases of those before it, so their order matters: pixels, then the kernel, then the tones.
"""

from dataclasses import replace

import torch
from torch import Tensor

from .engine.mending import Flaws, mended
from .engine.model import Model, selected
from .engine.options import Options
from .estimate.blur.candidates import Candidate
from .estimate.blur.glance import is_doubted
from .estimate.blur.stars import is_deep_sky
from .estimate.blur.variants import MISFIT, best_variant
from .estimate.input import Input
from .estimate.pixels.channels import are_unlike
from .estimate.pixels.flaws import flickers, spoiling_of
from .estimate.pixels.glare import grey_of, may_glare
from .estimate.pixels.outliers import is_suspect_under, suspects, without_outliers
from .estimate.pixels.tone import may_be_stretched, tone_of
from .estimate.search.sharpening import RINGS, gentler
from .judge.mixing import Blend
from .plan import Plan
from .tensors.colour import ToneCurve
from .tensors.patches import SMALLEST_SIDE

OUTLIERS = "sharp pixels (a border, a stamp or hot pixels) are left as they are"
STRIPED = "its rows or columns each have an offset, which is taken off; --exact skips this"
UNEVEN = "some parts are noisier than the rest, and count for less; --exact skips this"
FLICKERS = "its planes were lit unevenly, and are evened out; --exact skips this"
UNCOMBED = "its odd and even rows lie apart, as in interlaced video, and are moved together; --exact skips this"
COMBED = "warning: its odd and even rows lie apart, as in interlaced video; align them first"
CURVED = (
    "a tone curve or a stretch seems to have come after the blur, so the solve is done without it; --exact skips this"
)


@torch.no_grad()
def reconsidered(source: Input, plans: list[Plan], options: Options, main: Candidate) -> list[Plan]:
    count, is_flat = len(plans), source.pixels.ndim == 4
    is_given = main.family == "given" and main.grid is None
    doubted = suspected = [True] * count
    if is_given and is_flat and source.white is None and min(source.pixels.shape[2:]) >= SMALLEST_SIDE:
        doubted, suspected = _glance(source, main.model(source, None).kernel)
    may_split = source.pixels.shape[1] > 1 and not (options.is_users_own or all(plan.splits_channels for plan in plans))
    unlike, found = are_unlike(source.pixels, source.valid) if may_split else [False] * count, []
    for n, plan in enumerate(plans):
        own = selected(source, slice(n, n + 1))._replace(valid=plan.valid)
        if not is_flat:
            plan = _of_volume(own, plan) if is_given else plan
        elif not is_given:
            plan = _under_guess(own, plan, options, main)
        elif doubted[n] or suspected[n]:
            plan = _under_given(own, plan, options, doubted[n])
        if plan.valid is not own.valid:
            plan = replace(plan, notes=(*plan.notes, f"{_count(plan.valid, own.valid):,} {OUTLIERS}"))
            unlike[n] = may_split and are_unlike(own.pixels, plan.valid)[0]
        found.append(replace(plan, splits_channels=True) if unlike[n] else plan)
    return found


def _glance(source: Input, kernel: Tensor) -> tuple[list[bool], list[bool]]:
    """The solve of floats is quicker than the tests. So whose kernel is in doubt, and whose pixels?"""
    grey = grey_of(source.pixels, source.valid, source.like)
    glares, stretched = may_glare(grey), may_be_stretched(source.pixels.to(source.like.dtype)).tolist()
    return is_doubted(grey, kernel, glares), [
        stretched[n] or (may_be and is_suspect_under(grey[n : n + 1], selected(kernel, slice(n, n + 1))))
        for n, may_be in enumerate(suspects(grey, glares=glares).tolist())
    ]


def _count(kept: Tensor | None, given: Tensor | None) -> int:
    """Of the pixels that were data, and no longer are."""
    return 0 if kept is None else int((~kept if given is None else given & ~kept).any(1).sum())


def _of_volume(source: Input, plan: Plan) -> Plan:
    (given,) = plan.models
    if flickers(source, given.kernel):
        return replace(plan, flaws=Flaws(flickers=True), notes=(*plan.notes, FLICKERS))
    return plan


def _under_guess(source: Input, plan: Plan, options: Options, main: Candidate) -> Plan:
    """The blur stays as it is."""
    model, *others = plan.models
    is_sure = plan.grid is None and main.family == "given"
    valid = without_outliers(source, model.kernel if plan.grid is None else None, model.clipping, is_sure)
    if options.linear is None and main.in_light is None:
        model = model._replace(tone=tone_of(source._replace(valid=valid), model.field or model.kernel, model.clipping))
    return replace(plan, models=(model, *others), valid=valid)


def _under_given(source: Input, plan: Plan, options: Options, doubts_kernel: bool) -> Plan:
    (given,) = plan.models
    valid, flaws, is_crushed, is_combed = spoiling_of(source, given.kernel, given.clipping)
    pixels = source.pixels if flaws is None else mended(source.pixels, valid, given.kernel, flaws)

    known = valid if not is_crushed else (pixels != 0) if valid is None else (pixels != 0) & valid
    kernel, doubt = given.kernel, COMBED * is_combed
    if doubts_kernel and not (doubt or kernel.requires_grad):
        kernel, doubt = best_variant(pixels, known, given.clipping, kernel)

    tone, cause = given.tone, "" if flaws is None else STRIPED if flaws.stripes else UNCOMBED if flaws.comb else UNEVEN
    if options.linear is None:
        seen = source._replace(pixels=source.pixels if cause == UNEVEN else pixels, valid=valid)
        tone = tone_of(seen, kernel, given.clipping, may_bend=doubt not in (MISFIT, COMBED))
    is_curved = tone is not None and tone.bend is not None
    if tone is not None and is_curved and cause in ("", UNEVEN):  # uneven noise, and most jumps, are the curve's doing
        flaws, cause = None, ""
        valid = valid if valid is source.valid else _valid_in_light(source, given._replace(kernel=kernel), tone)
    # A crushed 0 is no longer that of the light.
    model = given._replace(
        tone=tone if is_curved or options.linear or not is_crushed else None, clips_at_black=is_crushed
    )
    if not (is_curved or doubt or flaws or options.is_users_own) and known is plan.valid:
        kernel, doubt = gentler(source, model)
    elif tone and is_curved and not is_crushed and is_deep_sky(pixels[0], None if valid is None else valid[0], tone):
        # The stretch would magnify the dark ring that total variation leaves round each star.
        model, plan = model._replace(fidelity="poisson", prior="points"), replace(plan, splits_channels=True)

    return replace(
        plan,
        models=(model._replace(kernel=kernel),),
        kernel=plan.kernel if kernel is given.kernel else kernel[(0,) * (kernel.ndim - plan.kernel.ndim)],
        notes=(*plan.notes, *filter(None, (cause, CURVED * is_curved, doubt))),
        valid=valid,
        flaws=flaws,
        blend={MISFIT: Blend(), RINGS: Blend(caution=1)}.get(doubt),  # so that a wrong blur does not wreck the picture
    )


def _valid_in_light(source: Input, model: Model, tone: ToneCurve) -> Tensor | None:
    clipping = model.clipping and float(tone.to_light(source.like * model.clipping))
    light = source._replace(pixels=tone.to_light(source.pixels.to(source.like.dtype)))
    return without_outliers(light, model.kernel, clipping, is_sure=True)
