"""From all the scores of one picture to the few candidates that are solved, or to none."""

from collections.abc import Iterator

from ...judge.mixing import AGREEMENT, Blend
from ...kernels.shapes import length_of
from ..blur.candidates import GENTLE, Candidate
from ..blur.local_spectra import WRONG_LOSS
from ..blur.parametric import EXACT
from ..blur.support import centred
from .scoring import Score, Scorer, best, complements
from .state import LIKELY, SETTLED_GAIN, SPOILT, Search, is_plainly_right

CORE, NEARLY = 1.5, 0.8  # a length and a gain, over those of a core. Set by hand, with one of Lai et al. (2016) in view
LEAST_ADDED, MOST_CANDIDATES = 0.1, 3  # dB that each further one must add
NOTHING_HELPED = "nothing that was tried made it better"
WHAT_TO_TRY = "if it is blurred, --blur shake or --blur disk:RADIUS insists on a blur, and --region tries one part"


def verdict(search: Search) -> list[Candidate]:
    if search.is_out_of_focus:  # where the judge may like a shake that fits by luck
        search.scores = [one for one in search.scores if one.candidate.family != "shake" or search.shows(one.candidate)]
    search.scores = [one for one in search.scores if not _is_core(search, one)]
    stand_in = search.stand_in
    for pool in _pools(search):
        scores = _with_other_solves(search.scorer, pool)
        search.scores = search.scores + [one for one in scores if all(one is not old for old in pool)]
        if search.helps(leader := best(scores)) and search.is_credible(leader):
            break
    else:
        return [Candidate.none(NOTHING_HELPED)._replace(notes=(WHAT_TO_TRY,))]
    main = leader.candidate.trusted() if _is_trusted(leader) else leader.candidate
    if leader.candidate.is_round and (leader.leaves_white_noise or search.is_out_of_focus):
        scores = [one for one in scores if one.candidate.family != "shake"]  # which could only add its own errors
    may_mix = not main.is_witnessed  # or else the judge sees too little to mix other blurs in
    scores = [one for one in scores if one.candidate.shares_kernel(main) or (may_mix and search.is_credible(one))]
    others = [one.candidate for one in complements(leader, scores, LEAST_ADDED, MOST_CANDIDATES - 1)]
    if main.is_exact:  # a free form is centred to a whole pixel, so its part of the mix would lie beside the rest
        others = list(map(_centred, others))
    is_shown = _is_shown_shake(search, main) and search.lead(main) > EXACT["motion"]
    blend = Blend.of(main.is_exact, is_doubted=not (is_plainly_right(leader) or main.is_witnessed or is_shown))
    return [main._replace(blend=blend, stand_in=stand_in), *others]


def _pools(search: Search) -> Iterator[list[Score]]:
    """All scores. Where their best fails, the credible ones; then those that the smear or the spectrum speaks for."""
    yield search.scores
    credible = list(filter(search.is_credible, search.scores))
    if credible and best(credible) is not search.leader:
        yield credible
    if backed := [one for one in credible if one.candidate.fits_smear or _is_shown_shake(search, one.candidate)]:
        yield backed
    if helpful := list(filter(search.helps, backed)):
        yield helpful


def _is_shown_shake(search: Search, candidate: Candidate) -> bool:
    """In a picture that passes for sharp, what the spectrum shows is more often the scene's own pattern."""
    return search.odds < 0 and bool(candidate.kernel_error) and search.shows(candidate)


def _is_core(search: Search, score: Score) -> bool:
    """Of a far longer shake that the spectrum shows. Undoing only that looks crisp, and leaves a ghost."""
    if not score.candidate.kernel_error or score.gain > SETTLED_GAIN:
        return False
    return any(
        length_of(one.candidate.kernel) > CORE * length_of(score.candidate.kernel)
        and one.gain > NEARLY * score.gain
        and _is_shown_shake(search, one.candidate)
        and search.lead(one.candidate) > search.lead(score.candidate) + WRONG_LOSS
        for one in search.scores
    )


def _centred(candidate: Candidate) -> Candidate:
    """Only least squares can take negative taps."""
    is_free = candidate.family == "shake" and candidate.fidelity == "l2"
    return candidate._replace(kernel=centred(candidate.kernel)) if is_free else candidate


def _with_other_solves(scorer: Scorer, scores: list[Score]) -> list[Score]:
    """The best blurs again, solved in ways that mind their errors less."""
    usual = best([one for one in scores if one.candidate.fidelity == "l2"] or scores)
    fits = usual.leaves_white_noise and not scorer.clips  # which is just what least squares assumes
    if scorer.knows_black and not fits and (usual.confidence < AGREEMENT or usual.candidate.strength_factor == GENTLE):
        tried = [*_spoilt_by_lamps(scores, usual), usual]
        scores = scores + scorer.scores([one.candidate.for_highlights() for one in tried], usual.level)
        is_poor = usual.confidence < min(LIKELY, scores[-1].confidence) and usual.candidate.kernel_error
        if best(scores) is usual and is_poor:
            return scores[-1:]  # under so poor a kernel, what the judge keeps of the usual solve is blotchy
    leader = best(scores)
    plain = usual if leader.candidate.shares_kernel(usual.candidate) else leader
    if plain.candidate.fidelity == "log" or (plain.candidate.strength_factor < GENTLE and not _is_trusted(leader)):
        return scores + scorer.scores([leader.candidate.gentle()], leader.level)
    return scores


def _spoilt_by_lamps(scores: list[Score], usual: Score) -> list[Score]:
    """Lamps ring under every guess. Where only they break the model, least squares cannot tell the best one at all."""
    if best(scores).confidence >= SPOILT:
        return []
    others = [one for one in scores if one is not usual and one.candidate.fidelity == "l2"]
    if usual.leaves_white_noise:
        return [one for one in others if one.level == usual.level]
    return [one for one in sorted(others, key=lambda one: one.merit)[-1:] if one.merit > 2 * usual.merit]


def _is_trusted(score: Score) -> bool:
    is_one_plain_kernel = score.candidate.grid is None and score.candidate.fidelity == "l2"
    return score.confidence >= AGREEMENT or (is_one_plain_kernel and is_plainly_right(score))
