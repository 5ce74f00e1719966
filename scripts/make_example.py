"""Remake data/coffee.png, and the README's before-and-after picture."""

import sys
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(PROJECT))

import numpy as np
import skimage.data
import torch
from PIL import Image

import deblur
from deblur.kernels.shakes import wander
from deblur.kernels.shapes import trace

if __name__ == "__main__":
    sharp = torch.tensor(skimage.data.coffee()).movedim(2, 0).float()
    path = wander(np.random.default_rng(6), 1500)
    blurred = deblur.Blur(trace(*torch.from_numpy(path * 24 / abs(path).max())))(sharp)
    blurred += 1.0 * torch.randn(blurred.shape, generator=torch.Generator().manual_seed(0))
    before = blurred.round().clamp(0, 255).byte().movedim(0, 2).numpy()
    Image.fromarray(before).save(PROJECT / "data" / "coffee.png", optimize=True)
    both = np.hstack([before, np.full_like(before[:, :8], 255), deblur.restore(before).image])
    Image.fromarray(both).save(PROJECT / "docs" / "before_after.jpg", quality=92)
