"""What the search knows of one picture so far."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from torch import Tensor

from ...kernels.shapes import length_of
from ..blur.candidates import FREEDOM, Candidate
from ..blur.local_spectra import WRONG_LOSS, LocalSpectra
from ..blur.pyramid import Pyramid
from ..blur.smear import SMEARED, Smear
from ..field.streaks import Streaks
from .scoring import Score, Scorer, best

LIKELY, GREAT_GAIN = 0.75, 3.0  # a confidence and a gain in dB, which a wrong blur rarely reaches together
SPOILT = 0.5  # a confidence: the judge would drop more of the change than it keeps
LEAST_GAIN = 0.25  # in dB
# Once the leader has this confidence and gain, later proposers add next to nothing in scripts/survey.py.
SETTLED, SETTLED_GAIN = 0.8, 2.0
UNRIVALLED = 1.3  # the spectrum's support, in dB, which settles it too
# From these log odds of a sharp subject on, a blur that may be mere softness must gain this many dB more for each unit.
MAYBE_SHARP, SOFTNESS_PRICE = -4.0, 0.7
SHORT = 16  # pixels. Such a blur cannot raise the contrast of much, and does little harm where it is wrong
RIVAL = 2 / 3  # of the leader's merit
LEAD_WORTH = 5  # dB for each nat of the spectrum's lead: about what it is worth in the pictures of scripts/survey.py
AGREES = 0.5  # as a correlation: halfway from chance to the truth
SHARPNESS_PRICE = 2.0  # past even odds, any blur must


@dataclass
class Search:
    pyramid: Pyramid
    scorer: Scorer
    odds: float  # the log odds of a sharp subject
    smear: Smear
    streaks: Streaks
    scores: list[Score] = field(default_factory=list)
    has_free_form: bool = False  # whether that was tried
    has_streaks: bool = False

    @property
    def leader(self) -> Score:
        return best(self.scores)

    @property
    def singles(self) -> list[Score]:
        return [one for one in self.scores if one.candidate.grid is None]

    @property
    def stand_in(self) -> Tensor | None:
        """The best single kernel, if it helps."""
        return single.candidate.kernel if self.singles and self.helps(single := best(self.singles)) else None

    @property
    def is_settled(self) -> bool:
        """The one rule for when to stop."""
        if not self.scores:
            return False
        leader, is_unrivalled = self.leader, self._is_unrivalled
        if not self.has_free_form and leader.candidate.grid is None:
            # A long shake's core passes for softness, and a row of ghosts for a line. Their zeros are not there.
            is_line = leader.candidate.family == "motion"
            if not (is_unrivalled or leader.candidate.is_exact) or (is_line and not leader.leaves_white_noise):
                return False
        return is_unrivalled or is_sure(leader)

    @property
    def _is_unrivalled(self) -> bool:
        return bool(self.scores) and self.leader.candidate.support > UNRIVALLED and self.leader.gain > LEAST_GAIN

    @property
    def is_smeared(self) -> bool:
        return self.smear.common >= SMEARED

    @property
    def is_out_of_focus(self) -> bool:
        """A round blur does about as well as any, and the frame shows no smear that a moving camera would leave."""
        rounds = [one for one in self.scores if one.candidate.is_round]
        is_rival = bool(rounds) and best(rounds).merit > RIVAL * self.leader.merit > LEAST_GAIN
        return is_rival and self.smear.common < SMEARED / 3

    def doubted(self, candidate: Candidate) -> Candidate:
        """A round blur leaves no smear. In a frame full of that, the spectrum only showed a shake's soft core."""
        is_doubted = candidate.is_round and candidate.is_exact and self.smear.common > 3 * SMEARED
        return candidate._replace(is_exact=False, support=0.0) if is_doubted else candidate

    def seen(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        """The one veto: a blur must be seen in the spectrum, whatever the judge would make of its result."""
        # Where it leaves no doubt of a blur's outline, another may only fill that in.
        longest = 2 * max(self.leader.candidate.kernel.shape) if self._is_unrivalled else math.inf
        near = (one for one in candidates if max(one.kernel.shape) <= longest)
        return [
            self.vouched(self._weighed(one))
            for one in near
            if self.shows(one) or (self.lead(one) > -WRONG_LOSS and not self._is_tail(one))
        ]

    def _weighed(self, candidate: Candidate) -> Candidate:
        """The spectrum decides a near tie. A pattern in the scene can feign a great lead, so that counts no more."""
        excess = min(self.lead(candidate) - WRONG_LOSS, WRONG_LOSS)
        return candidate._replace(support=candidate.support + LEAD_WORTH * excess)

    def lead(self, candidate: Candidate) -> float:
        return self._spectra.lead(candidate.kernel, candidate.grid)

    def shows(self, candidate: Candidate) -> bool:
        """Whether the spectrum speaks for it, and does not just allow it."""
        return candidate.is_exact or self.lead(candidate) > WRONG_LOSS

    def is_credible(self, score: Score) -> bool:
        """A wrong blur harms by its length, so a long one needs the word of the judge or of the spectrum."""
        is_backed = score.confidence > LIKELY or score.merit > SETTLED_GAIN
        return is_backed or length_of(score.candidate.kernel) <= SHORT or self.shows(score.candidate)

    def _is_tail(self, candidate: Candidate) -> bool:
        """Where a short blur explains the picture, a long one may only raise its contrast."""
        enough = (one.candidate for one in self.scores if one.leaves_white_noise and one.merit > 3 * LEAST_GAIN)
        return any(length_of(candidate.kernel) > max(3 * length_of(one.kernel), SHORT) for one in enough)

    def vouched(self, candidate: Candidate) -> Candidate:
        """In a picture that may be sharp, the judge expects little. There the smear can speak for a shake."""
        if self.odds < MAYBE_SHARP or candidate.is_round or self.smear.common < SMEARED / 2:
            return candidate
        # A good photograph's own grain can pass for a faint smear. Then the spectrum must favour the shake too.
        is_faint = self.odds > 0 and self.smear.common < 1.5 * SMEARED
        if is_faint and (not self.is_smeared or self.lead(candidate) <= 0):
            return candidate
        agreement = self.smear.agreement(candidate.kernel[None, None] if candidate.grid is None else candidate.grid)
        return candidate._replace(fits_smear=True) if agreement > AGREES else candidate

    @cached_property
    def _spectra(self) -> LocalSpectra:
        return LocalSpectra(self.pyramid)

    def helps(self, score: Score) -> bool:
        """A shake that gains far more than any round blur is no lens's softness, and no soft background."""
        as_softness = 1.5 * max((one.gain for one in self.scores if one.candidate.is_round), default=0)
        price = 0 if score.candidate.is_exact else min(as_softness, SOFTNESS_PRICE * (self.odds - MAYBE_SHARP))
        price = max(price, 0) + SHARPNESS_PRICE * max(self.odds, 0)
        most = 0 if score.candidate.is_witnessed else FREEDOM if score.candidate.fits_smear else math.inf
        return score.gain > LEAST_GAIN + min(price, most)


def is_sure(score: Score) -> bool:
    return score.confidence >= SETTLED and score.gain > SETTLED_GAIN


def is_plainly_right(score: Score) -> bool:
    return score.confidence > LIKELY and score.gain > GREAT_GAIN
