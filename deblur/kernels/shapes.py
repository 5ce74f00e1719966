"""The plain blurs: Gaussian, box, defocus and motion."""

import math

import numpy as np
import torch
from torch import Tensor

from ..tensors.filters import unit_sum
from .specs import MAX_KERNEL_SIDE


def gaussian(size: int = 7, sigma: float = 4.0) -> Tensor:
    """A Gaussian cut off at `size` x `size`. The defaults give the paper's blur."""
    side = checked_side("size", size)
    require_positive("sigma", sigma)
    offsets = torch.arange(side, dtype=torch.float64) - (side - 1) / 2
    line = torch.softmax(-0.5 * (offsets / max(sigma, 1e-3)) ** 2, 0)
    return finished(torch.outer(line, line))


def box(size: int) -> Tensor:
    """The mean over `size` x `size` pixels."""
    side = checked_side("size", size)
    return finished(torch.ones(side, side, dtype=torch.float64))


def disk(radius: float) -> Tensor:
    """Defocus: each pixel weighs the share of it that a disk of this radius covers."""
    require_positive("radius", radius)
    side = checked_side("the disk's size", 2 * math.ceil(radius - 0.5) + 1)
    if side == 1:
        return box(1)
    # Each pixel is cut into thin columns, of which the disk covers an exactly known height.
    columns = max(4, 1024 // side)
    x = (torch.arange(side * columns, dtype=torch.float64) + 0.5) / columns - side / 2
    reach = (radius**2 - x**2).clamp_min(0).sqrt()
    top = torch.arange(side, dtype=torch.float64)[:, None] - side / 2
    cover = (torch.minimum(top + 1, reach) - torch.maximum(top, -reach)).clamp_min(0)
    cover = cover.view(side, side, columns).sum(-1)
    return finished(cover + cover.T)


def motion(length: float, angle: float = 0.0) -> Tensor:
    """Straight motion over `length` pixels, `angle` degrees anticlockwise from the x axis on screen."""
    require_positive("length", length)
    if not math.isfinite(angle):
        raise ValueError(f"angle must be finite, got {angle}")
    checked_side("the motion's size", 2 * math.ceil(length / 2) + 1)
    samples = max(16, math.ceil(16 * length))
    end = (0.5 - 0.5 / samples) * length
    along = torch.linspace(-end, end, samples, dtype=torch.float64)
    radians = math.radians(angle)
    return trace(along * -math.sin(radians), along * math.cos(radians))


def trace(rows: Tensor, columns: Tensor) -> Tensor:
    """The kernel of a point that spends equal time at each of these offsets from the centre."""

    def shares(offsets: Tensor) -> Tensor:
        reach = math.ceil(float(offsets.abs().max()) - 1e-9)
        return (1 - (torch.arange(-reach, reach + 1)[:, None] - offsets).abs()).clamp_min(0)

    return finished(shares(rows) @ shares(columns).T)


def length_of(kernel: Tensor) -> float:
    """That of an even, straight motion with the same spread along its longest axis; at least 1."""
    taps = kernel.detach().cpu().float().numpy().reshape(-1, *kernel.shape[-2:]).mean(0).clip(0)
    variance = np.linalg.eigvalsh(np.cov(np.indices(taps.shape).reshape(2, -1), bias=True, aweights=taps.ravel()))[-1]
    return math.sqrt(1 + 12 * max(float(variance), 0))


def finished(weights: Tensor) -> Tensor:
    """With a sum of one, in torch's default type."""
    return unit_sum(weights, weights.ndim).to(torch.get_default_dtype())


def require_positive(name: str, value: float) -> None:
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {value}")


def checked_side(name: str, size: float) -> int:
    if not 1 <= size <= MAX_KERNEL_SIDE or size != int(size):
        raise ValueError(f"{name} must be a whole number from 1 to {MAX_KERNEL_SIDE}, got {size:g}")
    return int(size)
