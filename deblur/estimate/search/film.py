"""Pages of one file with the same spectrum have the same blur. They share one estimate, or a film would flicker."""

from collections.abc import Callable

from torch import Tensor
from torch.nn.functional import avg_pool2d

from ..blur.candidates import Candidate
from ..blur.pyramid import Pyramid

Keyframes = list[tuple[Tensor, list[Candidate]]]  # the log spectrum of each page that was examined, and its blur
MOST_KEYFRAMES = 6  # as many as a film has stains
CELL = 6  # frequencies a side, over which a difference is averaged
# In standard deviations of one frequency's difference. The window ties about four together, so a cell's mean strays by
# a third of one, and this is four times that.
SYSTEMATIC = 4 / 3


def shared(keyframes: Keyframes, pyramid: Pyramid, search: Callable[[], list[Candidate]]) -> list[Candidate]:
    """That of an earlier page like this one. Or else a new one, which joins `keyframes`."""
    spectrum = pyramid.spectral_view(128, 16).likelihood().periodogram.log()[None]
    for known, estimate in keyframes:
        if known.shape == spectrum.shape and _is_chance(spectrum - known):
            return estimate
    keyframes[:] = [(spectrum, search()), *keyframes[: MOST_KEYFRAMES - 1]]
    return keyframes[0][1]


def _is_chance(difference: Tensor) -> bool:
    difference = difference - difference.mean()
    return bool(avg_pool2d(difference, CELL, CELL // 2).abs().max() <= SYSTEMATIC * difference.std())
