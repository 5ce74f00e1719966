"""Kinds that break the model: something came after the blur, or the kernel that is given is not quite right."""

from collections.abc import Callable
from functools import partial

import numpy as np
import skimage.data
import torch
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from deblur import kernels, restore
from training.spreads import path

from .cases import SIDE, Case, Kind, as_bytes, as_words, kernel_from, plain, scene_from, shot, unknown

NOISE = 0.005
Change = Callable[[np.ndarray], np.ndarray]


def _after_the_blur(drawn: Callable[[tuple[int, ...], Generator], Change], contrast: float = 1) -> Kind:
    """The truth has been through the same change."""

    def case(rng: Generator) -> Case:
        sharp, blurred = shot(contrast * scene_from(rng), kernel := kernel_from(rng), NOISE, rng)
        change = drawn(sharp.shape, rng)
        return Case(as_bytes(change(sharp)), as_bytes(change(blurred)), kernel)

    return case


def _lettering(least_opacity: float, most_opacity: float, contrast: float = 1) -> Kind:
    def drawn(shape: tuple[int, ...], rng: Generator) -> Change:
        page, font = Image.new("L", (shape[1], shape[0])), ImageFont.load_default(rng.uniform(20, 48))
        ImageDraw.Draw(page).text((20, rng.uniform(20, 200)), "PROOF 17", 255, font, stroke_width=1)
        ink = rng.uniform(least_opacity, most_opacity) * np.asarray(page) / 255
        return lambda picture: picture + ink * (1 - picture)

    return _after_the_blur(drawn, contrast)


def _seams(shape: tuple[int, ...], rng: Generator) -> Change:
    (y, x), (down, across) = np.indices(shape), rng.uniform(0.3, 0.7, 2) * shape
    gains = rng.permutation([0.78, 0.86, 0.93, 1])[2 * (y > down) + (x > across)]
    return lambda picture: gains * picture


def _black_point(shape: tuple[int, ...], rng: Generator) -> Change:
    share = rng.uniform(0.15, 0.3)
    return lambda picture: ((picture - share) / (1 - share)).clip(0)


def _s_curve(shape: tuple[int, ...], rng: Generator) -> Change:
    steepness = rng.uniform(2.5, 4.5)
    return lambda picture: 0.5 + np.tanh(steepness * (picture - 0.5)) / (2 * np.tanh(steepness / 2))


def _stripes(picture: np.ndarray, rng: Generator) -> np.ndarray:
    axis = rng.integers(2)
    return picture + rng.normal(0, rng.uniform(0.01, 0.03), np.where(np.arange(2) == axis, picture.shape, 1))


def _noisy_edge(picture: np.ndarray, rng: Generator) -> np.ndarray:
    is_thin = np.indices(picture.shape)[rng.integers(2)] < rng.uniform(30, 70)
    return rng.normal(picture, is_thin * rng.uniform(0.015, 0.03))


def _streaky_noise(picture: np.ndarray, rng: Generator) -> np.ndarray:
    streaks = ndimage.convolve(rng.standard_normal(picture.shape), kernels.motion(9, rng.uniform(0, 180)).numpy())
    return picture + 0.015 * streaks / streaks.std()


def _combed(picture: np.ndarray, rng: Generator) -> np.ndarray:
    combed, half = picture.copy(), rng.uniform(0.5, 1)
    for first, shift in (0, half), (1, -half):
        combed[first::2] = ndimage.shift(picture[first::2], (0, shift), mode="nearest")
    return combed


def _stretched_sky(rng: Generator) -> Case:
    stars = (rng.random((SIDE, SIDE)) < 2e-3) * rng.pareto(1.5, (SIDE, SIDE))
    sky = (0.01 + 0.3 * ndimage.gaussian_filter(stars, 0.8) + 0.1 * scene_from(rng) ** 4).clip(0, 1)
    pair, middle = shot(sky, kernel := kernels.moffat(rng.uniform(3, 5), 3).numpy(), 7e-4, rng), rng.uniform(0.03, 0.1)
    return Case(_stretched(pair[0], middle), _stretched(pair[1], middle), kernel)


