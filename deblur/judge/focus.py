"""The networks that see the picture alone: is a place sharp, and which way is it smeared?"""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from ..tensors.filters import block_mean, local_max
from .greys import Greys, in_tiles
from .mixing import busyness, stored
from .network import by_place, picture_planes, unet

SUBJECT = 12  # places a side of the smallest subject
SCREEN = 1500  # pixels along the longer side. A softness that shows only in a larger copy is any lens's own


def screen_level(frame: tuple[int, ...]) -> int:
    """How often a picture is halved to fit a screen."""
    return max(0, min(math.ceil(math.log2(max(frame) / SCREEN)), int(math.log2(min(frame) / 256))))


@torch.no_grad()
def best_logit(picture: Tensor, valid: Tensor | None, level: int, device: torch.device) -> float:
    """The log odds that the sharpest part of (1, C, H, W) is sharp, once that is halved `level` times."""
    grey = Greys(picture, valid, device)(picture, level)
    weights = stored("focus").like(grey)
    logits = in_tiles(lambda tile: unet(weights, picture_planes(tile)), grey)
    if valid is not None:  # a stamp or a border is no subject
        logits = torch.lerp(logits, logits.min(), local_max(_hidden(valid, level).to(device), SUBJECT // 2))
    return float(by_subject(logits).max())


@torch.no_grad()
def smears(picture: Tensor, valid: Tensor | None, level: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Likewise, for each place: the two parts of its smear, and how much there is to see, from 0 to 1."""
    grey = Greys(picture, valid, device)(picture, level)
    weights, shown = stored("smear").like(grey), busyness(grey)
    if valid is not None:
        shown *= 1 - local_max(_hidden(valid, level).to(device), 2)
    return in_tiles(lambda tile: unet(weights, picture_planes(tile)), grey), shown / (shown + shown.mean() + 1e-12)


def _hidden(valid: Tensor, level: int) -> Tensor:
    return by_place(block_mean((~valid.all(1, keepdim=True)).float(), 2**level)).sign()


def by_subject(places: Tensor) -> Tensor:
    """(B, patches): the means over overlapping patches of the size of the smallest subject."""
    side = min(SUBJECT, *places.shape[2:])
    return avg_pool2d(places, side, -(-side // 3)).flatten(1)
