"""The parts of a picture that say most about its blur, and how sharp their edges are."""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, max_pool2d

from ...tensors import patches

GRID = 8


def informative_crops(picture: Tensor, side: int, most: int, overlap: int) -> Tensor:
    """The grey crops of (C, H, W) with the most structure, as (P, h, w) of unit contrast: all zero if there is none."""
    frame = (picture.shape[1], picture.shape[2])
    shape = (min(side, frame[0]), min(side, frame[1]))
    places = patches.corners(frame, shape, GRID, overlap)
    crops = torch.cat([patches.cut_out(picture, [place], shape).detach().cpu().double().mean(0) for place in places])
    top, span = crops.max(), crops.max() - crops.min()
    if not span > 1e-6 * crops.abs().max():
        return torch.zeros_like(crops[:1], dtype=torch.float32)
    crops = ((crops - top) / span).float()
    # Judged at a coarse scale, where noise hardly counts. Clipped highlights break the model of a blur.
    coarse = avg_pool2d(crops, 4)
    across, down = (coarse.diff(dim=dim).abs().mean((1, 2)) for dim in (1, 2))
    score = (across * down).sqrt() * (1 - (crops > -0.01).float().mean((1, 2))) ** 2
    crops = crops[score.argsort(descending=True, stable=True)[:most]]
    crops = crops - crops.mean((1, 2), keepdim=True)
    return crops / (crops.std() + 1e-12)


def edge_width(crops: Tensor) -> float:
    """The width in pixels of the sharpest strong edges, in the direction in which they are widest."""
    # A little smoothing along each edge keeps noise from passing as sharpness.
    smooth = avg_pool2d(crops, 2, 1)
    across, down = (
        smooth.diff(dim=2)[:, 1:] + smooth.diff(dim=2)[:, :-1],
        smooth.diff(dim=1)[..., 1:] + smooth.diff(dim=1)[..., :-1],
    )
    height = (_local_max(smooth) + _local_max(-smooth))[:, 1:, 1:]
    height = height.clamp_min(0.6 * height.flatten()[::7].quantile(0.9) + 1e-6)
    widths = []
    for angle in (turn * math.pi / 8 for turn in range(8)):
        steepness = ((across * math.cos(angle) + down * math.sin(angle)).abs() / (2 * height)).flatten()
        widths.append(1 / (float(steepness.topk(max(1, len(steepness) // 2000)).values[-1]) + 1e-6))
    return max(widths)


def grain(crops: Tensor) -> float:
    """Roughly the noise's standard deviation, as a share of the contrast."""
    return float(crops.diff(dim=1).diff(dim=2).abs().median()) / (2 * 0.6745)


def _local_max(values: Tensor, side: int = 25) -> Tensor:
    return max_pool2d(max_pool2d(values, (1, side), 1, (0, side // 2)), (side, 1), 1, (side // 2, 0))
