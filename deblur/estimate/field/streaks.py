"""The streak that a small lamp draws at night is the kernel itself (Hu, Cho, Wang and Yang 2014)."""

import math
from functools import cached_property

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn.functional import pad

from ...kernels.field import middle_of
from ...kernels.shapes import length_of
from ...tensors import fourier
from ...tensors.filters import padded, unit_sum
from ...tensors.units import thinned
from ..blur import support
from ..blur.pyramid import Pyramid
from . import poses
from .path import traced
from .pose_fit import fitted_to_kernels, fitted_to_spectra
from .turn import LONGEST_HINT

SEEN_SIDE, THICKEST = 1200, 9  # pixels: of the copy that is searched, and of a streak in it
SHORTEST, LONGEST = 8, 90
FEWEST, MOST = 3, 20
ALIKE = 0.72  # as a correlation
# In standard deviations of the light. Marks such as mortar stood out by up to 1.2, and lamps at night by 1.5 to 12.
FAINTEST = 1.4
PLAIN_COUNT, PLAIN_LENGTH = 7, 20  # of marks so long, in pixels, the good photographs that were tried had up to 3
NIGHT = 0.25  # of white, for the median
FOOT = 0.15  # of a streak's peak, down to which it is followed


class Streaks:
    def __init__(self, pyramid: Pyramid) -> None:
        self._pyramid = pyramid

    @cached_property
    def _found(self) -> tuple[Tensor, Tensor, int] | None:
        return _streaks(self._pyramid)

    @property
    def are_plain(self) -> bool:
        """Many long ones in the dark are the blur itself, though they look crisp and the spectrum hides them."""
        picture, clipping = self._pyramid.picture, self._pyramid.clipping
        if clipping is None or thinned(picture, 64**2).float().median() > NIGHT * clipping or self._found is None:
            return False
        return len(self._found[0]) >= PLAIN_COUNT and length_of(self._found[0][0]) > PLAIN_LENGTH

    def fields(self) -> list[Tensor]:
        """As `kernels.Field` takes them: the turn that they show, and the same with the spectrum's weights."""
        if self._found is None:
            return []
        (kernels, places, level), frame = self._found, self._pyramid.shape(0)
        zoom = min(2**-0.5, 2 * poses.MOST_REACH[1] / kernels.shape[-1])
        start, pixel = pad(poses.of_kernel(kernels[0, 0], zoom), (0, 0, 0, 0, 3, 3)), 2**level / zoom
        fitted = fitted_to_kernels(support.resampled(kernels, kernels.shape[-1], zoom), places, start)
        # Edges are of no help here, since a streak would pass for a sharp line.
        polished = fitted_to_spectra(self._pyramid.reduced(pixel), fitted)
        grids = [traced(one, frame).grid(pixel, frame) for one in (fitted, polished)]
        # Longer marks are the scene's own, as a rule, and few crops could tell.
        return [grid for grid in grids if length_of(middle_of(grid)) < LONGEST_HINT * max(frame)]


def _streaks(pyramid: Pyramid) -> tuple[Tensor, Tensor, int] | None:
    """Thin bright marks that stand alone and are alike, the most typical first; their places; and their level."""
    level = max(0, math.ceil(math.log2(max(pyramid.shape(0)) / SEEN_SIDE)))
    light = pyramid.view(level, max(pyramid.shape(level))).light[0, 0].numpy(force=True)
    smooth = ndimage.gaussian_filter(light, 0.8)
    marks = smooth - ndimage.grey_opening(smooth, THICKEST)
    peaks = np.argwhere((marks == ndimage.maximum_filter(marks, SHORTEST * 2)) & (marks > 0.1 * marks.max()))
    found = {}
    for y, x in peaks[np.argsort(-marks[tuple(peaks.T)], kind="stable")][: 6 * MOST]:
        top, left = max(0, y - LONGEST), max(0, x - LONGEST)
        near = marks[top : y + LONGEST, left : x + LONGEST] / marks[y, x]
        labels, _ = ndimage.label(near > FOOT, np.ones((3, 3)))
        own = labels == labels[y - top, x - left]
        ((rows, columns),) = ndimage.find_objects(own.view(np.uint8))
        if SHORTEST <= max(own[rows, columns].shape) <= LONGEST and not (own[[0, -1]].any() or own[:, [0, -1]].any()):
            box = np.s_[max(0, rows.start - 6) : rows.stop + 6, max(0, columns.start - 6) : columns.stop + 6]
            clutter = (near * ~ndimage.binary_dilation(own, iterations=2))[box].std() + 0.005
            # A clipped streak is flat on top, and its middle line is the path.
            depth = ndimage.distance_transform_edt(own[box])
            found[top + rows.start, left + columns.start] = (
                clutter,
                near[box].clip(0, 1) * (depth / (ndimage.maximum_filter(depth, 5) + 1e-9)) ** 2,
                marks[y, x],
            )
    corners = sorted(found, key=lambda corner: found[corner][0])[:MOST]
    if len(corners) < FEWEST:
        return None
    side = max(max(found[corner][1].shape) for corner in corners) + 10 | 1
    taps = [padded(torch.from_numpy(found[corner][1]).float(), (side, side)) for corner in corners]
    kernels = support.resampled(unit_sum(torch.stack(taps)[:, None].to(pyramid.device)), side)
    likeness = _likeness(kernels)
    # Any two specks are alike, so a long mark counts for more.
    support_of_others = (likeness - ALIKE).clamp_min(0).sum(1) - (1 - ALIKE)
    typical = likeness[int((support_of_others / kernels.square().sum((1, 2, 3))).argmax())]
    kept = typical.argsort(descending=True)[: int((typical > ALIKE).sum())]
    places = poses.places_of(corners, (side // 2, side // 2), light.shape, kernels)
    are_lamps = len(kept) >= FEWEST and np.median([found[corners[n]][2] for n in kept.tolist()]) > FAINTEST
    return (kernels[kept], places[kept], level) if are_lamps else None


def _likeness(kernels: Tensor) -> Tensor:
    """(N, N): the correlation of each pair, at the best shift."""
    shape = (fourier.fast_length(kernels.shape[-1]),) * 2
    smooth = support.smoothed(support.smoothed(kernels))
    spectra = fourier.forward(smooth / smooth.norm(dim=(2, 3), keepdim=True), shape)
    return fourier.inverse(spectra * spectra.transpose(0, 1).conj(), shape).amax((2, 3))
