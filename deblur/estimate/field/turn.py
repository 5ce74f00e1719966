"""The turn of a hand-held camera, from coarse to fine.

Every part of the frame has a kernel of its own, but all come from the same poses, so a blank part borrows from the
busy ones. After each scale the poses are drawn toward one line, since that is how a camera moves.
"""

import math

import torch
from torch import Tensor

from ...kernels.shapes import gaussian, length_of
from ..blur.pyramid import Pyramid
from . import poses as geometry
from .path import traced
from .pose_fit import Temper, fitted_to_edges, fitted_to_spectra

FIRST_SIDE, USABLE_SIDE = 110, 400  # the longer side of the first scale, and of the first that gives a field
FINEST_SIDE, SMALLEST_SIDE = 1500, 40  # the longer and the shorter side of any scale
LONGEST_HINT = 0.1  # of the frame
RESOLVED = 10  # the length of a path, in a scale's pixels, from which its shape shows
TOWARD_LINE = 0.8
FROM_REST, HINTED = Temper(peak_cut=0.04, ridge=0.07, ink=1, free_scales=1), Temper()


def turn_from_rest(pyramid: Pyramid) -> list[Tensor]:
    """As `kernels.Field` takes it. The fit starts from no blur."""
    pixels, usable = _scales(pyramid.shape(0))
    still = geometry.of_kernel(gaussian(3, 0.55).float().to(pyramid.device), 1)
    return [_fitted(pyramid, pixels[: usable + 1], still, FROM_REST)]


def turn_near(pyramid: Pyramid, hint: Tensor) -> list[Tensor]:
    """Likewise, from a kernel for the whole frame. There is none if that is too long."""
    if max(hint.shape) >= LONGEST_HINT * max(pyramid.shape(0)):
        return []
    pixels, usable = _scales(pyramid.shape(0))
    # A short shake shows only at fine scales.
    shown = next((n for n, pixel in enumerate(pixels) if length_of(hint) > RESOLVED * pixel), len(pixels) - 1)
    own = pixels[max(0, max(shown, usable) - 1) : max(shown, usable) + 1]
    return [_fitted(pyramid, own, geometry.of_kernel(hint, 1 / own[0]), HINTED)]


def _scales(frame: tuple[int, ...]) -> tuple[list[float], int]:
    """The width of a pixel at each, from the coarsest; and the first that gives a field."""
    finest = max(0, math.ceil(2 * math.log2(max(frame) / FINEST_SIDE)))
    coarsest = max(finest, round(2 * math.log2(min(max(frame) / FIRST_SIDE, min(frame) / SMALLEST_SIDE))))
    pixels = [2 ** (scale / 2) for scale in range(coarsest, finest - 1, -1)]
    return pixels, next((n for n, pixel in enumerate(pixels) if max(frame) / pixel > USABLE_SIDE), len(pixels) - 1)


def _fitted(pyramid: Pyramid, pixels: list[float], poses: Tensor, temper: Temper) -> Tensor:
    frame = pyramid.shape(0)
    for n, pixel in enumerate(pixels):
        view = pyramid.reduced(pixel)
        poses = fitted_to_spectra(view, fitted_to_edges(view, geometry.zoomed(poses, 2**0.5) if n else poses, temper))
        if temper.free_scales <= n < len(pixels) - 1:
            poses = geometry.zoomed(poses, 1)
            poses = torch.lerp(poses, traced(poses, frame).poses(poses.shape), TOWARD_LINE)
    return traced(poses, frame).grid(pixels[-1], frame)
