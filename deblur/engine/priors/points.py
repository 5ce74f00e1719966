"""Point sources, such as stars, on a smooth background."""

import torch
from torch import Tensor

from ...tensors import fourier
from ...tensors.filters import inpainted, spatial
from ..canvas import Canvas
from ..model import Photons
from .base import PriorChoice

SMOOTHING = 6.0  # the sky varies over this many times the blur's radius
SOURCE = 2.0  # sigmas above the sky, once smoothed, from which a pixel belongs to a source
ROUNDS = 3
WEIGHT, EDGE = 0.1, 0.25  # noise is smoothed away, and whatever rises well above it hardly at all


class Points(PriorChoice):
    name = "points"
    counts_photons, is_smooth = True, False

    def check(self, has_solver: bool, noise: object, volume: bool) -> None:
        if not (noise is None or isinstance(noise, str)):
            raise ValueError("the prior for points measures the photon noise itself, and takes no noise level")

    def for_photons(self, photons: Photons, canvas: Canvas) -> Photons:
        ones, floor = torch.ones_like(photons.level), torch.maximum(sky_under(canvas), photons.floor)
        return photons._replace(floor=floor, slope_weight=WEIGHT * ones, bend_weight=0 * ones, edge=EDGE * ones)


def sky_under(canvas: Canvas) -> Tensor:
    """A local mean of the counts that leaves out, round after round, whatever stands above it."""
    axes, counts = spatial(canvas.data), canvas.data
    # The variance of a Gaussian that would average as many pixels as the blur does.
    spread = canvas.blur.typical_power.mean(axes, keepdim=True) ** (-2 / len(axes)) / (4 * torch.pi)
    wide, narrow = (torch.exp(-0.5 * factor**2 * spread * canvas.laplacian) for factor in (SMOOTHING, 1.0))
    smooth, noise = fourier.filtered(counts, narrow), narrow.square().mean(axes, keepdim=True).sqrt()
    empty = canvas.observed.expand_as(counts)
    for _ in range(ROUNDS):
        sky = fourier.filtered(inpainted(counts, empty), wide)
        sky = sky + fourier.filtered(inpainted(counts - sky, empty), wide)  # what the mean missed of a curved sky
        lit = (smooth - sky > SOURCE * noise * (sky.clamp_min(0) + 1).sqrt()).to(counts)
        empty = canvas.observed * (fourier.filtered(lit, narrow.square().square()) < 0.3)
    return sky
