"""The pictures, and what is known of them beyond their pixels. It is checked once, and never rewritten."""

from enum import IntEnum
from typing import NamedTuple

import torch
from torch import Tensor

from ..engine.options import Region
from ..tensors.colour import ToneCurve


class Access(IntEnum):
    """How far the host may read what lies on the device."""

    NOTHING = 0
    FAULTS = 1  # it may wait for a flag, to raise an error
    PIXELS = 2  # it may also choose by the pixels


class Input(NamedTuple):
    pixels: Tensor  # (B, C, ...), in their own type and place
    valid: Tensor | None  # (B, 1 or C, ...)
    like: Tensor  # (1, 1, ...), in the precision and on the device of the solve
    tone: ToneCurve  # the curve that they have, if any
    white: float | None = None  # the full scale of 8- and 16-bit pictures, at which they clip
    saturation: float | None = None  # a level at which a file says that it clips; infinite if it never does
    voxel: tuple[float, float, float] | None = None
    access: Access = Access.PIXELS

    @property
    def has_tone_curve(self) -> bool:
        return self.pixels.dtype in (torch.uint8, torch.uint16)

    def within(self, region: Region | None) -> "Input":
        """A region is a picture of its own, since nothing round it lies under its blur."""
        if region is None:
            return self
        window = window_of(region)
        return self._replace(pixels=self.pixels[window], valid=None if self.valid is None else self.valid[window])


def window_of(region: Region) -> tuple[slice, ...]:
    """An index for (B, C, ...), or for (B, C, Z, ...) by way of the ellipsis."""
    x, y, width, height = region
    return ..., slice(y, y + height), slice(x, x + width)  # type: ignore[return-value]
