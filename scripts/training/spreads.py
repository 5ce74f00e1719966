"""Blurs as clouds of points, which can be bent, cut short and drawn at any scale."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from deblur.kernels.shakes import wander

from .blurs import log_uniform

POINTS = 1500


class Spread(NamedTuple):
    points: np.ndarray  # (2, POINTS): rows and columns. Those of a path are in the order of time
    is_path: bool
    softness: float = 0.0  # the σ of a Gaussian that follows

    def kernel(self, zoom: float = 1.0) -> np.ndarray:
        """Square, with an odd side."""
        reach = math.ceil(zoom * (abs(self.points).max() + 3 * self.softness) - 1e-6)
        rows, columns = (1 - abs(np.arange(-reach, reach + 1)[:, None] - zoom * self.points[:, None])).clip(0)
        kernel = ndimage.gaussian_filter(rows @ columns.T, zoom * self.softness, mode="constant")
        return (kernel / kernel.sum()).astype(np.float32)

    @property
    def size(self) -> float:
        """The standard deviation along its longest axis."""
        return math.sqrt(np.linalg.eigvalsh(np.cov(self.points))[-1] + self.softness**2)

    def scaled(self, factor: float) -> "Spread":
        return Spread(self.points * factor, self.is_path, self.softness * (1 if self.is_path else factor))

    def bent(self, amount: float, rng: Generator) -> "Spread":
        """The blur elsewhere in the frame, or a poor estimate of it. `amount` is relative to its size."""
        if not self.is_path:
            stretch = np.eye(2) + 0.3 * amount * rng.standard_normal((2, 2))
            return self._replace(points=stretch @ self.points).scaled(math.exp(amount * rng.standard_normal()))
        drift = wander(rng, POINTS, rng.uniform(1, 2))
        return self._replace(points=self.points + amount * self.size * drift / drift.std())

    def paced(self, amount: float, rng: Generator) -> "Spread":
        """The same path, with more time spent on some stretches and less on others."""
        dwell = wander(rng, POINTS, 1.0)[0, : self.points.shape[1]]
        time = np.exp(amount * dwell / dwell.std()).cumsum()
        steps = np.searchsorted(time, np.linspace(0, time[-1], len(time), endpoint=False))
        return self._replace(points=self.points[:, steps])

    def centred(self) -> "Spread":
        return self._replace(points=self.points - self.points.mean(1, keepdims=True))

    def part(self, rng: Generator) -> "Spread":
        """A path of which an end was missed."""
        missed = int(rng.uniform(0.05, 0.5) * POINTS)
        return self._replace(points=self.points[:, missed:] if rng.random() < 0.5 else self.points[:, :-missed])


NO_BLUR = Spread(np.zeros((2, POINTS)), False)


def any_blur(rng: Generator) -> Spread:
    kind = rng.random()
    if kind < 0.25:
        return path(rng, rng.uniform(4, 14))
    if kind < 0.66:
        return path(rng, log_uniform(rng, 12, 64))
    return round_blur(rng, log_uniform(rng, 0.7, 5.5))


def path(rng: Generator, length: float) -> Spread:
    """A hand's tremor, or at times a straight motion."""
    straight = np.outer(rng.standard_normal(2), np.linspace(-1, 1, POINTS))
    is_even = rng.random() < 0.15
    points = straight if is_even else wander(rng, POINTS, rng.uniform(1.0, 2.4)) + rng.random() * straight
    even = Spread(points * length / np.ptp(points, axis=1).max(), True, rng.uniform(0, 0.9) * (rng.random() < 0.6))
    return even if is_even else even.paced(rng.uniform(0, 0.9), rng).centred()


def round_blur(rng: Generator, size: float) -> Spread:
    """A disk, which aberrations may have made uneven; a Gaussian; or a box."""
    kind, steps = rng.random(), np.arange(POINTS) + 0.5
    if kind < 0.25:
        return NO_BLUR._replace(softness=size)
    if kind < 0.33:
        return Spread(12**0.5 * size * (np.stack([steps / POINTS, steps * 0.618034 % 1]) - 0.5), False)
    is_ideal, turns = kind < 0.6, 2.399963 * steps  # the golden angle spreads points evenly
    radii = 2 * size * (steps / POINTS) ** (0.5 if is_ideal else rng.uniform(0.35, 0.9))
    softness = 0 if is_ideal else rng.uniform(0, 0.4) * size
    return Spread(radii * np.stack([np.sin(turns), np.cos(turns)]), False, softness)
