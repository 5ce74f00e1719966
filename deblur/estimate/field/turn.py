"""The turn of a hand-held camera, from coarse to fine.

Every part of the frame has a kernel of its own, but all come from the same poses, so a blank part borrows from the
busy ones. The fit starts from no blur, and again from the best single kernel; the likelier goes on.
"""

import math

from torch import Tensor

from ...kernels.field import middle_of
from ...kernels.shapes import gaussian, length_of
from ..blur.pyramid import Pyramid
from . import poses as geometry
from .pose_fit import LOOSE, TIGHT, Temper, fitted_to_edges, fitted_to_spectra

# The longer side of the first scale, of the first that a hint may join, and of the first that gives a field.
FIRST_SIDE, HINTED_SIDE, USABLE_SIDE = 110, 240, 400
FINEST_SIDE, SMALLEST_SIDE = 1500, 40  # the longer and the shorter side of any scale
HINT_SIDE = 15  # a hint joins once it is this large
SHORT = 13  # of the first usable scale's pixels. A shorter path is not resolved there


def turning_fields(pyramid: Pyramid, hint: Tensor) -> list[Tensor]:
    """As `kernels.Field` takes them: a coarse one, and a finer one. `hint` is one kernel for the whole frame."""
    frame = pyramid.shape(0)
    finest = max(0, math.ceil(2 * math.log2(max(frame) / FINEST_SIDE)))
    coarsest = max(finest, round(2 * math.log2(min(max(frame) / FIRST_SIDE, min(frame) / SMALLEST_SIDE))))
    pixels = [2 ** (scale / 2) for scale in range(coarsest, finest - 1, -1)]
    usable = next((n for n, pixel in enumerate(pixels) if max(frame) / pixel > USABLE_SIDE), len(pixels) - 1)
    poses = geometry.thinned(_likeliest(pyramid, pixels[: usable + 1], hint, LOOSE))
    coarse = geometry.grid_of(poses, pixels[usable], frame)
    if length_of(middle_of(coarse)) < SHORT * pixels[usable]:
        return [coarse, geometry.grid_of(_likeliest(pyramid, pixels, hint, TIGHT), pixels[-1], frame)]
    if usable + 1 == len(pixels):
        return [coarse]
    pixel = pixels[usable + 1]
    return [coarse, geometry.grid_of(_fitted(pyramid, pixel, geometry.zoomed(poses, 2**0.5), TIGHT)[0], pixel, frame)]


def _likeliest(pyramid: Pyramid, pixels: list[float], hint: Tensor, temper: Temper) -> Tensor:
    """The poses at the last of these scales."""
    longest = max(pyramid.shape(0))
    joins = next(
        (one for one in pixels if max(hint.shape) > HINT_SIDE * one and longest > HINTED_SIDE * one), pixels[-1]
    )
    poses = geometry.of_kernel(gaussian(3, 0.55).float().to(pyramid.device), 1)
    for n, pixel in enumerate(pixels):
        starts = [geometry.zoomed(poses, 2**0.5) if n else poses]
        starts += [geometry.of_kernel(hint, 1 / pixel)] if pixel == joins else []
        poses, _ = min((_fitted(pyramid, pixel, start, temper) for start in starts), key=lambda fit: fit[1])
    return poses


def _fitted(pyramid: Pyramid, pixel: float, start: Tensor, temper: Temper) -> tuple[Tensor, float]:
    view = pyramid.reduced(pixel)
    return fitted_to_spectra(view, fitted_to_edges(view, start, temper), temper)
