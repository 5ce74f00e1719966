"""Simulated photographs, each with the steady and focused shot that it should have been."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage, signal

from .blurs import log_uniform
from .camera import Camera, lit
from .frames import frame, turned_grid
from .scenes import dead_leaves, lattice, printed, window
from .spreads import NO_BLUR, Spread

SHARED_SIDES = (1000, 1500, 2200)  # a camera's whole frame is also seen at these sizes
SLANTED_SHARE = 0.25  # of the scenes


class Shot(NamedTuple):
    blurred: np.ndarray  # bytes, like `sharp`
    sharp: np.ndarray
    spreads: list[Spread]  # in its own pixels: the blur of each part of the frame
    blur_size: np.ndarray  # `Spread.size` at each pixel
    camera: Camera


class Album:
    """Grey scenes: photographs, shapes, print, lattices and blank surfaces."""

    def __init__(self, pictures: Iterable[Image.Image], rng: Generator, generated: int) -> None:
        self.photographs = [version for picture in pictures for version in _versions(picture.convert("L"))]
        kinds = dead_leaves, printed, printed, lattice, lattice
        self.generated = [draw(rng)[..., 0] for _ in range(generated) for draw in kinds]

    def scene(self, rng: Generator, side: int) -> np.ndarray:
        kind = rng.random()
        if kind < 0.015:  # a wall or a sky, whose softness is its own
            texture = ndimage.gaussian_filter(rng.standard_normal((side, side)), log_uniform(rng, 0.6, 6))
            ramp = rng.uniform(0.2, 0.5) + rng.uniform(0, 0.3) * np.linspace(0, 1, side)
            return (ramp + log_uniform(rng, 0.001, 0.04) * texture / texture.std()).clip(0, 1)
        pool = self.generated if kind < 0.2 else self.photographs
        picture = pool[rng.integers(len(pool))][..., None]
        if rng.random() < SLANTED_SHARE:
            picture = _foreshortened(picture, log_uniform(rng, 1.5, 5))
        # The crisper of two crops, since a soft background does not show what sharp is.
        crops = (window(picture, rng, side)[..., 0].astype(np.float32) / 255 for _ in range(2))
        crop = max(crops, key=lambda crop: np.diff(crop[::3], 2).var())
        crop = np.rot90(crop.T if rng.random() < 0.5 else crop, int(rng.integers(4)))
        return 1 - crop if rng.random() < (0.3 if pool is self.generated else 0.05) else crop

    def shot(
        self,
        rng: Generator,
        side: int,
        spread: Spread,
        uneven: bool = True,
        lighting: float | None = None,
        camera: Camera | None = None,
    ) -> Shot:
        """`lighting` is the `kind` of `lit`."""
        camera = camera or Camera.drawn(rng)
        camera = camera._replace(zoom=side / (sensor := round(side / camera.zoom)))
        spreads, share = _parts(spread, sensor, rng) if uneven and camera.gamma != 1 else ([spread], np.zeros(()))
        kernels = [one.kernel(1 / camera.zoom) for one in spreads]
        margin = max(map(len, kernels)) // 2
        light = lit(self.scene(rng, sensor + 2 * margin), camera.gamma, rng, lighting)
        layers = [signal.fftconvolve(light, np.pad(one, margin - len(one) // 2), "valid") for one in kernels]
        blurred = (layers[0] + share * (layers[-1] - layers[0])).astype(np.float32)
        share = ndimage.zoom(share, camera.zoom, order=0, mode="nearest") if share.ndim else np.zeros((side, side))
        return Shot(
            camera.photograph(blurred, rng),
            camera.ideal(light[margin : margin + sensor, margin : margin + sensor]),
            spreads,
            spreads[0].size + share * (spreads[-1].size - spreads[0].size),
            camera,
        )

    def turned_shot(self, rng: Generator, side: int) -> Shot:
        """From a camera that also rolled. Its blur is no `Spread`."""
        camera, length = Camera.drawn(rng)._replace(zoom=1), log_uniform(rng, 8, 42)
        grid = turned_grid((side, side), length, length * rng.uniform(0, 0.7), rng)
        blurred, sharp, _ = frame(lit(self.scene(rng, side), camera.gamma, rng), grid, camera, rng)
        return Shot(blurred, sharp, [], np.zeros(()), camera)


def _parts(spread: Spread, side: int, rng: Generator) -> tuple[list[Spread], np.ndarray]:
    """The blurs of two parts of the frame, and the second's share at each pixel."""
    kind, axis, (down, across) = rng.random(), np.linspace(-1, 1, side), rng.normal(size=2)
    if kind < 0.35 or spread is NO_BLUR:
        return [spread], np.zeros(())
    if kind < 0.85:  # a camera that rolled, or a surface that slants away
        ramp = 1 / (1 + np.exp(-2 * (down * axis[:, None] + across * axis)))
        return [spread, spread.bent(log_uniform(rng, 0.04, 0.4), rng)], ramp
    outline = ndimage.zoom(rng.standard_normal((4, 4)), side / 4, mode="nearest") > 0  # another depth, or what moved
    other = NO_BLUR if kind < 0.93 else spread.scaled(log_uniform(rng, 0.3, 1.6))
    return [spread, other], ndimage.gaussian_filter(outline.astype(np.float32), 1 + spread.size)


def _foreshortened(picture: np.ndarray, factor: float) -> np.ndarray:
    """As fields and water are seen, whose detail is all drawn out one way though nothing moved."""
    size = picture.shape[1], round(picture.shape[0] / factor)
    return np.asarray(Image.fromarray(picture[..., 0]).resize(size, Image.Resampling.LANCZOS))[..., None]


def _versions(picture: Image.Image) -> list[np.ndarray]:
    longest = max(picture.size)
    zooms = (0.7, 1, 1) if longest < SHARED_SIDES[1] else [min(1, side / longest) for side in SHARED_SIDES]
    sizes = [(round(picture.width * zoom), round(picture.height * zoom)) for zoom in zooms]
    return [np.asarray(picture.resize(size, Image.Resampling.LANCZOS)) for size in sizes]
