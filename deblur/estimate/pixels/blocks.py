"""JPEG leaves steps at every eighth row and column."""

from torch import Tensor

EXCESS = 1.5  # of the bends at the strongest of the eight phases, over those at the weakest


def has_blocks(grey: Tensor) -> bool:
    """Of (1, 1, H, W), at its full size."""

    def excess(axis: int) -> float:
        bends = grey.diff(n=3, dim=axis).abs().mean(5 - axis).flatten()
        by_phase = bends[: len(bends) // 8 * 8].view(-1, 8).quantile(0.5, 0)
        return float(by_phase.max() / (by_phase.min() + 1e-12))

    return min(excess(2), excess(3)) > EXCESS
