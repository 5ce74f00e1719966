"""The smooth background that point sources stand on."""

import torch
from torch import Tensor

from ...tensors import fourier
from ...tensors.filters import inpainted, spatial
from ..canvas import Canvas

SMOOTHING = 6.0  # the sky varies over this many times the blur's radius
SOURCE = 2.0  # sigmas above the sky, once smoothed, from which a pixel belongs to a source
ROUNDS = 6


def sky_under(canvas: Canvas) -> Tensor:
    """A local mean of the counts that leaves out, round after round, whatever stands above it."""
    axes, counts = spatial(canvas.data), canvas.data
    # The variance of a Gaussian that would average as many pixels as the blur does.
    spread = canvas.power.mean(axes, keepdim=True) ** (-2 / len(axes)) / (4 * torch.pi)
    wide, narrow = (torch.exp(-0.5 * factor**2 * spread * canvas.laplacian) for factor in (SMOOTHING, 1.0))
    smooth, noise = fourier.filtered(counts, narrow), narrow.square().mean(axes, keepdim=True).sqrt()
    empty = canvas.observed.expand_as(counts)
    for _ in range(ROUNDS):
        sky = fourier.filtered(inpainted(counts, empty), wide)
        sky = sky + fourier.filtered(inpainted(counts - sky, empty), wide)  # what the mean missed of a curved sky
        lit = (smooth - sky > SOURCE * noise * (sky.clamp_min(0) + 1).sqrt()).to(counts)
        empty = canvas.observed * (fourier.filtered(lit, narrow.square().square()) < 0.3)
    return sky
