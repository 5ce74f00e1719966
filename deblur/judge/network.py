"""A U-Net that gives a few numbers for each place of 4x4 pixels.

It is a function of its weights, so that one copy serves every device, precision and thread.
"""

from collections.abc import Mapping

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, conv2d, interpolate, leaky_relu_, pad, pixel_unshuffle

PLACE = 4  # pixels a side
COARSEST = 32  # pixels a side of a place at the deepest level
FAINT = 0.015  # of white. Detail under this is seen in proportion, and above it by its logarithm

Weights = Mapping[str, Tensor]


def unet(weights: Weights, planes: Tensor) -> Tensor:
    """(B, planes, H, W) to (B, outputs, ⌈H/4⌉, ⌈W/4⌉)."""

    def conv(name: str, x: Tensor, stride: int = 1) -> Tensor:
        taps = weights[f"{name}.weight"]
        return conv2d(x, taps, weights[f"{name}.bias"], stride, (taps.shape[-1] - 1) // 2)

    def bent(name: str, x: Tensor) -> Tensor:
        return leaky_relu_(conv(name, x), 0.05)

    height, width = planes.shape[2:]
    planes = pad(planes, (0, -width % COARSEST, 0, -height % COARSEST))
    x, skips = bent("head", pixel_unshuffle(planes, 2).contiguous(memory_format=torch.channels_last)), []
    for level in range(sum(name.startswith("down") for name in weights) // 2):
        x = conv(f"down.{level}", x, stride=2)
        skips.append(x := conv(f"second.{level}", bent(f"first.{level}", x)).add_(x))
    for level in reversed(range(len(skips) - 1)):
        x = interpolate(conv(f"up.{level}", x), scale_factor=2.0).add_(skips[level])
        x = bent(f"merge.{level}", x) + x
    return conv("tail", x)[..., : -(-height // PLACE), : -(-width // PLACE)]


def picture_planes(grey: Tensor) -> Tensor:
    """What a network sees of a picture from 0 to 1: its detail, and its brightness, which shows what is clipped."""
    return torch.cat([compressed(grey - _smooth(grey)), 2 * grey - 1], 1)


def pair_planes(grey: Tensor, candidate: Tensor) -> Tensor:
    return torch.cat(
        [picture_planes(grey), compressed(candidate - _smooth(candidate)), compressed(candidate - grey)], 1
    )


def compressed(detail: Tensor) -> Tensor:
    """Odd, and logarithmic for large values, so that faint and strong edges look alike."""
    return (detail.abs() / FAINT).log1p_().copysign_(detail)


def on_pixels(places: Tensor, frame: tuple[int, ...], side: int = PLACE) -> Tensor:
    return interpolate(places, scale_factor=float(side), mode="bilinear")[..., : frame[0], : frame[1]]


def by_place(pixels: Tensor, side: int = PLACE) -> Tensor:
    return avg_pool2d(pixels, side, ceil_mode=True)


def around(places: Tensor, side: int) -> Tensor:
    """The mean over `side` x `side` places."""
    along_rows = avg_pool2d(places, (1, side), 1, (0, side // 2), count_include_pad=False)
    return avg_pool2d(along_rows, (side, 1), 1, (side // 2, 0), count_include_pad=False)


def _smooth(grey: Tensor) -> Tensor:
    return on_pixels(around(by_place(grey), 3), tuple(grey.shape[2:]))
