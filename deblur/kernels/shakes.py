"""Random blurs, and kernels of several sizes as one batch."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..tensors import arrays
from ..tensors.filters import padded
from .shapes import checked_side, disk, gaussian, motion, trace

HARMONICS = 8
SAMPLES_PER_PIXEL = 40  # of the kernel's side, so that the path has no gaps


def shake(size: int, generator: torch.Generator | None = None) -> Tensor:
    """The random path of a hand-held camera, in `size` x `size`, with its centre of mass at the kernel's centre.

    It is drawn from `generator`, or else from torch's own.
    """
    side, rng = checked_side("size", size), _seeded_by(generator)
    path = wander(rng, SAMPLES_PER_PIXEL * side)
    path *= rng.uniform(0.7, 1.0) * ((side - 1) // 2) / abs(path).max()
    return padded(trace(*torch.from_numpy(path)), (side, side))


def wander(rng: np.random.Generator, samples: int, smoothness: float | None = None) -> np.ndarray:
    """(2, samples), about its mean: a tremor whose harmonics fall off by the power `smoothness`, or a random one."""
    harmonics = np.arange(1, HARMONICS + 1)[:, None]
    phases = np.pi * harmonics * np.linspace(0, 1, samples) + rng.uniform(0, 2 * np.pi, (2, HARMONICS, 1))
    waves = rng.normal(size=(2, HARMONICS, 1)) * np.cos(phases)
    points = (waves / harmonics ** (smoothness or rng.uniform(1.0, 2.0))).sum(1)
    return points - points.mean(1, keepdims=True)


def any_blur() -> Tensor:
    """A shake, a straight motion, a disk or a Gaussian, of up to 25 pixels, from torch's generator."""
    kind, share, turn = torch.rand(3, device="cpu").tolist()
    if kind < 0.25:
        return shake(7 + 2 * int(10 * share))
    if kind < 0.5:
        return motion(3 + 18 * share, 180 * turn)
    return disk(1 + 4 * share) if kind < 0.75 else gaussian(2 * math.ceil(3 * (sigma := 0.5 + 2.5 * share)) + 1, sigma)


def stack(kernels: Iterable[Any]) -> Tensor:
    """Kernels (h, w) of any sizes as (B, 1, h, w), each about its centre: one for each picture of a batch."""
    given = [arrays.as_kernel(kernel) for kernel in kernels]
    if not given or any(kernel.ndim != 2 for kernel in given):
        raise ValueError(f"stack takes one or more kernels of shape (h, w), got {[tuple(one.shape) for one in given]}")
    shape = tuple([max([kernel.shape[axis] for kernel in given]) for axis in (0, 1)])
    return torch.stack([padded(kernel, shape) for kernel in given])[:, None]


def _seeded_by(generator: torch.Generator | None) -> np.random.Generator:
    device = "cpu" if generator is None else generator.device
    return np.random.default_rng(int(torch.randint(2**62, (), generator=generator, device=device)))
