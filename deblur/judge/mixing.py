"""The judge at work: it scores candidate restorations, and mixes them with the picture place by place."""

import math
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from ..engine.coarse_to_fine import LARGE
from ..kernels.shapes import length_of
from ..tensors import arrays
from ..tensors.filters import resized
from ..tensors.memory import halving
from ..tensors.weights import StoredWeights
from .greys import Greys, in_tiles
from .network import around, by_place
from .verdicts import Verdicts, verdicts

LONGEST_SEEN, WIDEST_SEEN = 64, 20  # pixels. A larger blur is judged on a reduced copy, since training had few
# Of the main candidate's change. Blending in the rest could gain at most a hundredth of that change's energy.
AGREEMENT = 0.9
LEEWAY = 0.02  # to each side of that, over which the mix fades out. Rounding alone moves the judge about half as far
MOST_CAUTION, DOUBTFUL = 3, 0.25  # the power of the confidence, once the frame's falls this far short of agreement
ROWS = 256  # that are mixed at a time


class Blend(NamedTuple):
    agreement: float = AGREEMENT  # the share of the main result's change that the judge must keep, for all to be kept
    caution: float = MOST_CAUTION

    @classmethod
    def of(cls, is_exact: bool, is_doubted: bool = False) -> "Blend":
        """Where the spectrum vouches for a candidate, the judge need only mostly agree."""
        return cls(AGREEMENT - DOUBTFUL * is_exact, MOST_CAUTION if is_doubted and not is_exact else 1)


@cache
def stored(name: str) -> StoredWeights:
    return StoredWeights(Path(__file__).with_name(f"{name}.safetensors"))


def level_for(kernel: Tensor, frame: Sequence[int]) -> int:
    """How often to halve a picture that is restored under this kernel, before it is judged."""
    longest = LONGEST_SEEN if math.prod(frame) < LARGE else LONGEST_SEEN / 2
    width = float(kernel.detach().square().sum((-2, -1)).mean()) ** -0.5  # of a square that averages as many pixels
    return max(0, math.ceil(math.log2(max(length_of(kernel) / longest, width / WIDEST_SEEN))))


@torch.no_grad()
def judged(grey: Tensor, candidates: Tensor) -> Verdicts:
    """`grey` is (B, 1, H, W) as `Greys` gives it, and `candidates` (B, N, H, W)."""
    weights = stored("judge").like(grey)

    def look(grey: Tensor, candidate: Tensor) -> Tensor:
        def some(rows: Sequence[int]) -> list[Tensor]:
            own = slice(rows[0], rows[-1] + 1)
            return [torch.stack(verdicts(weights, grey[own], candidate[own]))]

        return torch.cat(halving(some, range(len(grey))), 1)

    return Verdicts(*torch.cat([in_tiles(look, grey, candidate) for candidate in candidates.split(1, 1)], 2))


def busyness(grey: Tensor) -> Tensor:
    """For each place, how much there is to see: the size of its slopes, past what grain and rounding leave."""
    places = by_place(grey)
    return around((places - around(places, 3)).square(), 5).sqrt() + 1e-3


def mix(
    picture: Tensor,
    valid: Tensor | None,
    results: Sequence[Tensor],
    level: int,
    device: torch.device,
    blend: Blend,
) -> tuple[Tensor, float]:
    """All are (1, C, H, W) of one type, and the main result comes first. Also the restored share of the frame."""
    greys = Greys(picture, valid, device)
    grey, candidates = greys(picture, level), torch.cat([greys(result, level) for result in results], 1)
    said, change = judged(grey, candidates), by_place((candidates - grey).square()) + 1e-20
    kept = float((said.shares() * change)[:, 0].sum() / change[:, 0].sum())
    if (wholly := max(0, 0.5 + (kept - blend.agreement) / (2 * LEEWAY))) >= 1:
        return results[0], 1.0
    # Where a guess fails in much of the frame, the places at which it seems right are more often luck.
    confidences = (said.confidence.clamp(0, 1) * change).sum((2, 3), keepdim=True) / change.sum((2, 3), keepdim=True)
    doubts = ((AGREEMENT - confidences) / DOUBTFUL).clamp(0, 1)
    shares = (1 - wholly) * said.shares(1 + (blend.caution - 1) * doubts)
    shares[:, 0] += wholly

    frame, dtype = tuple(picture.shape[2:]), arrays.working_dtype(picture.dtype)
    weights = [resized(share, frame).to(picture.device).split(ROWS, 2) for share in shares.split(1, 1)]
    bands = []
    for n, before in enumerate(picture.split(ROWS, 2)):
        rows, wide = slice(n * ROWS, (n + 1) * ROWS), before.to(dtype)
        wide = wide if valid is None else torch.where(valid[:, :, rows], wide, 0)
        steps = (own[n] * (result[:, :, rows].to(dtype) - wide) for own, result in zip(weights, results, strict=True))
        after = arrays.cast(sum(steps, wide), picture.dtype)
        bands.append(after if valid is None else arrays.where(valid[:, :, rows], after, before))
    return torch.cat(bands, 2), float(shares.sum(1).mean())
