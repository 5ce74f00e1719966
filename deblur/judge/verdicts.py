"""What the judge says of each candidate, and the mix that follows from it."""

from typing import NamedTuple

import torch
from torch import Tensor

from .network import PLACE, Weights, on_pixels, pair_planes, unet

OVERSHOOT = 0.1  # of the confidence past 0 and 1, so that it can reach both


class Verdicts(NamedTuple):
    """Each is (B, candidates, places down, places across)."""

    confidence: Tensor  # how far to go from the picture toward this candidate; past 0 or 1 counts as that
    gain: Tensor  # the fall in the log of the squared error, for going that far
    rank: Tensor  # a logit among the candidates

    def shares(self, caution: Tensor | float = 1) -> Tensor:
        """Of each candidate in the result. What is left to 1 is the picture as it came."""
        return self.rank.softmax(1) * self.confidence.clamp(0, 1) ** caution


def verdicts(weights: Weights, grey: Tensor, candidates: Tensor) -> Verdicts:
    """`grey` is (B, 1, H, W) from 0 to 1, and `candidates` (B, candidates, H, W). Each is judged by itself."""
    pairs = (part.flatten(0, 1)[:, None] for part in (grey.expand_as(candidates), candidates))
    confidence, gain, rank = unet(weights, pair_planes(*pairs)).unflatten(0, candidates.shape[:2]).unbind(2)
    return Verdicts((1 + 2 * OVERSHOOT) * confidence.sigmoid() - OVERSHOOT, gain, 2 * (rank + gain))


def mixed(grey: Tensor, candidates: Tensor, shares: Tensor, side: int = PLACE) -> Tensor:
    return grey + torch.sum(on_pixels(shares, tuple(grey.shape[2:]), side) * (candidates - grey), 1, keepdim=True)
