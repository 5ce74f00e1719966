"""Fit the limits past which a glance doubts a float picture's kernel or pixels, and show how often it is right."""

import sys
from collections.abc import Iterator
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np
import torch
from torch import Tensor

from bench.gains import case_of
from deblur.estimate.blur.glance import is_doubted, leads
from deblur.estimate.pixels.glare import grey_of, may_glare
from deblur.estimate.pixels.suspicion import excess, suspects

CLEAN = ["0.2% noise", "1% noise", "3% noise", "no noise", "print", "long shake", "planet", "galaxies"]
MISTAKEN = ["too large", "far too large", "turned", "mirrored"]
SPOILT = ["stamp", "watermark", "seams", "noisy edge"]
SHARES = 0.98, 0.99, 0.99  # of the clean pictures, under each limit
PICTURES = range(100, 160)  # past those of the baseline


def glances(kind: str, side: int | None = None) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    for case in (case_of(kind, number) for number in PICTURES):
        picture, kernel = (
            torch.tensor(np.float32(one).copy())[None, None] for one in (case.blurred[:side, :side], case.blur)
        )
        yield (grey := grey_of(picture, None, kernel)), kernel / kernel.sum(), may_glare(grey)


if __name__ == "__main__":
    clean = [one for kind in CLEAN for side in (None, 128, 64) for one in glances(f"given, {kind}", side)]
    clean = [one for one in clean if 2 * max(one[1].shape) < min(one[0].shape[2:])]
    found = np.array([torch.cat([*leads(*one), excess(*one[:2])]).numpy() for one in clean])
    fitted = [np.quantile(own, share) for own, share in zip(found.T, SHARES, strict=True)]
    print(f"MISFIT_LEAD, HALF_TURN_LEAD = {fitted[0]:.3f}, {fitted[1]:.3f}\nEXCESS = {fitted[2]:.1f}")
    print("Under the present limits:")
    for name, own in {"clean": clean, **{kind: glances(f"mistaken, {kind}") for kind in MISTAKEN}}.items():
        print(f"{name}: {np.mean([is_doubted(*one) for one in own]):.0%} are doubted")
    for name, own in {"clean": clean, **{kind: glances(f"spoilt, {kind}") for kind in SPOILT}}.items():
        print(f"{name}: {np.mean([suspects(*one) for one in own]):.0%} are suspected")
