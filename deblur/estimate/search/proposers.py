"""The proposers, from the cheapest to the dearest. Each adds its scored candidates to the searches that want it."""

import math
from collections.abc import Callable, Sequence

from ...engine.coarse_to_fine import LARGE
from ...engine.inequality import Progress
from ...judge.mixing import AGREEMENT, Blend
from ...kernels.specs import Spec
from ..blur.candidates import Candidate
from ..blur.colours import CONVINCING, blur_by_colour
from ..blur.parametric import fitted_blurs
from ..blur.proposals import shakes
from ..field.lens import lens_field
from ..field.streaks import streak_fields
from ..field.turn import turning_fields
from .scoring import Score, best
from .state import GREAT_GAIN, LEAST_GAIN, LIKELY, MAYBE_SHARP, Search, is_plainly_right
from .verdict import verdict

SMALLEST_FIELD = 300  # pixels a side
UNRIVALLED = 1.3  # the spectrum's support, in dB, past which no shake is tried
CLEAR_GAIN, ENLARGEMENTS = 1.5, (1.9, 2.9)
RADII = (1.5, 2.2, 3.1, 4.4, 6.2, 8.8)  # of disks, √2 apart
DEPTH_ERROR = 0.05  # of a disk, as `Candidate.kernel_error`: the other depths fill its zeros

Proposer = Callable[[list[Search]], list[list[Score]]]  # for pictures of one size


def searched(searches: list[Search], sought: str, progress: Progress, single: bool) -> list[list[Candidate]]:
    """Each picture's candidates, the main one first. With `single`, only one kernel is wanted."""
    if sought == "shake":
        return [[best(scores).candidate] for scores in free_form(searches)]
    if sought == "defocus":
        return list(map(_every_depth, searches, fitted_blurs([one.pyramid for one in searches])))

    def run(proposer: Proposer, wanting: list[Search]) -> None:
        for search, scores in zip(wanting, proposer(wanting), strict=True):
            search.scores += scores

    run(named, searches)
    run(enlarged, [one for one in searches if not _is_clear(one)])
    run(free_form, rivalled := [one for one in searches if not _is_unrivalled(one)])
    run(disks, [one for one in rivalled if not (one.leader.confidence >= AGREEMENT or one.leader.candidate.is_exact)])
    found = []
    for search in searches:
        progress(0.5)
        leader = search.leader
        stand_in = leader.candidate.kernel if search.helps(leader) else None
        is_round = any(one.candidate.is_round and one.candidate.support > CONVINCING for one in search.scores)
        if stand_in is not None and single:
            found.append([leader.candidate])
        elif stand_in is not None and is_round and (colours := blur_by_colour(search.pyramid.channels())):
            found.append([colours._replace(stand_in=stand_in, blend=Blend.of(is_exact=True))])
        else:
            search.scores += fields(search) if _may_vary(search) else []
            found.append(verdict(search, stand_in))
    return found


def named(searches: list[Search]) -> list[list[Score]]:
    fits = fitted_blurs([one.pyramid for one in searches])
    return [search.scorer.in_best_tone(own) for search, own in zip(searches, fits, strict=True)]


def enlarged(searches: list[Search]) -> list[list[Score]]:
    """Enlarging empties the high frequencies, which passes for more blur. A copy near the first size shows the truth.

    The supports of different copies cannot be compared, so with that of the full size it is the judge who decides.
    """
    found = []
    for search in searches:
        pyramid, support = search.pyramid, max((one.candidate.support for one in search.scores), default=0)
        copies = (fitted_blurs([pyramid], zoom)[0] for zoom in ENLARGEMENTS if min(pyramid.shape(0)) > 96 * zoom)
        exact = [fits[0]._replace(support=support) for fits in copies if fits and fits[0].is_exact]
        found.append([one for one in search.scorer.in_best_tone(exact) if one.confidence > LIKELY])
    return found


def free_form(searches: list[Search]) -> list[list[Score]]:
    found = shakes([one.pyramid for one in searches], lambda share: None)
    return [search.scorer.in_best_tone(own) for search, own in zip(searches, found, strict=True)]


def disks(searches: list[Search]) -> list[list[Score]]:
    return [search.scorer.scores(_disks()[1:4]) for search in searches]


def fields(search: Search) -> list[Score]:
    pyramid, singles, leader, found = search.pyramid, search.scores, search.leader, []
    if (grid := lens_field(pyramid)) is not None:
        # It explains the spectrum at least as well as one Gaussian.
        support = max((one.candidate.support for one in singles if one.candidate.family == "gaussian"), default=0)
        found.append(Candidate.of_lens(grid)._replace(support=support, in_light=leader.candidate.in_light))
    if not leader.candidate.is_exact:
        hint = best([one for one in singles if one.candidate.family == "shake"] or singles).candidate.kernel
        # The spectrum cannot tell a path from its mirror image, and soft edges hardly can.
        found += [Candidate.of_turn(way) for one in turning_fields(pyramid, hint) for way in (one, one.flip(2, 3))]
        streaks = map(Candidate.of_turn, streak_fields(pyramid))
        found += [one.for_highlights() if search.scorer.knows_black else one for one in streaks]
    # Gains at different sizes cannot be compared, so a likely single kernel sets the size.
    scores = search.scorer.scores(found, leader.level * (leader.confidence > LIKELY))
    # In a sharp picture the marks are the scene's own, and the judge likes them shrunk to points.
    least = min(GREAT_GAIN, search.odds - MAYBE_SHARP)
    return [one for one in scores if one.candidate.fidelity != "log" or one.merit > least]


def _is_clear(search: Search) -> bool:
    return bool(search.scores) and search.leader.confidence >= AGREEMENT and search.leader.gain > CLEAR_GAIN


def _is_unrivalled(search: Search) -> bool:
    return bool(search.scores) and search.leader.candidate.support > UNRIVALLED and search.leader.gain > LEAST_GAIN


def _may_vary(search: Search) -> bool:
    leader, frame = search.leader, search.pyramid.shape(0)
    is_sure = leader.confidence >= AGREEMENT or (is_plainly_right(leader) and math.prod(frame) >= LARGE)
    return (not is_sure or leader.candidate.family == "gaussian") and min(frame) >= SMALLEST_FIELD


def _every_depth(search: Search, fitted: Sequence[Candidate]) -> list[Candidate]:
    """All disks go on, since a few crops do not show every depth."""
    fits = search.scorer.in_best_tone([one for one in fitted if one.is_round])
    depths = search.scorer.scores([one._replace(kernel_error=DEPTH_ERROR) for one in _disks()])
    leader = best(fits + depths)
    main = leader.candidate._replace(blend=Blend.of(leader.candidate.is_exact))
    return [main, *(one.candidate for one in depths if one is not leader)]


def _disks() -> list[Candidate]:
    return [Candidate.of(Spec("disk", (radius,))) for radius in RADII]
