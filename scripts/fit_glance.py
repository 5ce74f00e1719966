"""Fit the leads past which a glance doubts a float picture's kernel, and show how often it sees a wrong one."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
import torch

from bench.gains import case_of
from deblur.estimate.blur.glance import leads
from deblur.estimate.pixels.glare import grey_of

CLEAN = ["0.2% noise", "1% noise", "3% noise", "no noise", "print", "long shake", "planet", "galaxies"]
MISTAKEN = ["too large", "far too large", "turned", "mirrored"]
SHARES = 0.98, 0.95  # of the clean pictures. The second counts only those whose kernel is not symmetric
PICTURES = range(100, 140)  # past those of the baseline


def leads_of(kind: str, side: int | None = None) -> np.ndarray:
    rows = []
    for case in (case_of(kind, number) for number in PICTURES):
        picture, kernel = (
            torch.tensor(np.float32(one).copy())[None, None] for one in (case.blurred[:side, :side], case.blur)
        )
        rows.append(torch.cat(leads(grey_of(picture, None, kernel), kernel / kernel.sum())).numpy())
    return np.array(rows)


if __name__ == "__main__":
    clean = np.concatenate([leads_of(f"given, {kind}", side) for kind in CLEAN for side in (None, 128)])
    fitted = [np.quantile(own[own != 0], share) for own, share in zip(clean.T, SHARES, strict=True)]
    print(f"MISFIT_LEAD, HALF_TURN_LEAD = {fitted[0]:.3f}, {fitted[1]:.3f}")
    for kind in MISTAKEN:
        print(f"{kind}: {(leads_of(f'mistaken, {kind}') > fitted).any(1).mean():.0%} are doubted")
