"""The proposers, in the order in which they pay. Each adds its scored candidates to the searches that are open."""

from collections.abc import Callable, Iterable, Sequence

from torch import Tensor

from ...engine.inequality import Progress
from ...judge.mixing import Blend
from ...kernels.shapes import length_of
from ...kernels.specs import Spec
from ..blur.candidates import FREEDOM, Candidate
from ..blur.colours import CONVINCING, blur_by_colour
from ..blur.parametric import fitted_blurs, wider
from ..blur.proposals import shakes
from ..field.lens import lens_field
from ..field.roll import likeliest_roll
from ..field.turn import turn_from_rest, turn_near
from .scoring import Score, best
from .state import LEAST_GAIN, LIKELY, SPOILT, Search, is_sure
from .subject import is_streaked
from .verdict import verdict

SMALLEST_FIELD = 300  # pixels a side
ENLARGEMENTS = 1.9, 2.9
ENLARGED_LENGTH = 3.0  # pixels: the least that a blur worth undoing has, once it is enlarged
WHOLLY, WIDER = 0.93, (1.1, 1.2)  # a confidence from which the judge would go further yet, and factors to try
RADII = (1.5, 2.2, 3.1, 4.4, 6.2, 8.8)  # of disks, √2 apart
# Standard errors and nats. Set by hand, over the 2.0 and 0.0 that ten good photographs with a smear reached.
SURE_TAIL, FAINT_LEAD = 2.5, 0.005
LIKELY_TAIL = 1.5  # enough in a picture that seems blurred: from there on, the survey's rolls all got the right way
FAIR = 0.7  # the confidence of a turn that a start from rest seldom beats in scripts/survey.py
DEPTH_ERROR = 0.05  # of a disk, as `Candidate.kernel_error`: the other depths fill its zeros

Proposer = Callable[[list[Search]], list[list[Score]]]  # for pictures of one size, which may share a batch


def each(propose: Callable[[Search], list[Score]]) -> Proposer:
    return lambda searches: [propose(search) for search in searches]


def named(searches: list[Search]) -> list[list[Score]]:
    fits = fitted_blurs([one.pyramid for one in searches])
    found = [
        search.scorer.in_best_tone([search.vouched(search.doubted(one)) for one in own])
        for search, own in zip(searches, fits, strict=True)
    ]
    return [
        own + _wider(search, own) + _of_enlargement(search, own) for search, own in zip(searches, found, strict=True)
    ]


def _wider(search: Search, scores: list[Score]) -> list[Score]:
    """Print and drawings have more fine detail than any photograph, so their spectrum shows too narrow a Gaussian."""
    leader = best(scores) if scores else None
    if (
        leader is None
        or leader.candidate.family != "gaussian"
        or leader.confidence < WHOLLY
        or not leader.leaves_white_noise
    ):
        return []
    fitted = leader.candidate._replace(support=leader.candidate.support - LEAST_GAIN)  # the judge leans that way anyway
    return search.scorer.scores([wider(fitted, factor) for factor in WIDER])


def _of_enlargement(search: Search, scores: list[Score]) -> list[Score]:
    """Enlarging empties the high frequencies, which passes for softness. A copy near the first size shows the truth.

    The supports of different copies cannot be compared, so with that of the full size it is the judge who decides.
    """
    pyramid, support = search.pyramid, max((one.candidate.support for one in scores), default=0)
    soft = [one.candidate for one in scores if one.candidate.is_round and 2 * one.candidate.support > support]
    if not any(one.is_exact or length_of(one.kernel) > ENLARGED_LENGTH for one in soft) or is_sure(best(scores)):
        return []
    copies = (fitted_blurs([pyramid], zoom)[0] for zoom in ENLARGEMENTS if min(pyramid.shape(0)) > 96 * zoom)
    exact = [fits[0]._replace(support=support) for fits in copies if fits and fits[0].is_exact]
    return [one for one in search.scorer.in_best_tone(exact) if one.confidence > LIKELY]


def free_form(searches: list[Search]) -> list[list[Score]]:
    found = shakes([one.pyramid for one in searches])
    for search in searches:
        search.has_free_form = True
    return [search.scorer.in_best_tone(search.seen(own)) for search, own in zip(searches, found, strict=True)]


@each
def disks(search: Search) -> list[Score]:
    """For the depths of a missed focus. That leaves no smear, but lamps can feign one, and then spoil every guess."""
    leader = search.leader if search.scores else None
    if leader and (leader.candidate.is_exact or (leader.confidence > SPOILT and search.is_smeared)):
        return []
    return search.scorer.scores([one._replace(support=-FREEDOM * search.is_smeared) for one in _disks()[1:4]])


@each
def streaks(search: Search) -> list[Score]:
    """They come first where lamps spoil every named blur. Elsewhere the edges give a finer turn, so they wait."""
    if search.has_streaks or not (search.has_free_form or all(one.confidence < SPOILT for one in search.scores)):
        return []
    search.has_streaks = True
    if not _may_turn(search):
        return []
    marks = search.streaks
    found = _for_highlights(search, map(Candidate.of_turn, marks.fields()))
    if is_streaked(search.pyramid, marks):
        plain = search.scorer.scores([one._replace(fits_smear=True) for one in found], _level(search))
        if sure := list(filter(is_sure, plain)):
            return sure
    return _as_fields(search, found)


@each
def near_turn(search: Search) -> list[Score]:
    shaken = [one for one in search.scores if one.candidate.family == "shake"]
    hint = best(shaken or search.singles).candidate.kernel
    return _as_fields(search, _both_ways(turn_near(search.pyramid, hint))) if _may_turn(search) else []


