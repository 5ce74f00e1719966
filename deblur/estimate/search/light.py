"""Whether a given blur came before the picture's tone curve. Each of three signs errs alone, so they add."""

from ...engine.model import Model
from ...tensors.colour import ToneCurve
from ..blur.candidates import Candidate
from ..input import Input
from ..pixels.tone import LEAST_LEAD, lead_of_light, quieting
from .scoring import Scorer

QUIET_WORTH, PRICE = 4.0, 0.35  # dB: one of the best pairs of scripts/fit_given.py
PATTERN_WORTH = 1.5  # dB, set by hand
HOPELESS = 0.15  # the judge's confidence, under which the kernel is wrong either way. Set by hand
KINK_PRICE = 1.2  # dB, set by hand: the kink of crushed blacks rarely feigns as much


def likelier_tone(source: Input, model: Model, has_kink: bool) -> ToneCurve | None:
    if not source.has_tone_curve or (signs := signs_of_light(source, model)) is None:
        return None
    quieter, others = signs
    return source.tone if QUIET_WORTH * quieter + others > (KINK_PRICE if has_kink else PRICE) else None


def signs_of_light(source: Input, model: Model) -> tuple[float, float] | None:
    """The stop band's quieting; and the curve's pattern plus the judge's lead. None if they cannot be for it."""
    quieter = quieting(source, model.kernel, model.clipping)
    pattern = lead_of_light(source.pixels, source.valid, model.kernel, source.tone, model.clipping)
    if quieter <= 0 and pattern <= LEAST_LEAD:
        return None
    given = Candidate(model.kernel[0].mean(0), "given", "given")
    light, stored = Scorer(source, model.clipping, None).scores([given._replace(in_light=way) for way in (True, False)])
    if max(light.confidence, stored.confidence) < HOPELESS:
        return None
    return quieter, PATTERN_WORTH * min(max(pattern, -1), 1) + light.merit - stored.merit
