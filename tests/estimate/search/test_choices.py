"""The search's choices, on made-up scores."""

from types import SimpleNamespace

import pytest
import torch

from deblur import kernels
from deblur.estimate.blur.candidates import Candidate
from deblur.estimate.search import proposers
from deblur.estimate.search.scoring import Score, best, complements
from deblur.estimate.search.state import Search
from deblur.estimate.search.verdict import verdict
from deblur.kernels.specs import Spec

DISK, LINE = Candidate.of(Spec.parse("disk:3")), Candidate.of(Spec.parse("motion:9,0"))
SHAKE, OTHER = (Candidate.of_shake(kernels.shake(9, torch.Generator().manual_seed(seed))) for seed in (0, 1))


def score(candidate, gains, confidence=0.95, level=0, unexplained=0.0):
    return Score(candidate, torch.tensor(gains), confidence, level, unexplained)


def search(*scores, odds=-9.0, has_free_form=True, smear=0.2, agreement=0, lead=0.0):
    """Its scorer finds no other solve worth anything."""
    scorer = SimpleNamespace(
        knows_black=True, clips=True, scores=lambda some, level=0: [score(one, [0.0, 0], 0) for one in some]
    )
    seen = SimpleNamespace(common=smear, agreement=lambda grid: agreement)
    found = Search(None, scorer, odds, seen, None, list(scores), has_free_form)
    found._spectra = SimpleNamespace(lead=lambda kernel, grid: lead)
    return found


def test_a_sure_gain_beats_a_larger_doubtful_one_and_a_name_beats_a_free_form():
    assert best([score(SHAKE, [3.0], 0.3), score(OTHER, [2.5], 0.9)]).candidate is OTHER
    assert best([score(SHAKE, [2.2]), score(DISK, [2.0])]).candidate is DISK


@pytest.mark.parametrize(
    ("rival", "is_taken"),
    [
        (score(OTHER, [0.0, 1]), True),
        (score(OTHER, [1.9, 0]), False),  # it adds nothing
        (score(OTHER, [0.0, 1], confidence=0.3), False),  # it is right by luck
        (score(OTHER, [0.0, 1], level=1), False),  # it was judged at another size
        (score(SHAKE.gentle(), [0.0, 1], confidence=0.3), True),  # the same kernel
    ],
)
def test_a_further_candidate_must_add_where_the_leader_fails(rival, is_taken):
    leader = score(SHAKE, [2.0, 0])
    assert len(complements(leader, [leader, rival], least_gain=0.1, most=2)) == is_taken


@pytest.mark.parametrize(
    ("found", "is_settled"),
    [
        (search(), False),
        (search(score(SHAKE, [3.0])), True),
        (search(score(SHAKE, [3.0], confidence=0.5)), False),
        (search(score(SHAKE, [0.5])), False),
        (search(score(DISK, [3.0]), has_free_form=False), False),  # it may be the core of a long shake
        (search(score(DISK._replace(is_exact=True), [3.0]), has_free_form=False), True),
        (search(score(LINE._replace(is_exact=True), [3.0], unexplained=1.5), has_free_form=False), False),  # ghosts
    ],
)
def test_when_the_search_stops(found, is_settled):
    assert found.is_settled == is_settled


@pytest.mark.parametrize(
    ("candidate", "gain", "odds", "name"),
    [(DISK, 1.0, -9, "disk:3"), (DISK, 0.1, -9, "none"), (DISK, 1.0, -0.5, "none"), (SHAKE, 1.0, -0.5, "shake")],
)
def test_a_picture_that_may_be_sharp_asks_more_of_a_round_blur(candidate, gain, odds, name):
    assert verdict(search(score(candidate, [gain, 0]), odds=odds))[0].name == name


def test_what_the_spectrum_does_not_show_is_not_scored():
    found = search()
    found._spectra = SimpleNamespace(lead=lambda kernel, grid: 0.01 if kernel is SHAKE.kernel else -0.04)
    (seen,) = found.seen([OTHER, SHAKE])
    assert seen.kernel is SHAKE.kernel and seen._replace(support=SHAKE.support) == SHAKE and found.seen([OTHER]) == []


def test_no_proposer_runs_once_the_search_is_settled(monkeypatch):
    asked = []

    def proposing(gain):
        return proposers.each(lambda one: asked.append(gain) or [score(SHAKE, [gain, 0])])

    monkeypatch.setattr(proposers, "OF_KERNELS", tuple(map(proposing, (0.5, 3.0, 9.0))))
    monkeypatch.setattr(proposers, "_may_vary", lambda one: False)
    (candidates,) = proposers.searched([search()], "auto", lambda share: None, single=False)
    assert asked == [0.5, 3.0] and candidates[0].name == "shake"


def test_a_far_longer_blur_cannot_replace_one_that_the_spectrum_is_sure_of():
    found = search(score(LINE._replace(support=2.0), [1.0]))
    found._spectra = SimpleNamespace(lead=lambda kernel, grid: 0.1)
    assert [one.kernel.shape[0] for one in found.seen([SHAKE, Candidate.of_shake(kernels.shake(61))])] == [9]


