"""A camera that starts or stops to roll. Its dwell fades from one end, which leaves a crisp core and a faint tail.

Edges take that core for the whole blur, so no fit finds the tail. But they can tell which of a few tails is there.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...tensors import patches
from ..blur import support
from ..blur.evidence import sparsity
from ..blur.pyramid import Pyramid
from .path import ROLL_SHARE, Path

LENGTH = 8  # pixels, typical of the frame. Chosen by hand: from 11 on, some pictures lose
FADES = 2.5, 5.0  # the log of the dwell at one end, over that at the other
CROP, CROPS = 128, 5  # pixels a side, and how many along each side of the frame


class Roll(NamedTuple):
    grid: Tensor  # as `kernels.Field` takes it
    sureness: float  # of the way in which its tail points: the crops' mean lead, in standard errors


def likeliest_roll(pyramid: Pyramid, pivot: tuple[float, float]) -> Roll:
    """The one under which the edges come out fewest and strongest."""
    frame, shape = pyramid.shape(0), (CROP, CROP)
    corners = patches.corners(frame, shape, CROPS, overlap=2)
    view = pyramid.crops(0, corners, shape)
    middles = patches.middles(corners, shape, frame, view.light)
    grids = [fading_roll(pyramid, pivot, LENGTH, fade) for fade in FADES]
    grids = [way for grid in grids for way in (grid, grid.flip(2, 3))]
    looks = torch.stack([sparsity(view.light, view.known, support.at_places(grid, middles, 0)) for grid in grids])
    best = int(looks.nan_to_num_(0).mean(1).argmax())
    leads = looks[best] - looks[best ^ 1]
    return Roll(grids[best], float(leads.mean() / (leads.std() + 1e-12)) * len(leads) ** 0.5)


def fading_roll(pyramid: Pyramid, pivot: tuple[float, float], length: float, fade: float) -> Tensor:
    """It has no zeros, so a wrong length rings little."""
    times = torch.linspace(0, 1, 24, device=pyramid.device)
    dwell, (down, across) = (fade * times).softmax(0), pivot
    rolls = (times - times @ dwell) * length / math.hypot(down, across, ROLL_SHARE)
    return Path(torch.stack([rolls, -rolls * across, rolls * down]), dwell).grid(1, pyramid.shape(0))
