"""Sharp grey crops to train on: from photographs, and generated."""

import string
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from .blurs import log_uniform

# Enlarging stands in for soft lenses, and shrinking for fine detail.
ZOOMS = (0.55, 0.75, 1.0, 1.0, 1.3, 1.7)
GENERATED_SIDE = 256


class Scenes:
    def __init__(self, photographs: Sequence[np.ndarray], rng: Generator, generated: int) -> None:
        """`photographs` are grey or RGB, from 0 to 1."""
        images = (Image.fromarray((255 * photograph).round().astype(np.uint8)) for photograph in photographs)
        self.photographs = [_zoomed(image, zoom) for image in images for zoom in ZOOMS]
        self.generated = [draw(rng) for _ in range(generated) for draw in (dead_leaves, printed)]

    def crop(self, rng: Generator, side: int) -> tuple[np.ndarray, float]:
        """A crop, and the contrast of the picture that it comes from."""
        pool = self.generated if rng.random() < 0.13 else self.photographs
        picture = pool[rng.integers(len(pool))]
        contrast = max(float(picture[::8, ::8].std()) / 255, 0.08)
        # The busier of two crops, since a clear sky teaches little.
        crop = max((window(picture, rng, side) for _ in range(2)), key=lambda crop: crop[::4, ::4, 1].std())
        crop = (crop.astype(np.float32) / 255) ** rng.uniform(0.7, 1.3)
        if pool is self.photographs and rng.random() < 0.08:
            weights = [(0.41, 0.0, -0.41), (0.24, -0.48, 0.24)][rng.integers(2)]  # the network's colour planes
            plane = crop @ np.array(weights) + 0.5
        else:
            plane = crop @ rng.dirichlet((1.5, 2.0, 1.0))
        plane = np.rot90(plane.T if rng.random() < 0.5 else plane, int(rng.integers(4)))
        return (1 - plane if rng.random() < 0.2 else plane).copy(), contrast * rng.uniform(0.75, 1.15)


def window(picture: np.ndarray, rng: Generator, side: int) -> np.ndarray:
    short = [(0, max(0, side - length)) for length in picture.shape[:2]]
    if any(missing for _, missing in short):
        picture = np.pad(picture, [*short, (0, 0)], "symmetric")
    top, left = (rng.integers(length - side + 1) for length in picture.shape[:2])
    return picture[top : top + side, left : left + side]


def _zoomed(picture: Image.Image, zoom: float) -> np.ndarray:
    size = max(1, round(picture.width * zoom)), max(1, round(picture.height * zoom))
    return np.asarray(picture.convert("RGB").resize(size, Image.Resampling.LANCZOS))


def dead_leaves(rng: Generator) -> np.ndarray:
    """Shapes of power-law size that cover one another, some of them striped."""
    side = 3 * GENERATED_SIDE
    picture = Image.new("L", (side, side), 128)
    pen, smallest = ImageDraw.Draw(picture), rng.uniform(6, 30)
    for _ in range(int(3e5 / smallest**1.5) // 4):
        radius = min(smallest / np.sqrt(1 - rng.random()), side / 4)
        x, y, shade, kind = *rng.uniform(0, side, 2), int(rng.integers(256)), rng.random()
        if kind < 0.5:
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), shade)
        elif kind < 0.95:
            pen.regular_polygon((x, y, radius), int(rng.integers(3, 6)), int(rng.integers(360)), shade)
        else:
            (dx, dy), width = rng.normal(size=2), int(rng.integers(3, 10))
            for line in range(rng.integers(1, 12)):
                u, v = np.array([x, y]) + 2 * width * line * np.array([-dy, dx]) / np.hypot(dx, dy)
                pen.line((u, v, u + 3 * radius * dx, v + 3 * radius * dy), shade, width)
    return _zoomed(picture, 1 / 3)


def lattice(rng: Generator) -> np.ndarray:
    """Bricks, tiles, windows or a fence, seen at a slant. A search may take their repeats for a shake."""
    side = 6 * GENERATED_SIDE
    width, shade, spread = log_uniform(rng, 30, 220), rng.uniform(40, 215), rng.uniform(0, 25)
    height, stagger = width * np.exp(rng.uniform(-1.2, 1.5)), rng.choice([0, 0.5])
    joint, jitter = rng.uniform(0.03, 0.3) * min(width, height), rng.uniform(0, 0.03) * min(width, height)
    picture = Image.new("L", (side, side), int(np.clip(shade + rng.choice([-1, 1]) * rng.uniform(30, 120), 0, 255)))
    pen = ImageDraw.Draw(picture)
    for row, top in enumerate(np.arange(0, side, height)):
        for left in np.arange(-width * stagger * (row % 2), side, width):
            x, y = rng.normal((left, top), jitter)
            pen.rectangle((x, y, x + width - joint, y + height - joint), int(rng.normal(shade, spread)))
    slant = np.array([0.2, 0.2, 0.2, 0.8, 0.8, 0.8, 0.8, 0.2]) + rng.normal(0, 0.08 * rng.random(), 8).clip(-0.2, 0.2)
    picture = picture.transform(picture.size, Image.Transform.QUAD, list(side * slant), Image.Resampling.BILINEAR)
    grey = _zoomed(picture, 1 / 3)
    texture = ndimage.gaussian_filter(rng.standard_normal(grey.shape[:2]), rng.uniform(0.5, 1.5))[..., None]
    return (grey + rng.uniform(0, 8) * texture / texture.std()).clip(0, 255).astype(np.uint8)


def printed(rng: Generator) -> np.ndarray:
    side, size = 2 * GENERATED_SIDE, int(rng.integers(18, 80))
    paper = int(rng.integers(140, 256))
    picture = Image.new("L", (side, side), paper)
    pen, font = ImageDraw.Draw(picture), ImageFont.load_default(size)
    for top in range(0, side, int(1.3 * size)):
        line = "".join(rng.choice(list(string.ascii_letters + string.digits + " " * 12), 70))
        pen.text((0, top), line, int(rng.integers(90)), font, stroke_width=int(rng.integers(1 + size // 30)))
    return _zoomed(picture.rotate(rng.normal(0, 6), Image.Resampling.BICUBIC, fillcolor=paper), 0.5)
