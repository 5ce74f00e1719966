"""With the blur known: what else befell a picture, and is a kernel that the user gave quite right?

Each test fires on the others' cases. So the pixels come first, then the tones, then the kernel; and under a new kernel,
the first two are taken again.
"""

from dataclasses import replace
from functools import cache, partial
from operator import or_
from typing import NamedTuple

import torch
from torch import Tensor

from .engine.mending import Flaws, mended
from .engine.model import Model, selected
from .engine.options import Options
from .estimate.blur.candidates import Candidate
from .estimate.blur.glance import is_doubted
from .estimate.blur.stars import is_deep_sky
from .estimate.blur.variants import MIDDLE, best_variant
from .estimate.input import Input
from .estimate.pixels.channels import are_unlike
from .estimate.pixels.clipping import clipped_in, has_lamps
from .estimate.pixels.curve import curve_of, may_be_stretched
from .estimate.pixels.flaws import flickers, is_explained, spoiling_of
from .estimate.pixels.glare import grey_of, may_glare
from .estimate.pixels.outliers import without_outliers
from .estimate.pixels.suspicion import suspects
from .estimate.pixels.tone import tone_of
from .estimate.search.light import likelier_tone
from .estimate.search.sharpening import RINGS, borne_out, gentler
from .judge.mixing import Blend
from .plan import Plan
from .tensors.filters import local_max
from .tensors.patches import SMALLEST_SIDE, middle

OUTLIERS = "sharp pixels (a border, a stamp or hot pixels) are left as they are"
STRIPED = "its rows or columns each have an offset, which is taken off; --exact skips this"
UNEVEN = "some parts are noisier than the rest, and count for less; --exact skips this"
FLICKERS = "its planes were lit unevenly, and are evened out; --exact skips this"
UNCOMBED = "its odd and even rows lie apart, as in interlaced video, and are moved together; --exact skips this"
COMBED = "warning: its odd and even rows lie apart, as in interlaced video; align them first"
CHANGED = "the given blur does not seem to fit as it is, so it is {}; --exact keeps it"
MISFIT = (
    "warning: the given blur does not seem to fit this picture, so it is undone only where that helps; "
    "try without it, or insist with --exact"
)
CURVED = (
    "a tone curve or a stretch seems to have come after the blur, so the solve is done without it; --exact skips this"
)


class Findings(NamedTuple):
    seen: Input  # with its mask, and with stripes or a comb mended
    model: Model
    flaws: Flaws | None
    notes: tuple[str, ...]
    blend: Blend | None = None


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
        elif (doubted[n] or suspected[n]) and not is_explained(own, plan.models[0].kernel):
            plan = _under_given(own, plan, options, doubted[n])
        if plan.valid is not own.valid:
            plan = replace(plan, notes=(*plan.notes, f"{_count(plan.valid, own.valid):,} {OUTLIERS}"))
            unlike[n] = may_split and are_unlike(own.pixels, plan.valid)[0]
        found.append(replace(plan, splits_channels=True) if unlike[n] else plan)
    return found


@torch.inference_mode()
def _glance(source: Input, kernel: Tensor) -> tuple[list[bool], list[bool]]:
    """The solve of floats is quicker than the tests. So whose kernel is in doubt, and whose pixels?"""
    grey = grey_of(source.pixels, source.valid, source.like)
    glares, stretched = may_glare(grey), may_be_stretched(source.pixels.to(source.like.dtype)).tolist()
    return is_doubted(grey, kernel, glares), list(map(or_, stretched, suspects(grey, kernel, glares)))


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
    found = _findings(source, given, options)
    if doubts_kernel and not (COMBED in found.notes or given.kernel.requires_grad):
        found = _second_guess(source, found, options)
    model, kernel = found.model, found.model.kernel
    if model.tone and CURVED in found.notes and not model.clips_at_black and is_deep_sky(found.seen, model.tone):
        # The stretch would magnify the dark ring that total variation leaves round each star.
        model, plan = model._replace(fidelity="poisson", prior="points"), replace(plan, splits_channels=True)
    return replace(
        plan,
        models=(model,),
        kernel=plan.kernel if kernel is given.kernel else kernel[(0,) * (kernel.ndim - plan.kernel.ndim)],
        notes=plan.notes + found.notes,
        valid=found.seen.valid,
        flaws=found.flaws,
        blend=found.blend,
    )