@each
def any_turn(search: Search) -> list[Score]:
    """A fit from rest is coarse. Where it takes the lead, it is a better hint than any single kernel was."""
    if not _may_turn(search) or _has_fair_turn(search):
        return []
    found = _as_fields(search, _both_ways(turn_from_rest(search.pyramid)))
    leader = best(search.scores + found)
    is_near = search.leader.candidate.grid is not None and leader.merit < search.leader.merit + LEAST_GAIN
    if leader is search.leader or is_near or is_sure(leader):
        return found
    return found + _as_fields(search, map(Candidate.of_turn, turn_near(search.pyramid, leader.candidate.kernel)))


@each
def roll(search: Search) -> list[Score]:
    """A last resort. The judge takes any tail for a slight gain, so the edges or the spectrum must speak for it."""
    if not (_may_turn(search) and search.is_smeared):
        return []
    if any(search.helps(one) and search.is_credible(one) for one in search.scores if not one.candidate.is_round):
        return []
    grid, sureness = likeliest_roll(search.pyramid, search.smear.pivot)
    found = _for_highlights(search, search.seen([Candidate.of_turn(grid)]))
    if found and (sureness > (SURE_TAIL if search.odds > 0 else LIKELY_TAIL) or search.lead(found[0]) > FAINT_LEAD):
        witnessed = found[0]._replace(fits_smear=True, is_witnessed=True, support=FREEDOM)
        return search.scorer.scores([witnessed], _level(search))
    scores = search.scorer.scores([one._replace(support=-2 * FREEDOM) for one in found], _level(search))
    return [one for one in scores if one.confidence > SPOILT]


OF_KERNELS, OF_FIELDS = (named, streaks, free_form, disks), (near_turn, streaks, any_turn, roll)


def searched(searches: list[Search], sought: str, progress: Progress, single: bool) -> list[list[Candidate]]:
    """Each picture's candidates, the main one first. With `single`, only one kernel is wanted."""
    pyramids, proposers = [one.pyramid for one in searches], OF_KERNELS + OF_FIELDS
    if sought == "shake":
        return [
            [best(one.scorer.in_best_tone(own)).candidate] for one, own in zip(searches, shakes(pyramids), strict=True)
        ]
    if sought == "defocus":
        return list(map(_every_depth, searches, fitted_blurs(pyramids)))
    for n, proposer in enumerate(proposers):
        progress(n / len(proposers))
        is_spare = single and n >= len(OF_KERNELS)
        waiting = [one for one in searches if not (one.is_settled or (is_spare and one.stand_in is not None))]
        for search, scores in zip(waiting, proposer(waiting), strict=True):
            search.scores += scores
    return [_concluded(search, single) for search in searches]


def _concluded(search: Search, single: bool) -> list[Candidate]:
    """A round blur may be right as far as it goes, and still differ by colour or over the frame."""
    if single and search.stand_in is not None:
        return [best(search.singles).candidate]
    is_round = any(one.candidate.is_round and one.candidate.support > CONVINCING for one in search.scores)
    if is_round and search.stand_in is not None and (colours := blur_by_colour(search.pyramid.channels())):
        return [colours._replace(stand_in=search.stand_in, blend=Blend.of(is_exact=True))]
    leader = search.leader.candidate
    is_soft = any(
        one.candidate.is_round and 2 * one.merit > max(search.leader.merit, LEAST_GAIN) for one in search.scores
    )
    if _may_vary(search) and is_soft and (leader.family == "gaussian" or not search.is_settled):
        # It explains the spectrum at least as well as one Gaussian.
        support = max((one.candidate.support for one in search.scores if one.candidate.family == "gaussian"), default=0)
        if (grid := lens_field(search.pyramid)) is not None:
            lens = Candidate.of_lens(grid)._replace(support=support, in_light=leader.in_light)
            search.scores += search.scorer.scores([lens], _level(search))
    return verdict(search)


def _may_vary(search: Search) -> bool:
    return min(search.pyramid.shape(0)) >= SMALLEST_FIELD


def _may_turn(search: Search) -> bool:
    return _may_vary(search) and not (search.scores and (search.leader.candidate.is_exact or search.is_out_of_focus))


def _has_fair_turn(search: Search) -> bool:
    leader = search.leader
    return leader.candidate.grid is not None and leader.candidate.fidelity == "l2" and leader.confidence > FAIR


def _for_highlights(search: Search, candidates: Iterable[Candidate]) -> list[Candidate]:
    return [one.for_highlights() if search.scorer.knows_black else one for one in candidates]


def _both_ways(grids: list[Tensor]) -> list[Candidate]:
    """The spectrum cannot tell a path from its mirror image, and soft edges hardly can."""
    return [Candidate.of_turn(way) for grid in grids for way in (grid, grid.flip(2, 3))]


def _as_fields(search: Search, candidates: Iterable[Candidate]) -> list[Score]:
    return search.scorer.scores(search.seen(candidates), _level(search))


def _level(search: Search) -> int:
    """Gains at different sizes cannot be compared, so a likely single kernel sets the size."""
    single = best(search.singles) if search.singles else None
    return single.level if single is not None and single.confidence > LIKELY else 0


def _every_depth(search: Search, fitted: Sequence[Candidate]) -> list[Candidate]:
    """All disks go on, since a few crops do not show every depth."""
    fits = search.scorer.in_best_tone([one for one in fitted if one.is_round])
    depths = search.scorer.scores([one._replace(kernel_error=DEPTH_ERROR) for one in _disks()])
    leader = best(fits + depths)
    main = leader.candidate._replace(blend=Blend.of(leader.candidate.is_exact))
    return [main, *(one.candidate for one in depths if one is not leader)]


def _disks() -> list[Candidate]:
    return [Candidate.of(Spec("disk", (radius,))) for radius in RADII]
