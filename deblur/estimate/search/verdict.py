"""The blurs that one photograph may have: none if it is sharp. Else several are proposed, and the judge weeds them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch

from ...engine.coarse_to_fine import LARGE
from ...engine.tiles import Progress, part_of
from ...judge.mixing import AGREEMENT
from ...kernels.specs import Spec
from ..blur.candidates import GENTLE, Candidate, Estimate
from ..blur.colours import CONVINCING, blur_by_colour
from ..blur.parametric import fitted_blurs
from ..blur.proposals import shakes
from ..blur.pyramid import Pyramid
from ..field.lens import lens_field
from ..field.streaks import streak_fields
from ..field.turn import turning_fields
from ..given import Given
from .scoring import Score, Scorer, best, survivors
from .subject import subject_odds

SMALLEST_FIELD = 300  # pixels a side
# From these log odds of a sharp subject on, a blur that may be mere softness must gain this many dB more for each unit.
MAYBE_SHARP, SOFTNESS_PRICE = -4.0, 0.7
SHARP_ODDS, SHARPNESS_PRICE = 1.0, 2.0  # past even odds, any blur must; and past these, none is sought
LIKELY, GREAT_GAIN = 0.75, 3.0  # a confidence and a gain in dB, which a wrong blur rarely reaches together
UNRIVALLED = 1.3  # the spectrum's support, in dB, past which no shake is tried
LEAST_GAIN, LEAST_ADDED = 0.25, 0.1  # in dB: of the main candidate, and of each further one
MOST_CANDIDATES = 3
CLEAR_GAIN, ENLARGEMENTS = 1.5, (1.9, 2.9)
RADII = (1.5, 2.2, 3.1, 4.4, 6.2, 8.8)  # of disks, √2 apart
DEPTH_ERROR = 0.05  # of a disk, as `Candidate.kernel_error`: the other depths fill its zeros
SHARP = "it is sharp, or has a sharp subject; --blur defocus undoes depth of field, --region a subject that moved"
FLAT = "it is too small or too blank to tell"
NOTHING_HELPED = "nothing that was tried made it better"
WHAT_TO_TRY = "if it is blurred, --blur shake or --blur disk:RADIUS insists on a blur, and --region tries one part"


class Case(NamedTuple):
    """A picture that may be blurred."""

    pyramid: Pyramid
    given: Given
    scorer: Scorer
    odds: float  # the log odds of a sharp subject


def case_of(pyramid: Pyramid, given: Given) -> Case | Estimate:
    """An estimate, where there is nothing to search for."""
    odds = subject_odds(pyramid) if given.blur == "auto" and not given.is_subject else -math.inf
    if odds > SHARP_ODDS:
        return unchanged(SHARP)
    scorer = Scorer(pyramid.picture, pyramid.valid, given, pyramid.clipping)
    return unchanged(FLAT) if given.blur == "auto" and scorer.is_blank else Case(pyramid, given, scorer, odds)


def search(pictures: Sequence[Case | Estimate], progress: Progress, kernel_alone: bool) -> list[Estimate]:
    """For pictures of one batch. With `kernel_alone`, only `Estimate.kernel` counts, which spares work."""
    cases = [one for one in pictures if isinstance(one, Case)]
    found = iter(_estimates(cases, progress, kernel_alone) if cases else ())
    return [next(found) if isinstance(one, Case) else one for one in pictures]


def _estimates(cases: list[Case], progress: Progress, kernel_alone: bool) -> list[Estimate]:
    pyramids, scorers, blur = [one.pyramid for one in cases], [one.scorer for one in cases], cases[0].given.blur
    if blur == "shake":
        leaders = [best(scores).candidate for scores in map(Scorer.in_best_tone, scorers, shakes(pyramids, progress))]
        return [Estimate(one.kernel, (one,)) for one in leaders]
    if blur == "defocus":
        return list(map(_every_depth, scorers, fitted_blurs(pyramids)))
    found = []
    for n, scores in enumerate(_single_kernels(cases, part_of(progress, 0, 2))):
        progress((1 + n / len(cases)) / 2)
        found.append(_verdict(cases[n], scores, kernel_alone))
    return found


def _verdict(case: Case, scores: list[Score], kernel_alone: bool) -> Estimate:
    """From the scores of single kernels. Where those leave doubt, fields and other solves are tried too."""
    pyramid, given, scorer, odds = case
    single_helps = _helps(single := best(scores), scores, odds)
    if kernel_alone and single_helps:
        return Estimate(single.candidate.kernel)
    is_round = any(one.candidate.is_round and one.candidate.support > CONVINCING for one in scores)
    if single_helps and is_round and (by_colour := blur_by_colour(pyramid.channels())) is not None:
        return Estimate(single.candidate.kernel, (by_colour,), is_judged=True)
    may_have_lamps = given.white is not None  # ratios of light need a known black
    is_sure = single.confidence >= AGREEMENT or (_is_plainly_right(single) and math.prod(pyramid.shape(0)) >= LARGE)
    may_vary = not is_sure or single.candidate.name.startswith("gaussian")
    if may_vary and min(pyramid.shape(0)) >= SMALLEST_FIELD:
        # Gains at different sizes cannot be compared, so a likely single kernel sets the size.
        fields = scorer.scores(_fields(pyramid, scores, may_have_lamps), single.level * (single.confidence > LIKELY))
        # In a sharp picture the marks are the scene's own, and the judge likes them shrunk to points.
        scores += [
            one for one in fields if not one.candidate.has_lamps or one.merit > min(GREAT_GAIN, odds - MAYBE_SHARP)
        ]
    tried, scores = scores, _with_other_solves(scorer, scores, may_have_lamps)
    if not _helps(leader := best(scores), tried + scores, odds):
        return unchanged(NOTHING_HELPED)._replace(notes=(WHAT_TO_TRY,))
    leader = leader._replace(candidate=leader.candidate.trusted()) if _is_trusted(leader) else leader
    chosen = tuple(one.candidate for one in (leader, *survivors(leader, scores, LEAST_ADDED, MOST_CANDIDATES - 1)))
    return Estimate((single if single_helps else leader).candidate.kernel, chosen, True, not _is_plainly_right(leader))


def _single_kernels(cases: list[Case], progress: Progress) -> list[list[Score]]:
    scores = list(map(_named_kernels, cases, fitted_blurs([one.pyramid for one in cases])))
    open_ones = [n for n, own in enumerate(scores) if not _is_unrivalled(own)]
    for n, found in zip(open_ones, shakes([cases[n].pyramid for n in open_ones], progress), strict=True):
        scores[n] += cases[n].scorer.in_best_tone(found)
        if not (best(scores[n]).confidence >= AGREEMENT or best(scores[n]).candidate.is_exact):
            scores[n] += cases[n].scorer.scores(_disks()[1:4])
    return scores


def _named_kernels(case: Case, fitted: list[Candidate]) -> list[Score]:
    scores = case.scorer.in_best_tone(fitted)
    if scores and best(scores).confidence >= AGREEMENT and best(scores).gain > CLEAR_GAIN:
        return scores
    support = max((one.candidate.support for one in scores), default=0)
    enlarged = case.scorer.in_best_tone(_of_enlargement(case.pyramid, support))
    return scores + [one for one in enlarged if one.confidence > LIKELY]


def _is_unrivalled(scores: list[Score]) -> bool:
    return bool(scores) and best(scores).candidate.support > UNRIVALLED and best(scores).gain > LEAST_GAIN


def _of_enlargement(pyramid: Pyramid, support: float) -> list[Candidate]:
    """Enlarging empties the high frequencies, which passes for more blur. A copy near the first size shows the truth.

    The supports of different copies cannot be compared, so with that of the full size it is the judge who decides.
    """
    copies = (fitted_blurs([pyramid], zoom)[0] for zoom in ENLARGEMENTS if min(pyramid.shape(0)) > 96 * zoom)
    return [fits[0]._replace(support=support) for fits in copies if fits and fits[0].is_exact]


def _fields(pyramid: Pyramid, singles: Sequence[Score], may_have_lamps: bool) -> list[Candidate]:
    leader, fields = best(singles).candidate, []
    if (grid := lens_field(pyramid)) is not None:
        # It explains the spectrum at least as well as one Gaussian.
        support = max(
            (one.candidate.support for one in singles if one.candidate.name.startswith("gaussian")), default=0
        )
        fields.append(Candidate.of_field(grid, is_shake=False)._replace(support=support, in_light=leader.in_light))
    if not leader.is_exact:
        hint = best([one for one in singles if one.candidate.name == "shake"] or singles).candidate.kernel
        # The spectrum cannot tell a path from its mirror image, and soft edges hardly can.
        turns = [way for one in turning_fields(pyramid, hint) for way in (one, one.flip(2, 3))]
        fields += [Candidate.of_field(one, is_shake=True) for one in turns]
        streaks = [Candidate.of_field(one, is_shake=True) for one in streak_fields(pyramid)]
        fields += [one.for_lamps() if may_have_lamps else one for one in streaks]
    return fields


def _with_other_solves(scorer: Scorer, scores: list[Score], may_have_lamps: bool) -> list[Score]:
    """The best blurs again, solved in ways that mind their errors less."""
    usual = best([one for one in scores if not one.candidate.has_lamps])
    if may_have_lamps and (usual.confidence < AGREEMENT or usual.candidate.strength_factor == GENTLE):
        scores = scores + scorer.scores([usual.candidate.for_lamps()], usual.level)
        if (
            best(scores) is usual
            and usual.confidence < min(LIKELY, scores[-1].confidence)
            and usual.candidate.kernel_error
        ):
            return scores[-1:]  # under so poor a kernel, what the judge keeps of the usual solve is blotchy
    leader = best(scores)
    plain = usual if leader.candidate.kernel is usual.candidate.kernel else leader
    if plain.candidate.has_lamps or (plain.candidate.strength_factor < GENTLE and not _is_trusted(leader)):
        return scores + scorer.scores([leader.candidate.gentle()], leader.level)
    return scores


def _every_depth(scorer: Scorer, fitted: Sequence[Candidate]) -> Estimate:
    """All disks go on, since a few crops do not show every depth."""
    fits = [one for one in fitted if one.is_round]
    scores = scorer.in_best_tone(fits) + scorer.scores([one._replace(kernel_error=DEPTH_ERROR) for one in _disks()])
    leader = best(scores)
    others = [one.candidate for one in scores[len(fits) :] if one is not leader]
    return Estimate(leader.candidate.kernel, (leader.candidate, *others), is_judged=True)


def _disks() -> list[Candidate]:
    return [Candidate.of(Spec("disk", (radius,))) for radius in RADII]


def _is_plainly_right(score: Score) -> bool:
    return score.confidence > LIKELY and score.gain > GREAT_GAIN


def _is_trusted(score: Score) -> bool:
    is_one_plain_kernel = score.candidate.grid is None and not score.candidate.has_lamps
    return score.confidence >= AGREEMENT or (is_one_plain_kernel and _is_plainly_right(score))


def _helps(score: Score, scores: Sequence[Score], odds: float) -> bool:
    """A shake that gains far more than any round blur is no lens's softness, and no soft background."""
    as_softness = 1.5 * max((one.gain for one in scores if one.candidate.is_round), default=0)
    price = 0 if score.candidate.is_exact else min(as_softness, SOFTNESS_PRICE * (odds - MAYBE_SHARP))
    return score.gain > LEAST_GAIN + max(price, 0) + SHARPNESS_PRICE * max(odds, 0)


def unchanged(advice: str) -> Estimate:
    return Estimate(torch.ones(1, 1), advice=advice)
