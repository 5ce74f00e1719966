"""What is laid over a finished picture: lettering, logos, labels, the seams of a mosaic, scratches and hot pixels."""

import string
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from .blurs import log_uniform

FONTS = Path(matplotlib.get_data_path(), "fonts", "ttf")
FACES = "DejaVuSans DejaVuSans-Bold DejaVuSansMono DejaVuSerif DejaVuSerif-BoldItalic STIXGeneral STIXGeneralBol cmss10"
THICK = 25  # pixels. Of what is wider, only the rim is masked


class Overlay(NamedTuple):
    opacity: np.ndarray
    tone: float | np.ndarray

    def on(self, picture: np.ndarray) -> np.ndarray:
        return picture + self.opacity * (self.tone - picture)

    def mask(self, picture: np.ndarray, noise: float) -> np.ndarray:
        """The pixels that should have no say. A stroke is masked whole, since a missed one costs far more."""
        change = abs(self.on(picture) - picture)
        thick = ndimage.grey_opening(self.opacity, THICK, mode="nearest")
        strokes = ndimage.maximum_filter(self.opacity - thick > 0.08 * self.opacity.max(), 3)
        steps = ndimage.morphological_gradient(change, 3) * (ndimage.morphological_gradient(thick, 3) > 0)
        mask = strokes & (ndimage.maximum_filter(change, 7) > 2 * noise + 0.01)
        for least, side in (2 * noise + 0.01, 5), (2 * noise + 0.04, 9), (2 * noise + 0.15, 13):
            mask |= ndimage.maximum_filter(steps > least, side)
        return mask


def drawn_overlays(picture: np.ndarray, other: np.ndarray, rng: Generator) -> list[Overlay]:
    """`other` is a sharp scene, of which an inset may be cut."""
    side, kind, scale = len(picture), rng.random(), float(np.quantile(picture, 0.99))
    tone = float(rng.choice([1, 0, scale * rng.random(), rng.random()], p=[0.5, 0.15, 0.2, 0.15]))
    opacity = 1 if rng.random() < 0.35 else log_uniform(rng, 0.06, 0.9)
    if kind < 0.52:
        ink = _lettering(side, rng)
        shadow = ndimage.shift(ink, rng.integers(1, 4, 2), order=0), ndimage.maximum_filter(ink, 3)
        return [Overlay(opacity * shadow[rng.integers(2)], 1 - tone)] * (rng.random() < 0.15) + [
            Overlay(opacity * ink, tone)
        ]
    if kind < 0.62:
        return [Overlay(opacity * _figure(side, rng), other if rng.random() < 0.2 else tone)]
    if kind < 0.68:
        ink = _lettering(side, rng, turn=0)
        label = ndimage.maximum_filter(ink > 0, (2 * int(rng.integers(2, 9)) + 1, 41))
        for box in ndimage.find_objects(ndimage.label(label)[0]):
            label[box] = True
        return [Overlay(opacity * label, 1 - tone), Overlay(ink, tone)]
    if kind < 0.85:
        return [Overlay(_tiles(side, rng), 0 if rng.random() < 0.7 else picture + rng.choice([-0.5, 0.5]) * scale)]
    spots = rng.random(picture.shape) < log_uniform(rng, 5e-5, 2e-3)
    spots = ndimage.maximum_filter(spots, int(rng.choice([1, 2, 3], p=[0.75, 0.15, 0.1])))
    return [Overlay(spots * rng.uniform(0.3, 2, picture.shape).clip(0, 1), tone)]


def _lettering(side: int, rng: Generator, turn: float | None = None) -> np.ndarray:
    size, face = log_uniform(rng, 9, 110), rng.choice([*FACES.split(), "", ""])
    font = ImageFont.truetype(FONTS / f"{face}.ttf", size) if face else ImageFont.load_default(size)
    signs = list((string.ascii_letters, string.ascii_uppercase, string.digits + ":-/.")[rng.integers(3)] + "   ")
    pen = ImageDraw.Draw(page := Image.new("L", (side, side)))
    pen.fontmode = "1" if rng.random() < 0.15 else "L"
    for _ in range(rng.choice([1, 1, 2, 4]) if size < 40 else 1):
        words, stroke = "".join(rng.choice(signs, rng.integers(2, 20))), int(rng.integers(3) * (rng.random() < 0.4))
        pen.text(tuple(rng.uniform(0, side, 2)), words, 255, font, "mm", stroke_width=stroke)
    turn = rng.uniform(-50, 50) * (rng.random() < 0.25) if turn is None else turn
    return np.asarray(page.rotate(turn, Image.Resampling.BILINEAR)) / 255


def _figure(side: int, rng: Generator) -> np.ndarray:
    """Lines, rings and polygons."""
    finer = int(rng.choice([1, 3]))
    pen = ImageDraw.Draw(page := Image.new("L", (finer * side,) * 2))
    for _ in range(rng.integers(1, 4)):
        (x, y), radius = finer * rng.uniform(0, side, 2), finer * log_uniform(rng, 4, 60)
        kind, width = rng.integers(5), round(finer * log_uniform(rng, 1, 7))
        fill, way = 255 if rng.random() < 0.4 else None, rng.normal(0, 3 * radius, 2) * (1, rng.random() < 0.6)
        if kind < 2:
            pen.line((x, y, x + way[0], y + way[1]), 255, width)
        elif kind < 4:
            (pen.ellipse, pen.rectangle)[kind - 2]((x - radius, y - radius, x + radius, y + radius), fill, 255, width)
        else:
            pen.regular_polygon((x, y, radius), int(rng.integers(3, 7)), int(rng.integers(360)), fill, 255, width)
    return np.asarray(page.reduce(finer)) / 255


def _tiles(side: int, rng: Generator) -> np.ndarray:
    """How much darker each part of a mosaic is."""
    turned = np.tensordot([1j, 1], np.indices((side, side)), 1) * np.exp(1j * rng.normal() * (rng.random() < 0.2))
    sizes = rng.uniform(70, 260, 2)
    rows, columns = (
        ((part + 999 * rng.random()) // size).astype(int)
        for part, size in zip((turned.imag, turned.real), sizes, strict=True)
    )
    return log_uniform(rng, 0.06, 0.5) * rng.random((8, 8))[rows % 8, columns % 8]