def _stretched(light: np.ndarray, middle: float) -> np.ndarray:
    """In 16 bits, with `middle` taken to half of white."""
    light = light.clip(0, 1)
    return as_words((middle - 1) * light / ((2 * middle - 1) * light - middle))


def _stray_value(rng: Generator) -> Case:
    sharp, blurred = shot(scene_from(rng), kernel := kernel_from(rng), NOISE, rng)
    y, x = rng.integers(20, 200, 2)
    sharp[y, x] = blurred[y, x] = -(10 ** rng.uniform(2, 5))
    return Case(sharp, blurred.astype(np.float32), kernel)


def _sun(rng: Generator) -> Case:
    scene, (y, x) = scene_from(rng).copy(), rng.integers(20, 60, 2)
    scene[y : y + 6, x : x + 6] = 10 ** rng.uniform(3, 5)
    sharp, blurred = shot(scene, kernel := kernel_from(rng), NOISE, rng)
    far = np.s_[90:, 90:]  # the sun's own error would hide that of all else
    seen = blurred.astype(np.float32)
    return Case(sharp[far], seen[far], kernel, command=lambda part: restore(seen, kernel).image[far])


def _galaxies(is_stretched: bool) -> Kind:
    """A deep field under photon noise, which favours a curve too."""

    def case(rng: Generator) -> Case:
        (y, x), kernel = rng.integers(600, size=2), kernels.moffat(rng.uniform(3, 5), 3).numpy()
        sky = 0.01 + 0.9 * (skimage.data.hubble_deep_field()[y : y + 260, x : x + 260].mean(2) / 255) ** 2.2
        (sharp, light), middle = shot(sky, kernel, 0, rng), rng.uniform(0.03, 0.08) if is_stretched else 0.5
        return Case(_stretched(sharp, middle), _stretched(rng.poisson(2e4 * light) / 2e4, middle), kernel)

    return case


def _in_floats(kind: Kind) -> Kind:
    def case(rng: Generator) -> Case:
        found = kind(rng)
        return found._replace(sharp=found.sharp / 255, blurred=(found.blurred / 255).astype(np.float32))

    return case


def _in_bytes(kind: Kind) -> Kind:
    def case(rng: Generator) -> Case:
        found = kind(rng)
        return found._replace(sharp=as_bytes(found.sharp / 65535), blurred=as_bytes(found.blurred / 65535))

    return case


def _strong_mask(picture: np.ndarray, rng: Generator) -> np.ndarray:
    return picture + rng.uniform(1.5, 2.5) * (picture - ndimage.gaussian_filter(picture, rng.uniform(1.5, 2.5)))


def _told(pair: Callable[[Generator], tuple[np.ndarray, np.ndarray]]) -> Kind:
    """`pair` gives the true kernel, and the one that the user gives."""

    def case(rng: Generator) -> Case:
        true, given = pair(rng)
        sharp, blurred = shot(scene_from(rng), true, NOISE, rng)
        return Case(as_bytes(sharp), as_bytes(blurred), given)

    return case