@pytest.mark.parametrize(("lead", "unexplained", "count"), [(0.01, 0.0, 0), (0.05, 0.0, 1), (0.01, 1.0, 1)])
def test_where_a_short_blur_explains_the_picture_a_long_one_must_lead(lead, unexplained, count):
    found = search(score(DISK, [2.0], unexplained=unexplained))
    found._spectra = SimpleNamespace(lead=lambda kernel, grid: lead)
    assert len(found.seen([Candidate.of_shake(kernels.motion(41, 30))])) == count


@pytest.mark.parametrize(("smear", "is_exact", "others"), [(0.02, True, 0), (0.2, True, 1), (1.0, False, 1)])
def test_the_smear_speaks_for_or_against_a_round_blur(smear, is_exact, others):
    found = search(score(DISK, [2.0, 0], unexplained=1.0), score(SHAKE, [0.0, 1]), smear=smear)
    assert found.doubted(DISK._replace(is_exact=True)).is_exact == is_exact and len(verdict(found)) == 1 + others


@pytest.mark.parametrize(("confidence", "lead", "is_long"), [(0.6, 0.0, False), (0.9, 0.0, True), (0.6, 0.05, True)])
def test_a_long_blur_needs_the_word_of_the_judge_or_of_the_spectrum(confidence, lead, is_long):
    long = Candidate.of(Spec.parse("motion:80,50"))
    found = verdict(search(score(long, [0.0, 2], confidence), score(DISK, [0.6, 0], 0.6), lead=lead))
    assert [one.name for one in found] == ["motion:80,50"] * is_long + ["disk:3"] * (confidence < 0.8)


def test_a_large_gain_is_the_judges_word_too():
    assert verdict(search(score(Candidate.of(Spec.parse("motion:80,50")), [4.0, 0], 0.6)))[0].name == "motion:80,50"


def test_a_shake_that_the_spectrum_shows_replaces_a_leader_that_gains_nothing():
    scores = score(LINE._replace(support=0.8), [0.1, 0]), score(SHAKE, [0.9, 0], 0.6)
    assert [verdict(search(*scores, lead=lead))[0].name for lead in (0.0, 0.06)] == ["none", "shake"]
    assert verdict(search(*scores, lead=0.06, odds=0.1))[0].name == "none"


@pytest.mark.parametrize(
    ("smear", "lead", "fits"), [(0.1, 0.02, False), (0.3, -0.01, False), (0.3, 0.01, True), (0.5, -0.01, True)]
)
def test_in_a_sharp_picture_a_faint_smear_needs_the_spectrum_beside_it(smear, lead, fits):
    assert search(odds=3.0, smear=smear, agreement=0.9, lead=lead).seen([SHAKE])[0].fits_smear == fits


@pytest.mark.parametrize(("lead", "name"), [(0.0, "disk:3"), (0.05, "shake")])
def test_in_a_frame_with_no_smear_only_the_spectrum_can_prefer_a_shake(lead, name):
    assert verdict(search(score(DISK, [2.0, 0]), score(SHAKE, [2.7, 0]), smear=0.02, lead=lead))[0].name == name


def test_the_spectrum_decides_a_near_tie_but_no_more():
    supports = [search(lead=lead).seen([SHAKE])[0].support for lead in (0.0, 0.04, 0.05, 0.5)]
    assert supports[0] < SHAKE.support < supports[1] < supports[2] == supports[3] < 0


@pytest.mark.parametrize(("confidence", "is_tried"), [(0.75, False), (0.6, True)])
def test_a_fair_turn_spares_the_start_from_rest(confidence, is_tried, monkeypatch):
    found, tried = search(score(Candidate.of_turn(SHAKE.kernel[None, None]), [1.0], confidence)), []
    found.pyramid = SimpleNamespace(shape=lambda level: (400, 400))
    monkeypatch.setattr(proposers, "turn_from_rest", lambda pyramid: tried.append(pyramid) or [])
    assert proposers.any_turn([found]) == [[]] and bool(tried) == is_tried


@pytest.mark.parametrize(("smear", "fits"), [(0.08, False), (0.2, True)])
def test_a_frame_with_no_smear_agrees_with_a_shake_only_by_chance(smear, fits):
    assert search(odds=-1, smear=smear, agreement=0.6).vouched(SHAKE).fits_smear == fits


@pytest.mark.parametrize(("lead", "core_gain", "is_long"), [(0.05, 0.9, True), (0.01, 0.9, False), (0.05, 3.0, False)])
def test_a_shakes_core_gives_way_to_the_whole_that_the_spectrum_shows(lead, core_gain, is_long):
    whole = Candidate.of_shake(kernels.shake(35, torch.Generator().manual_seed(0)))
    found = search(score(SHAKE, [core_gain, 0], 0.8), score(whole, [0.95 * core_gain, 0], 0.4))
    found._spectra = SimpleNamespace(lead=lambda kernel, grid: lead * (kernel is whole.kernel))
    assert verdict(found)[0].shares_kernel(whole) == is_long
