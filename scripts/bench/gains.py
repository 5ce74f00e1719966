"""What restoring one of the benchmark's pictures gains."""

import zlib

import numpy as np

from deblur import restore

from .cases import Case
from .kinds import KINDS
from .scores import registered

ROUNDING = (0.5 / 255) ** 2  # added to each squared error, so that a picture that needs nothing gains 0 dB


def kinds_with(words: list[str]) -> list[str]:
    """Those whose names hold one of the words. With no words, all."""
    if not (kinds := [kind for kind in KINDS if any(word in kind for word in words or [""])]):
        raise ValueError(f"no kind holds those words; the kinds are: {'; '.join(KINDS)}")
    return kinds


def case_of(kind: str, number: int) -> Case:
    # By the name's last part, so that a kind has the same pictures whether its blur is given or not.
    return KINDS[kind][0](np.random.default_rng([zlib.crc32(kind.split(", ")[-1].encode()), number]))


def gain(case: Case) -> float:
    """In dB."""
    image = case.command(case.blurred) if case.command else restore(case.blurred, case.blur, **case.options).image
    # A shake has no fixed place. Colours are compared one by one, since their fringes cancel in grey.
    may_move, white = case.blur is None and case.sharp.ndim == 2, float(case.sharp.max())
    pairs = (registered(one, case.sharp) if may_move else (one, case.sharp) for one in (case.blurred, image))
    before, after = (np.mean((ours / white - truth / white) ** 2) + ROUNDING for ours, truth in pairs)
    return float(10 * np.log10(before / after))
