"""What the search knows of one picture so far."""

from dataclasses import dataclass, field

from ..blur.pyramid import Pyramid
from .scoring import Score, Scorer, best

LIKELY, GREAT_GAIN = 0.75, 3.0  # a confidence and a gain in dB, which a wrong blur rarely reaches together
LEAST_GAIN = 0.25  # in dB
# From these log odds of a sharp subject on, a blur that may be mere softness must gain this many dB more for each unit.
MAYBE_SHARP, SOFTNESS_PRICE = -4.0, 0.7
SHARPNESS_PRICE = 2.0  # past even odds, any blur must


@dataclass
class Search:
    pyramid: Pyramid
    scorer: Scorer
    odds: float  # the log odds of a sharp subject
    scores: list[Score] = field(default_factory=list)

    @property
    def leader(self) -> Score:
        return best(self.scores)

    def helps(self, score: Score) -> bool:
        """A shake that gains far more than any round blur is no lens's softness, and no soft background."""
        as_softness = 1.5 * max((one.gain for one in self.scores if one.candidate.is_round), default=0)
        price = 0 if score.candidate.is_exact else min(as_softness, SOFTNESS_PRICE * (self.odds - MAYBE_SHARP))
        return score.gain > LEAST_GAIN + max(price, 0) + SHARPNESS_PRICE * max(self.odds, 0)


def is_plainly_right(score: Score) -> bool:
    return score.confidence > LIKELY and score.gain > GREAT_GAIN
