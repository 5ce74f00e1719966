"""The network that sees what was laid over a picture after its blur: lettering, seams and stray pixels."""

import torch
from torch import Tensor
from torch.nn.functional import interpolate, max_pool2d, pad, pixel_shuffle

from .mixing import stored
from .network import Weights, picture_planes, unet

CELL = 2  # pixels a side, of which it says one thing
WIDEST = 6.0  # the largest value in a plane
SURE = 3.1  # log odds: the highest in 720 clean pictures, by scripts/fit_given.py
LIKELY = -1.0  # in a picture that has overlays. That is one cell in ten, since training makes a miss cost three times


def overlay_planes(grey: Tensor, bands: Tensor, noise: Tensor, marks: Tensor) -> Tensor:
    """`bands` are two stop bands of the picture. Of the two `marks`, one has the clipped areas of the kernel's shape.

    The other is 1 where a pixel is clipped or black, and -1 where it is unknown.
    """
    wide = pad(grey, (1, 1, 1, 1), "replicate")
    bends = (wide.diff(n=2, dim=2)[..., 1:-1] + wide.diff(n=2, dim=3)[:, :, 1:-1]) / 4
    in_noise = torch.cat([bands, bends], 1).div_(noise).asinh_()
    return torch.cat([in_noise, picture_planes(grey), 2 * marks], 1).clamp_(-WIDEST, WIDEST)


def overlay_odds(weights: Weights, planes: Tensor) -> Tensor:
    """For each cell, the log of the odds that it should have no say. Nothing is said of one that is unknown."""
    height, width = (-(-side // CELL) for side in planes.shape[2:])
    odds = pixel_shuffle(unet(weights, planes), 2)[..., :height, :width]
    return odds.where(max_pool2d(planes[:, -1:], CELL, ceil_mode=True) > -1, -20)


def overlay_mask(planes: Tensor, is_overlaid: bool) -> Tensor:
    """1 at each likely pixel, if any is sure or the picture is known to have some."""
    odds = overlay_odds(stored("overlays").like(planes), planes)
    found = (odds > LIKELY) & (is_overlaid | (odds.max() > SURE))
    return interpolate(found.to(planes), scale_factor=float(CELL))[..., : planes.shape[2], : planes.shape[3]]
