"""The turn of a hand-held camera, from coarse to fine.

Every part of the frame has a kernel of its own, but all come from the same poses, so a blank part borrows from the
busy ones. The fit starts from no blur, and again from the best single kernel; the likelier goes on.
"""

import math

from torch import Tensor

from ...kernels.shapes import gaussian
from ..blur.pyramid import Pyramid
from . import poses as geometry
from .pose_fit import fitted_to_edges, fitted_to_spectra

# The longer side of the first scale, of the first that a hint may join, and of the first that gives a field.
FIRST_SIDE, HINTED_SIDE, USABLE_SIDE = 110, 240, 400
SMALLEST_SIDE, MOST_PIXELS = 40, 2**22  # of any scale
HINT_SIDE, LAST_REACH = 15, 13  # a hint joins once it is this large, and no scale follows one with so long a reach


def turning_fields(pyramid: Pyramid, hint: Tensor | None) -> list[Tensor]:
    """As `kernels.Field` takes them: from the first usable scale, and from the last, which grain may have misled.

    `hint` is one kernel for the whole frame.
    """
    frame, fields = pyramid.shape(0), list[Tensor]()
    finest = max(0, math.ceil(math.log2(math.prod(frame) / MOST_PIXELS)))
    coarsest = max(finest, round(2 * math.log2(min(max(frame) / FIRST_SIDE, min(frame) / SMALLEST_SIDE))))
    poses = geometry.of_kernel(gaussian(3, 0.55).float().to(pyramid.device), 1)
    for scale in range(coarsest, finest - 1, -1):
        pixel, starts = 2 ** (scale / 2), [poses]
        side, view = max(frame) / pixel, pyramid.reduced(pixel)
        if hint is not None and (scale == finest or (max(hint.shape) / pixel > HINT_SIDE and side > HINTED_SIDE)):
            starts, hint = [poses, geometry.of_kernel(hint, 1 / pixel)], None
        poses, _ = min(
            (fitted_to_spectra(view, fitted_to_edges(view, start)) for start in starts), key=lambda fit: fit[1]
        )
        if side > USABLE_SIDE or scale == finest:
            fields[1:] = [geometry.grid_of(poses, pixel, frame)]
            if max(geometry.reaches(poses)[1:]) > LAST_REACH:
                break
        poses = geometry.zoomed(poses, 2**0.5)
    return fields
