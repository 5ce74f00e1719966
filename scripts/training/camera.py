"""A camera and what happens to its files: from the light of a grey scene to the bytes that someone hands us."""

import io
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from .blurs import log_uniform


class Camera(NamedTuple):
    """In the order in which they act. Sizes are in the sensor's pixels."""

    gamma: float  # 1 where an editor blurred the stored values
    lens: float = 0.0  # a Gaussian's σ
    noise: float = 0.0  # at middle grey, in stored values
    photon_share: float = 0.0  # 1 if the noise is the light's own, 0 if it is even in the stored values
    demosaicing: float = 0.0  # the σ over which the grain is smeared
    contrast: float = 0.0  # of an S-shaped tone curve
    denoising: float = 0.0
    sharpening: tuple[float, float] = (0.0, 1.0)  # an unsharp mask's amount and σ
    first_quality: int | None = None
    zoom: float = 1.0
    second_quality: int | None = None

    @classmethod
    def drawn(cls, rng: Generator) -> "Camera":
        def sometimes(share: float, low: float, high: float) -> float:
            return rng.uniform(low, high) * (rng.random() < share)

        if rng.random() < 0.27:  # a simulation, or an editor's filter
            quality = int(rng.integers(20, 96)) if rng.random() < 0.2 else None
            noise = log_uniform(rng, 0.002, 0.03) * (rng.random() < 0.9)
            return cls(
                float(rng.choice([1, 1, 1, 2.2])),
                sometimes(0.3, 0, 0.7),
                noise,
                demosaicing=sometimes(0.12, 0.7, 1.6),  # a film's grain
                sharpening=(sometimes(0.15, 0.5, 1.6), log_uniform(rng, 0.8, 2.2)),
                zoom=max(1, sometimes(0.1, 1.3, 3)),
                second_quality=quality,
            )
        zoom = float(rng.choice([1, log_uniform(rng, 0.5, 1), log_uniform(rng, 1, 2)], p=[0.6, 0.35, 0.05]))
        return cls(
            rng.uniform(1.7, 2.4),
            sometimes(0.7, 0.3, 0.8),
            log_uniform(rng, 0.002, 0.035),
            rng.random(),
            sometimes(0.75, 0.3, 0.9),
            sometimes(0.6, 0, 0.6),
            sometimes(0.35, 0.5, 2),
            (sometimes(0.65, 0.2, 1.2), log_uniform(rng, 0.7, 2)),
            int(rng.integers(70, 98)) if rng.random() < (0.3 if zoom == 1 else 0.7) else None,
            zoom,
            int(rng.integers(65, 98)) if rng.random() < 0.85 else None,
        )

    def photograph(self, light: np.ndarray, rng: Generator) -> np.ndarray:
        """Bytes, with all of the camera's faults."""
        light = ndimage.gaussian_filter(light, self.lens).clip(0)
        grain = ndimage.gaussian_filter(rng.standard_normal(light.shape, np.float32), self.demosaicing)
        grain *= self.noise / grain.std() ** 0.7
        stored = light ** (1 / self.gamma)
        stored = self._toned(stored + grain * (0.2 + 1.6 * stored) ** (-0.4 * self.photon_share))
        if self.denoising:  # Lee's filter: flat parts are smoothed, and edges keep their grain
            mean = ndimage.gaussian_filter(stored, 1.3)
            variance = ndimage.gaussian_filter((stored - mean) ** 2, 1.3)
            stored = mean + (stored - mean) * variance / (variance + (self.denoising * self.noise) ** 2)
        stored = self._resized(through_jpeg(self._sharpened(stored), self.first_quality))
        return _bytes(through_jpeg(stored, self.second_quality))

    def ideal(self, light: np.ndarray) -> np.ndarray:
        """The same, with no noise, no halos and no compression."""
        stored = self._toned(ndimage.gaussian_filter(light, self.lens).clip(0) ** (1 / self.gamma))
        return _bytes(self._resized(stored))

    def _toned(self, stored: np.ndarray) -> np.ndarray:
        stored = stored.clip(0, 1)
        return stored + self.contrast * (stored**2 * (3 - 2 * stored) - stored)

    def _sharpened(self, stored: np.ndarray) -> np.ndarray:
        amount, radius = self.sharpening
        return (stored + amount * (stored - ndimage.gaussian_filter(stored, radius))).clip(0, 1) if amount else stored

    def _resized(self, stored: np.ndarray) -> np.ndarray:
        width, height = (round(side * self.zoom) for side in stored.shape[::-1])
        return np.asarray(Image.fromarray(stored.astype(np.float32)).resize((width, height), Image.Resampling.BICUBIC))


def lit(scene: np.ndarray, gamma: float, rng: Generator, kind: float | None = None) -> np.ndarray:
    """The light of a scene that runs from 0 to 1: by day, overexposed, or at night with lamps far above white.

    `kind` runs through these from 0 to 1, and by default is drawn.
    """
    light, kind = scene.astype(np.float32) ** gamma, rng.random() if kind is None else kind
    if kind < 0.7:
        return light * (log_uniform(rng, 0.3, 1.4) ** (gamma / 2) if kind < 0.35 else 1)
    highlights = np.interp(scene, np.quantile(scene, [rng.uniform(0.85, 0.99), 0.998]) + [0, 0.02], [0, 1])
    if kind < 0.8:
        return light * (1 + rng.uniform(0.5, 4) * highlights.astype(np.float32))
    lamps = np.zeros_like(light)
    for _ in range(rng.integers(1 + light.size // 6000)):
        (y, x), side = rng.integers(light.shape), int(log_uniform(rng, 1, 7))
        lamps[y : y + side, x : x + side] = log_uniform(rng, 1, 60)
    dusk = light ** rng.uniform(1, 1.5) * (log_uniform(rng, 0.1, 0.8) + rng.uniform(0, 5) * highlights)
    return (dusk + ndimage.gaussian_filter(lamps, 0.5)).astype(np.float32)


def _bytes(stored: np.ndarray) -> np.ndarray:
    return (255 * stored.clip(0, 1)).round().astype(np.uint8)


def through_jpeg(stored: np.ndarray, quality: int | None) -> np.ndarray:
    if quality is None:
        return stored
    Image.fromarray(_bytes(stored)).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(file), np.float32) / 255
