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
from .blur.proposals import shakes
from .blur.pyramid import Pyramid
from .blur.together import Search, run_together
from .candidates import Candidate, Estimate
from .field.lens import lens_field
from .field.streaks import streak_fields
from .field.turn import turning_fields
from .given import Given
from .observation import clipping_levels
from .shortlist import Audition, Score, best, survivors
from .subject import subject_odds
from .valid import without_foreign

Progress = Callable[[float], None]

SMALLEST_SIDE, SMALLEST_FIELD = 24, 160  # pixels
# Log odds of a sharp subject: from which nothing is tried, and from which only a shake or an exact fit is undone.
LIKELY_SHARP, MAYBE_SHARP = 0.0, -1.5
LEAST_GAIN, LEAST_ADDED = 0.25, 0.1  # in dB: of the main candidate, and of each further one
MOST_CANDIDATES = 3
RADII = (1.5, 2.2, 3.1, 4.4, 6.2, 8.8)  # of disks, √2 apart
DEPTH_ERROR = 0.05
GENTLE = 2.5  # a factor on the strength
SHARP = "it is sharp, or has a sharp subject; --blur defocus undoes depth of field, --region a subject that moved"
FLAT = "it is too small or too blank to tell"
NOTHING_HELPED = (
    "nothing that was tried made it better; --blur shake or --blur disk:RADIUS insists, --region tries a part"
)


@torch.no_grad()
def estimated_blurs(batch: Tensor, given: Given, progress: Progress, kernel_alone: bool = False) -> list[Estimate]:
    """With `kernel_alone`, only `Estimate.kernel` counts, which spares work."""
    searches = []
    for n, clipping in enumerate(clipping_levels(batch, given)):
        one, shown = slice(n, n + 1), (lambda share: None) if n else progress
        searches.append(_search(batch[one], selected(given, one), clipping, shown, kernel_alone))
    return [one._replace(kernel=arrays.unit_sum(one.kernel.to(given.strength))) for one in run_together(searches)]


def _search(
    picture: Tensor, given: Given, clipping: float | None, progress: Progress, kernel_alone: bool
) -> Search[Estimate]:
    # Stars are counts from a sensor. Eight bits have been through a tone curve, and take the usual way.
    if given.blur == "stars" or (given.blur == "auto" and picture.dtype != torch.uint8):
        valid = None if given.valid is None else given.valid[0]
        if (kernel := stars.star_kernel(picture[0], valid, clipping, insist=given.blur == "stars")) is not None:
            return Estimate(kernel, (Candidate(kernel, "stars", "the blur of its stars"),))
    valid, device = without_foreign(picture, given.valid, None, [clipping], given.strength)[0], given.strength.device
    pyramid = Pyramid(picture, valid, None if given.linear is False else given.tone, clipping, device)
    if min(pyramid.shape(0)) < SMALLEST_SIDE or pyramid.is_flat:
        return _unchanged(FLAT)
    odds = subject_odds(picture, valid, pyramid) if given.blur == "auto" and not given.is_subject else -math.inf
    if odds > LIKELY_SHARP:
        return _unchanged(SHARP)
    audition = Audition(picture, valid, given, clipping)
    if given.blur == "shake":
        shake = best(audition.in_best_tone((yield from shakes(pyramid, progress)))).candidate
        return Estimate(shake.kernel, (shake,))

    if given.blur == "defocus":
        return _every_depth(audition, (yield from parametric.fitted_blurs(pyramid)))

    scores = yield from _single_kernels(pyramid, audition, progress)
    single = best(scores)
    if kernel_alone and _helps(single, scores, odds):
        return Estimate(single.candidate.kernel)
    if single.trust < AGREEMENT and not single.candidate.is_exact:
        scores += _fields(pyramid, audition, [one for one in scores if one.candidate.name == "shake"])
    if not _helps(leader := best(scores), scores, odds):
        return _unchanged(SHARP if odds > MAYBE_SHARP else NOTHING_HELPED)
    if leader.trust < AGREEMENT:
        scores += audition.scores([leader.candidate._replace(gentleness=GENTLE)])
    rivals = survivors(leader, scores, LEAST_ADDED, MOST_CANDIDATES - 1)
    kernel = (single if _helps(single, scores, odds) else leader).candidate.kernel
    return Estimate(kernel, tuple(one.candidate for one in (leader, *rivals)), is_judged=True)


def _single_kernels(pyramid: Pyramid, audition: Audition, progress: Progress) -> Search[list[Score]]:
    scores = audition.in_best_tone((yield from parametric.fitted_blurs(pyramid)))
    if scores and best(scores).candidate.is_exact and best(scores).gain > LEAST_GAIN:
        return scores
    scores += audition.in_best_tone((yield from shakes(pyramid, progress)))
    return scores if best(scores).trust >= AGREEMENT else scores + audition.scores(_disks()[1:4])


def _fields(pyramid: Pyramid, audition: Audition, shaken: Sequence[Score]) -> list[Score]:
    if min(pyramid.shape(0)) < SMALLEST_FIELD:
        return []
    fields = [Candidate.of_field(grid, is_shake=False) for grid in [lens_field(pyramid)] if grid is not None]
    if shaken:
        grids = turning_fields(pyramid, best(shaken).candidate.kernel) + streak_fields(pyramid)
        fields += [Candidate.of_field(grid, is_shake=True) for grid in grids]
    return audition.scores(fields)


def _every_depth(audition: Audition, fitted: Sequence[Candidate]) -> Estimate:
    """All disks go on, since a few crops do not show every depth. Other depths fill a disk's zeros, as an error would."""
    fits = [one for one in fitted if one.is_round]
    scores = audition.in_best_tone(fits) + audition.scores([one._replace(kernel_error=DEPTH_ERROR) for one in _disks()])
    leader = best(scores)
    others = [one.candidate for one in scores[len(fits) :] if one is not leader]
    return Estimate(leader.candidate.kernel, (leader.candidate, *others), is_judged=True)


def _disks() -> list[Candidate]:
    return [Candidate.of(Spec("disk", (radius,))) for radius in RADII]


def _helps(score: Score, scores: Sequence[Score], odds: float) -> bool:
    return score.gain > LEAST_GAIN and (
        odds <= MAYBE_SHARP or score.candidate.is_exact or _is_no_softness(score, scores)
    )


def _is_no_softness(score: Score, scores: Sequence[Score]) -> bool:
    """Whether it gains far more than any round blur, which would undo a soft background just as well."""
    return score.gain > LEAST_GAIN + 1.5 * max((one.gain for one in scores if one.candidate.is_round), default=0)


def _unchanged(advice: str) -> Estimate:
    return Estimate(torch.ones(1, 1), advice=advice)
