"""The network that sees, in a restoration's halos, an unsharp mask that came after the blur."""

import math

import torch
from torch import Tensor

from .network import Weights, pair_planes, unet

PERIODS = (14, 7)  # pixels


def mask_gains(weights: Weights, grey: Tensor, restored: Tensor) -> Tensor:
    """(B, 2), as `log_gains`. In doubt they are too low.

    Both pictures are (B, crops, H, W). The network also says how much each place shows, and the mean is weighted so.
    """
    said = unet(weights, pair_planes(*(one.flatten(0, 1)[:, None] for one in (grey, restored))))
    said = said.unflatten(0, grey.shape[:2]).transpose(1, 2).flatten(2)
    return (said[:, 1:] * said[:, :1].softmax(2)).sum(2)


def log_gains(amount: Tensor, radius: Tensor) -> Tensor:
    """(..., 2): of unsharp masks, at `PERIODS`."""
    passed = [(-2 * (math.pi * radius / period) ** 2).exp() for period in PERIODS]
    return torch.stack([(amount * (1 - one)).log1p() for one in passed], -1)
