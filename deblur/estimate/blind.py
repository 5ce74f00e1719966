"""Which blurs a picture may have: none if it is sharp. Else several are proposed, and the judge weeds them."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ..engine.formation import selected
from ..judge.mixing import AGREEMENT
from ..kernels.specs import Spec
from ..tensors import arrays
from . import stars
from .blur import parametric
from .blur.proposals import shakes, short_shake
from .blur.pyramid import Pyramid
from .blur.together import Search, run_together
from .candidates import Candidate, Estimate
from .field.lens import lens_field
from .field.streaks import streak_fields
from .field.turn import turning_fields
from .given import Given
from .observation import clipping_levels
from .shortlist import Audition, Score, survivors
from .valid import without_foreign

Progress = Callable[[float], None]

SMALLEST_SIDE, SMALLEST_FIELD = 24, 160  # pixels
# Log odds of a sharp subject: from which it must be shown to gain, and from which only a short shake could explain it.
LIKELY_SHARP, PLAINLY_SHARP = 0.0, 2.0
SUBJECT_GAIN, LEAST_GAIN, LEAST_ADDED = 0.45, 0.25, 0.1  # in dB
MOST_CANDIDATES = 4
RADII = (1.5, 2.2, 3.1, 4.4, 6.2, 8.8)  # of disks, √2 apart
GENTLE = 2.5
SHARP = "it is sharp, or has a sharp subject; --blur defocus undoes depth of field, --region a subject that moved"
FLAT = "it is too small or too blank to tell"
NOTHING_HELPED = (
    "nothing that was tried made it better; --blur shake or --blur disk:RADIUS insists, and --region tries a part"
)
LOG = []


@torch.no_grad()
def estimated_blurs(batch: Tensor, given: Given, progress: Progress, kernel_alone: bool = False) -> list[Estimate]:
    """With `kernel_alone`, only `Estimate.kernel` counts, which spares work."""
    searches = [
        _search(
            batch[n : n + 1],
            selected(given, slice(n, n + 1)),
            clipping,
            (lambda share: None) if n else progress,
            kernel_alone,
        )
        for n, clipping in enumerate(clipping_levels(batch, given))
    ]
    return [one._replace(kernel=arrays.unit_sum(one.kernel.to(given.strength))) for one in run_together(searches)]


def _search(
    picture: Tensor, given: Given, clipping: float | None, progress: Progress, kernel_alone: bool
) -> Search[Estimate]:
    # Stars are counts from a sensor. Eight bits have been through a tone curve, and take the usual way.
    if given.blur == "stars" or (given.blur == "auto" and picture.dtype != torch.uint8):
        valid = None if given.valid is None else given.valid[0]
        if (kernel := stars.star_kernel(picture[0], valid, clipping, insist=given.blur == "stars")) is not None:
            return Estimate(kernel, (Candidate(kernel, "stars", "the blur of its stars"),))
    valid = without_foreign(picture, given.valid, None, [clipping], given.strength)[0]
    pyramid = Pyramid(picture, valid, None if given.linear is False else given.tone, clipping, given.strength.device)
    if min(pyramid.shape(0)) < SMALLEST_SIDE or pyramid.is_flat:
        return _unchanged(FLAT)
    audition, progress = Audition(picture, valid, given, clipping), progress
    in_light = given.linear is not False

    def scored(candidates: Sequence[Candidate]) -> list[Score]:
        return audition.scores([one._replace(in_light=in_light) for one in candidates])

    if given.blur == "shake":
        shake = _best(scored((yield from shakes(pyramid, progress)))).candidate
        return Estimate(shake.kernel, (shake._replace(in_light=None),))
    odds = audition.subject_odds() if given.blur == "auto" and not given.is_subject else -math.inf
    LOG[:] = [[odds], []]
    if odds > PLAINLY_SHARP:
        shake = (yield from short_shake(pyramid))._replace(in_light=in_light)
        LOG[0].append(audition.subject_gain(shake))
        if LOG[0][-1] < SUBJECT_GAIN:
            return _unchanged(SHARP)

    fits = yield from parametric.best_fits(pyramid)
    scores = scored([Candidate.of(fit.spec) for fit in fits])
    LOG[0] += [fits[0].loss, _best(scores).trust] if fits else []
    if given.blur != "defocus":
        scores += (shaken := scored((yield from shakes(pyramid, progress))))
        LOG[0] += [_best(shaken).trust]
    if not scores or _best(scores).trust < AGREEMENT:
        scores += scored([Candidate.of(Spec("disk", (radius,))) for radius in RADII])
        if min(pyramid.shape(0)) >= SMALLEST_FIELD:
            fields = [Candidate.of_field(grid, "a softness") for grid in [lens_field(pyramid)] if grid is not None]
            if given.blur != "defocus":
                grids = turning_fields(pyramid, _best(shaken).candidate.kernel) + streak_fields(pyramid)
                fields += [Candidate.of_field(grid, "a shake") for grid in grids]
            scores += scored(fields)
    leader = _best(scores).candidate
    tones = [False, True] if given.linear is None else [given.linear]
    variants = [leader._replace(in_light=light, gentleness=g) for light in tones for g in (1, GENTLE)]
    scores += audition.scores([one for one in variants if (one.in_light, one.gentleness) != (leader.in_light, 1)])
    LOG[1] = scores
    if _best(scores).gain < LEAST_GAIN:
        return _unchanged(NOTHING_HELPED)
    if odds > LIKELY_SHARP:
        LOG[0].append(audition.subject_gain(_best(scores).candidate))
        if LOG[0][-1] < SUBJECT_GAIN:
            return _unchanged(SHARP)
    chosen = tuple(one.candidate for one in survivors(scores, LEAST_ADDED, MOST_CANDIDATES))
    return Estimate(chosen[0].kernel, chosen, is_judged=True)


def _best(scores: Sequence[Score]) -> Score:
    return max(scores, key=lambda one: one.gain)


def _unchanged(advice: str) -> Estimate:
    return Estimate(torch.ones(1, 1), advice=advice)
