"""Whole photographs under generated blurs, with a camera's tone curve, clipping, noise and JPEG."""

import io
import string
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal

from deblur import kernels

from .blurs import log_uniform, shake


class Photograph(NamedTuple):
    sharp: np.ndarray  # (H, W, 3) bytes, like `blurred`
    blurred: np.ndarray
    kernel: np.ndarray
    linear: bool


def photograph(scene: np.ndarray, rng: Generator) -> Photograph:
    """`scene` is RGB from 0 to 1. One in seven is replaced by a page of print, and one in five becomes a night."""
    kind, linear = rng.random(), bool(rng.random() < 0.5)
    scene = _page(rng) if kind < 1 / 7 else scene
    kernel = _blur(rng, min(scene.shape[:2]))
    light = scene ** (2.2 if linear else 1)
    if kind > 0.8:
        brightest = np.quantile(light.max(2), [0.96, 0.995]) + [0, 0.02]
        lamps = np.interp(light.max(2, keepdims=True), brightest, [0, 1])
        light = light**1.5 * (0.6 + rng.uniform(1, 6) * lamps)
    blurred = signal.fftconvolve(light, kernel[..., None], "valid", axes=(0, 1))
    top, left = (side // 2 for side in kernel.shape)
    sharp = light[top : top + blurred.shape[0], left : left + blurred.shape[1]]
    sharp, blurred = (picture.clip(0) ** (1 / 2.2 if linear else 1) for picture in (sharp, blurred))
    blurred += log_uniform(rng, 0.002, 0.015) * rng.standard_normal(blurred.shape)
    sharp, blurred = ((255 * picture.clip(0, 1)).round().astype(np.uint8) for picture in (sharp, blurred))
    if rng.random() < 0.4:
        Image.fromarray(blurred).save(file := io.BytesIO(), "JPEG", quality=int(rng.integers(70, 96)))
        blurred = np.array(Image.open(file))
    return Photograph(sharp, blurred, kernel, linear)


def _blur(rng: Generator, side: int) -> np.ndarray:
    kind = rng.random()
    if kind < 0.05:
        return kernels.disk(log_uniform(rng, 2, 12)).numpy()
    if kind < 0.1:
        return kernels.motion(log_uniform(rng, 7, 50), rng.uniform(0, 180)).numpy()
    thin = shake(rng, log_uniform(rng, 7, side / 8), samples=1500).numpy()
    return ndimage.gaussian_filter(np.pad(thin, 2), rng.uniform(0.3, 0.8), mode="constant")


def _page(rng: Generator) -> np.ndarray:
    page, size = Image.new("RGB", (1400, 1100), (int(rng.choice([255, 220])),) * 3), int(rng.integers(26, 70))
    for top in range(60, 1000, int(1.4 * size)):
        line = "".join(rng.choice(list(string.ascii_letters + " " * 10), 2300 // size))
        ImageDraw.Draw(page).text((60, top), line, (20, 20, 20), ImageFont.load_default(size))
    return np.asarray(page.resize((700, 550), Image.Resampling.BOX)) / 255
