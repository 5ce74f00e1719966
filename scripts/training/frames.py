"""Whole hand-held frames, whose blur varies because the camera turned about all three axes."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator

from deblur import Blur, kernels

from .camera import Camera
from .spreads import Spread, path

NODES = 9  # kernels along each side


class Frame(NamedTuple):
    blurred: np.ndarray  # bytes, like `sharp`
    sharp: np.ndarray
    grid: np.ndarray  # as `kernels.Field` takes it


def turned_grid(shape: tuple[int, ...], length: float, roll: float, rng: Generator) -> np.ndarray:
    """`length` is the shake in the middle, and `roll` what the roll adds in a corner, both in pixels."""
    shake, radius = path(rng, length), np.hypot(shape[0], shape[1]) / 2
    angles, focal_length = path(rng, 1).points[0], rng.uniform(1.5, 3) * radius
    angles *= roll / (np.ptp(angles) * radius)
    cells = [((np.arange(NODES) + 0.5) / NODES - 0.5) * side for side in shape]
    local = []
    for place in (np.array([y, x]) for y in cells[0] for x in cells[1]):
        perspective = np.eye(2) + np.outer(place, place) / focal_length**2
        local.append(Spread(perspective @ shake.points + np.outer([place[1], -place[0]], angles), True).kernel())
    side = max(map(len, local))
    return np.stack([np.pad(one, (side - len(one)) // 2) for one in local]).reshape(NODES, NODES, side, side)


def frame(light: np.ndarray, grid: np.ndarray, camera: Camera, rng: Generator) -> Frame:
    blurred = Blur(kernels.Field(grid), "reflect")(torch.tensor(light, dtype=torch.float32)).numpy()
    return Frame(camera.photograph(blurred, rng), camera.ideal(light), grid)
