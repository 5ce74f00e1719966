"""Whether a photograph has a sharp subject. Then any softness elsewhere in it is the photographer's."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from .greys import in_tiles
from .mixing import stored
from .network import picture_planes, unet

SUBJECT = 12  # places a side of the smallest subject


@torch.no_grad()
def sharpness(grey: Tensor) -> Tensor:
    """For each place of (B, 1, H, W), the log odds that it is sharp."""
    weights = stored("focus").like(grey)
    return in_tiles(lambda tile: unet(weights, picture_planes(tile)), grey)


def by_subject(places: Tensor) -> Tensor:
    """(B, patches): the means over overlapping patches of the size of the smallest subject."""
    side = min(SUBJECT, *places.shape[2:])
    return avg_pool2d(places, side, -(-side // 3)).flatten(1)