def _too_large(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    family, size, factor, angle = rng.integers(3), rng.uniform(1.8, 2.6), rng.uniform(1.1, 1.3), rng.uniform(0, 180)

    def kernel(size: float) -> torch.Tensor:
        return (kernels.disk(2 * size), kernels.gaussian(21, size), kernels.motion(7 * size, angle))[family]

    return kernel(size).numpy(), kernel(factor * size).numpy()


def _far_too_large(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    radius = rng.uniform(2, 4)
    return kernels.disk(radius).numpy(), kernels.disk(radius * rng.uniform(2, 6)).numpy()


def _turned(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    length, angle, error = rng.uniform(11, 19), rng.uniform(0, 180), rng.choice([-1, 1]) * rng.uniform(6, 12)
    return kernels.motion(length, angle).numpy(), kernels.motion(length, angle + error).numpy()


def _mirrored(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    true = path(rng, rng.uniform(12, 22)).kernel()
    return true, (true[::-1], true[:, ::-1], true[::-1, ::-1], true.T)[rng.integers(4)]


def _in_the_corners(rng: Generator) -> tuple[np.ndarray, np.ndarray]:
    true = kernel_from(rng)
    return true, np.roll(np.pad(true, [(0, 64 - side) for side in true.shape]), -(np.array(true.shape) // 2), (0, 1))


def _ghosts(rng: Generator) -> Case:
    along, angle = rng.uniform(3, 5) * np.linspace(-2, 2, 5), rng.uniform(0, np.pi)
    rows, columns = ((1 - abs(np.arange(-11, 12)[:, None] - along * wave(angle))).clip(0) for wave in (np.sin, np.cos))
    sharp, blurred = shot(scene_from(rng), rows @ columns.T / 5, NOISE, rng)
    return Case(as_bytes(sharp), as_bytes(blurred))


KINDS: dict[str, tuple[Kind, int]] = {
    "spoilt, stamp": (_lettering(1, 1), 8),
    "spoilt, stamp in the dark": (_lettering(1, 1, contrast=0.25), 4),
    "spoilt, watermark": (_lettering(0.25, 0.5), 8),
    "spoilt, seams": (_after_the_blur(_seams), 8),
    "spoilt, crushed blacks": (_after_the_blur(_black_point), 8),
    "spoilt, S curve": (_after_the_blur(_s_curve), 8),
    "spoilt, stretched sky": (_stretched_sky, 4),
    "spoilt, stretched galaxies": (_galaxies(is_stretched=True), 4),
    "spoilt, stretched galaxies in bytes": (_in_bytes(_galaxies(is_stretched=True)), 4),
    "given, galaxies": (_galaxies(is_stretched=False), 4),
    "spoilt, strong unsharp mask": (plain(scene_from, _strong_mask, NOISE), 8),
    "spoilt, strong unsharp mask in 16 bits": (plain(scene_from, _strong_mask, NOISE, as_words), 4),
    "spoilt, sun": (_sun, 4),
    "spoilt, watermark in floats": (_in_floats(_lettering(0.25, 0.5)), 4),
    "spoilt, stripes": (plain(scene_from, _stripes, NOISE), 8),
    "spoilt, noisy edge": (plain(scene_from, _noisy_edge, 0.003), 8),
    "spoilt, noisy edge in floats": (_in_floats(plain(scene_from, _noisy_edge, 0.003)), 4),
    "spoilt, noisy edge in colour": (plain(partial(scene_from, colour=True), _noisy_edge, 0.003), 4),
    "spoilt, stripes in floats": (_in_floats(plain(scene_from, _stripes, NOISE)), 4),
    "spoilt, streaky noise": (plain(scene_from, _streaky_noise, 0.002), 8),
    "spoilt, combed rows": (plain(scene_from, _combed, NOISE), 4),
    "spoilt, stray value": (_stray_value, 4),
    "mistaken, too large": (_told(_too_large), 8),
    "mistaken, far too large": (_told(_far_too_large), 4),
    "mistaken, far too large in floats": (_in_floats(_told(_far_too_large)), 4),
    "mistaken, mirrored in floats": (_in_floats(_told(_mirrored)), 4),
    "mistaken, turned": (_told(_turned), 8),
    "mistaken, mirrored": (_told(_mirrored), 8),
    "mistaken, in the corners": (_told(_in_the_corners), 4),
    "unknown, watermark": (unknown(_lettering(0.25, 0.5)), 3),
    "unknown, ghosts": (_ghosts, 3),
}
