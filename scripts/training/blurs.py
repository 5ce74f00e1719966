"""Generated kernels, and the ways in which a real blur differs from its estimate."""

import math

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from deblur import kernels


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def draw_kernel(rng: Generator, reach: int) -> Tensor:
    """A kernel of odd sides, none longer than `reach`."""
    kind = rng.random()
    if kind < 0.16:  # cut off early, so close to a box
        side = int(rng.choice([size for size in (3, 5, 5, 7, 7, 7, 9, 11) if size <= reach]))
        return kernels.gaussian(side, side * rng.uniform(0.25, 1.0))
    if kind < 0.28:
        sigma = log_uniform(rng, 0.5, 3.0)
        return kernels.gaussian(min(reach, 2 * math.ceil(3 * sigma) + 1), sigma)
    if kind < 0.40:
        return kernels.disk(log_uniform(rng, 1.2, min(10, reach / 2)))
    if kind < 0.50:
        return kernels.motion(rng.uniform(3, reach - 1), rng.uniform(0, 180))
    side = max(3, int(rng.uniform(0.45, 1.0) * (min(reach, 29) - 2)) - 1 | 1)
    thin = kernels.shake(side, torch.Generator().manual_seed(int(rng.integers(2**62))))
    lens = kernels.gaussian(3, rng.uniform(0.2, 0.6))
    return torch.conv2d(thin[None, None], lens[None, None], padding=2)[0, 0]


def mistaken(kernel: Tensor, rng: Generator) -> Tensor:
    """The blur that really acted, of which `kernel` is an estimate."""
    ripple, haze = torch.from_numpy(rng.standard_normal((2, *kernel.shape), dtype=np.float32))
    near = torch.conv2d(kernel[None, None], kernels.gaussian(5, 1.2)[None, None], padding=2)[0, 0]
    true = (kernel * (1 + 0.25 * rng.random() * ripple) + 0.25 * rng.random() * near * haze).clamp_min(0)
    return true / true.sum()


def warped(kernel: Tensor, rng: Generator) -> Tensor:
    """The same blur elsewhere in the frame, where the camera's roll or another depth has bent it."""
    points = kernel.nonzero()
    light = kernel[points[:, 0], points[:, 1]]
    offsets = points - (torch.tensor(kernel.shape) - 1) / 2
    reach = offsets.abs().max().clamp_min(1)
    terms = torch.cat([offsets, offsets.square() / reach], 1)
    moves = terms @ torch.from_numpy(rng.standard_normal((4, 2), dtype=np.float32)) * log_uniform(rng, 0.01, 0.07)
    offsets = offsets + moves - light @ moves  # a shift of the whole would teach the network to blur
    grid = torch.arange(-int(reach) - 4, int(reach) + 5)[:, None]
    moved = (torch.sinc(grid - offsets[:, 0]) * light) @ torch.sinc(grid - offsets[:, 1]).T
    return moved / moved.sum()