def _findings(source: Input, model: Model, options: Options) -> Findings:
    """The pixels and the tones, under the model's kernel."""
    kernel, tone, curve = model.kernel, model.tone, None
    valid, flaws, is_crushed, is_combed = spoiling_of(source, kernel, model.clipping)
    is_mended = flaws is not None and flaws.weights is None
    pixels = mended(source.pixels, valid, kernel, flaws) if flaws and is_mended else source.pixels
    seen = source._replace(pixels=pixels, valid=valid)
    if options.linear is None:
        tone = likelier_tone(seen, model, is_crushed)
        is_crushed &= tone is None
        curve = None if is_combed else curve_of(seen, kernel, model.clipping, tone)
    model = model._replace(tone=curve or tone, clips_at_black=is_crushed, has_lamps=has_lamps(seen, model.clipping))
    if curve and not is_mended:  # uneven noise, and most jumps, are the curve's doing
        flaws = None
        if valid is not source.valid:
            light, clipping = _in_light(source, model)
            valid = without_outliers(light, kernel, clipping, is_sure=True)
    cause = "" if flaws is None else STRIPED if flaws.stripes else UNCOMBED if flaws.comb else UNEVEN
    notes = filter(None, (cause, COMBED * is_combed, CURVED * bool(curve)))
    return Findings(source._replace(pixels=pixels, valid=valid), model, flaws, tuple(notes))


def _second_guess(source: Input, found: Findings, options: Options) -> Findings:
    """Slight evidence against a kernel counts only where nothing else is amiss."""

    def is_clean(one: Findings) -> bool:
        return one.seen.valid is source.valid and not (one.notes or one.model.clips_at_black)

    seen, model = found.seen, found.model
    seen = _without(seen, seen.pixels == 0) if model.clips_at_black else seen
    reach = max(model.kernel.shape) // 2
    lamps = local_max(clipped_in(seen.pixels, model.clipping), reach) if model.has_lamps else None
    has_outliers = found.seen.valid is not source.valid
    seen = _without(seen, lamps)
    seen = seen._replace(pixels=middle(seen.pixels, MIDDLE), valid=middle(seen.valid, MIDDLE))
    variant = best_variant(*_in_light(seen, model), model.kernel, has_outliers)
    is_slight = variant is None or variant.evidence <= 1
    if is_slight and is_clean(found) and not options.is_users_own:
        kernel, doubt = gentler(_without(source, lamps), model)
        if doubt:
            blend = Blend(caution=1) if doubt == RINGS else None
            return found._replace(model=model._replace(kernel=kernel), notes=(doubt,), blend=blend)
    if variant is None:
        return found
    # What was found so far may have been the wrong kernel's doing.
    again = cache(partial(_findings, source, model._replace(kernel=variant.kernel), options))
    basis = again() if variant.change and not is_clean(found) else found
    if is_slight and (model.has_lamps or not is_clean(basis)):
        if not variant.is_far or model.clips_at_black:
            return found
        variant, basis = variant._replace(change=""), found
    if (variant := borne_out(_without(basis.seen, lamps), basis.model._replace(kernel=model.kernel), variant)) is None:
        return found
    if variant.change:
        blend = Blend.of(is_exact=not is_slight, is_doubted=True) if variant.is_far or has_outliers else None
        return again()._replace(notes=(*again().notes, CHANGED.format(variant.change)), blend=blend)
    if CURVED in found.notes:
        found = _findings(source, model._replace(tone=None), replace(options, linear=False))
    return found._replace(notes=(*found.notes, MISFIT), blend=Blend())  # so that it does not wreck the picture


def _without(source: Input, hidden: Tensor | None) -> Input:
    """What is cut off has edges that the blur never touched, and would speak against the kernel."""
    if hidden is None:
        return source
    return source._replace(valid=~hidden if source.valid is None else source.valid & ~hidden)


def _in_light(source: Input, model: Model) -> tuple[Input, float | None]:
    """Without its tone curve; and the level at which that clips."""
    if model.tone is None:
        return source, model.clipping
    clipping = model.clipping and float(model.tone.to_light(source.like * model.clipping))
    return source._replace(pixels=model.tone.to_light(source.pixels.to(source.like.dtype))), clipping
