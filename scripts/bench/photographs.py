"""Seeded colour photographs as a hand and a camera would spoil them, for the survey of harm."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skimage.data
import torch
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from deblur import Blur, kernels
from training.camera import Camera, lit
from training.frames import turned_grid
from training.scenes import dead_leaves, lattice, printed
from training.spreads import NO_BLUR, POINTS, Spread, path, round_blur

SAMPLES = ("astronaut", "coffee", "chelsea", "rocket", "hubble_deep_field", "immunohistochemistry", "camera", "gravel")
FRAME = (448, 608)


class Photograph(NamedTuple):
    kind: str
    sharp: np.ndarray  # bytes, like `blurred`
    blurred: np.ndarray
    blur: str | None = None  # what `restore` is told


class Kind(NamedTuple):
    grid: Callable[[Generator], np.ndarray]  # as `kernels.Field` takes it
    is_busy: bool = False
    is_night: bool = False
    quality: int | None = None  # of the JPEG, where it is not drawn
    blur: str | None = None


def _turn(shortest: float, longest: float, roll: float) -> Callable[[Generator], np.ndarray]:
    return lambda rng: turned_grid(FRAME, length := rng.uniform(shortest, longest), roll * length, rng)[1::2, 1::2]


def _even(shortest: float, longest: float) -> Callable[[Generator], np.ndarray]:
    return lambda rng: path(rng, rng.uniform(shortest, longest)).kernel()[None, None]


def _roll(rng: Generator) -> np.ndarray:
    """About a pivot in the frame, which stays sharp. The camera speeds up, and so leaves a crisp core."""
    angles = rng.uniform(8, 18) / FRAME[1] * np.linspace(0, 1, POINTS) ** rng.uniform(1.3, 3)
    angles, cells = rng.choice([-1, 1]) * (angles - angles.mean()), (np.arange(7) + 0.5) / 7
    rows, columns = ((cells - rng.random()) * side for side in FRAME)
    taps = [Spread(np.outer([x, -y], angles), True).kernel() for y in rows for x in columns]
    return kernels.stack(list(map(torch.from_numpy, taps))).unflatten(0, (7, 7))[:, :, 0].numpy()


def _receding(rng: Generator) -> np.ndarray:
    """Sharp at the bottom, and ever softer toward the top."""
    radii = np.linspace(rng.uniform(4, 7), -1, 12).clip(0.5)
    return kernels.stack([kernels.disk(radius) for radius in radii]).numpy()


KINDS = {
    "slight shake": Kind(_turn(5, 12, 0.3)),
    "turning camera": Kind(_turn(14, 32, 0.6)),
    "long, even shake": Kind(_even(25, 55)),
    "missed focus": Kind(lambda rng: round_blur(rng, rng.uniform(1.2, 3.5)).kernel()[None, None]),
    "night": Kind(_turn(12, 32, 0.3), is_night=True),
    "busy and bright": Kind(_turn(4, 14, 0.3), is_busy=True),
    "JPEG of quality 50": Kind(_turn(6, 20, 0.3), quality=50),
    "good photograph": Kind(lambda rng: NO_BLUR.kernel()[None, None]),
    "depth of field, with --blur defocus": Kind(_receding, blur="defocus"),
    "roll with a crisp core": Kind(_roll),
}


def photograph(number: int, sources: Sequence[Path] = ()) -> Photograph:
    """The kinds take turns. `sources` are sharp photographs; without any, scikit-image's samples serve."""
    rng, name = np.random.default_rng([32, number]), list(KINDS)[number % len(KINDS)]
    kind = KINDS[name]
    scene = _busy(rng, sources) if kind.is_busy else _scene(rng, sources)
    noise = rng.uniform(0.012, 0.025) if kind.is_night else rng.uniform(0.003, 0.01)
    camera = Camera(2.2, 0.4, noise, 0.5, 0.6, 0.3 * rng.random(), 0, (0.8 * rng.random(), 1.2))
    grey = scene.mean(2) + 1e-3
    light = lit(grey, 2.2, rng, kind=1.0 if kind.is_night else 0.75 if kind.is_busy else 0.5)
    light = (light * np.moveaxis(scene / grey[..., None], 2, 0) ** 2.2).astype(np.float32)
    blurred = Blur(kernels.Field(kind.grid(rng)), "reflect")(torch.tensor(light)).numpy()
    seen = Image.fromarray(np.dstack([camera.photograph(plane, rng) for plane in blurred]))
    seen.save(file := io.BytesIO(), "JPEG", quality=kind.quality or int(rng.integers(80, 96)))
    return Photograph(name, np.dstack([camera.ideal(plane) for plane in light]), np.array(Image.open(file)), kind.blur)


def _scene(rng: Generator, sources: Sequence[Path]) -> np.ndarray:
    if sources:
        picture: Image.Image = Image.open(sources[int(rng.integers(len(sources)))])
    else:
        picture = Image.fromarray(getattr(skimage.data, rng.choice(SAMPLES))())
    zoom = max(FRAME[0] / picture.height, FRAME[1] / picture.width)
    zoom *= rng.uniform(1, max(1, min(1.5, 1 / zoom)))
    size = int(picture.width * zoom) + 1, int(picture.height * zoom) + 1
    pixels = np.asarray(picture.convert("RGB").resize(size, Image.Resampling.LANCZOS)) / 255
    top, left = (rng.integers(length - side + 1) for length, side in zip(pixels.shape, FRAME, strict=False))
    return pixels[top : top + FRAME[0], left : left + FRAME[1]]


def _busy(rng: Generator, sources: Sequence[Path]) -> np.ndarray:
    """The busiest of several photographs, or a field of flowers, a wall or a page. Their marks pass for streaks."""
    if rng.random() < 0.5:
        return max((_scene(rng, sources) for _ in range(8)), key=lambda one: abs(ndimage.laplace(one.mean(2))).mean())
    draw = (dead_leaves, dead_leaves, lattice, printed)[rng.integers(4)]
    grey = np.block([[draw(rng)[:256, :256, 0] for _ in range(3)] for _ in range(2)])[: FRAME[0], : FRAME[1], None]
    return (grey / 255) ** rng.uniform(0.6, 2.5, 3)
