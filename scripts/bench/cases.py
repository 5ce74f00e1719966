"""One picture of the benchmark, and the parts that all kinds are made of."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import skimage.data
from numpy.random import Generator
from PIL import Image
from scipy import signal

from training.spreads import path, round_blur

SAMPLES = ("camera", "astronaut", "coffee", "chelsea", "rocket", "coins", "brick", "gravel")
OTHER_SCENES: list[Path] = []  # sharp pictures, which then stand in for those
SIDE = 288


class Case(NamedTuple):
    sharp: np.ndarray  # in the units of `blurred`
    blurred: np.ndarray
    blur: Any = None  # what `restore` is told
    options: dict[str, Any] = {}
    command: Callable[[np.ndarray], np.ndarray] | None = None  # in place of a plain `restore`


Kind = Callable[[Generator], Case]


@cache
def _sample(name: str) -> np.ndarray:
    return np.atleast_3d(getattr(skimage.data, name)()) / 255


def scene_from(rng: Generator, side: int = SIDE, colour: bool = False) -> np.ndarray:
    if OTHER_SCENES:
        picture = np.asarray(Image.open(OTHER_SCENES[rng.integers(len(OTHER_SCENES))]).convert("RGB")) / 255
    else:
        picture = _sample(rng.choice(SAMPLES[1:5] if colour else SAMPLES))
    top, left = (rng.integers(max(1, length - side)) for length in picture.shape[:2])
    crop = picture[top : top + side, left : left + side]
    return crop if colour else crop.mean(2)


def kernel_from(rng: Generator) -> np.ndarray:
    return (round_blur(rng, rng.uniform(1.4, 2.8)) if rng.random() < 0.6 else path(rng, rng.uniform(9, 20))).kernel()


def shot(scene: np.ndarray, kernel: np.ndarray, noise: float, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    blurred = signal.fftconvolve(
        scene, kernel[(..., *[None] * (scene.ndim - kernel.ndim))], "valid", range(kernel.ndim)
    )
    seen = tuple(slice(reach // 2, reach // 2 + side) for reach, side in zip(kernel.shape, blurred.shape, strict=False))
    return scene[seen], rng.normal(blurred, noise)


def as_bytes(picture: np.ndarray) -> np.ndarray:
    return (255 * picture.clip(0, 1)).round().astype(np.uint8)


def as_words(picture: np.ndarray) -> np.ndarray:
    return (65535 * picture.clip(0, 1)).round().astype(np.uint16)


def plain(
    scene: Callable[[Generator], np.ndarray],
    spoil: Callable[..., np.ndarray] | None = None,
    noise: float = 0.01,
    stored: Callable[[np.ndarray], np.ndarray] = as_bytes,
) -> Kind:
    def case(rng: Generator) -> Case:
        sharp, blurred = shot(scene(rng), kernel := kernel_from(rng), noise, rng)
        return Case(stored(sharp), stored(blurred if spoil is None else spoil(blurred, rng)), kernel)

    return case


def with_options(kind: Kind, **options: Any) -> Kind:
    return lambda rng: kind(rng)._replace(options=options)


def unknown(kind: Kind) -> Kind:
    return lambda rng: kind(rng)._replace(blur=None)
