"""A picture's own units, and those that it is solved in."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .colour import luma
from .filters import on_last_axes, picture_axes, spatial

SAMPLE = 512**2  # pixels


def thinned(batch: Tensor, most: int = SAMPLE) -> Tensor:
    """About `most` pixels of each picture, on an even grid. The stride is odd, to miss no checker pattern."""
    stride = math.ceil((math.prod(batch.shape[2:]) / most) ** (1 / (batch.ndim - 2))) | 1
    return batch[on_last_axes([slice(None, None, stride)] * (batch.ndim - 2))]


class Units(NamedTuple):
    """Maps a picture to zero mean and unit contrast, and back."""

    peak: Tensor  # divided out first, so that no square overflows
    mean: Tensor
    contrast: Tensor

    @classmethod
    def of(cls, sample: Tensor, valid: Tensor | None = None, whole: Tensor | None = None) -> "Units":
        """`whole` is the picture, where a sample could miss its largest value by far."""
        sample = sample if valid is None else torch.where(valid, sample, 0)
        whole, axes = (sample if whole is None else whole).detach(), picture_axes(sample)
        peak = torch.maximum(whole.amax(axes, keepdim=True), -whole.amin(axes, keepdim=True)).to(sample)
        peak = torch.where(peak > 0, peak, 1)
        sample = sample / peak
        share = 1 if valid is None else valid.to(sample).mean(spatial(sample), keepdim=True).clamp_min(1e-9)
        mean = sample.mean(spatial(sample), keepdim=True) / share
        squares = (sample - mean).square() if valid is None else (sample - mean).square() * valid / share
        return cls(peak, mean, (squares.mean(axes, keepdim=True) + 1e-12).sqrt())

    @property
    def scale(self) -> Tensor:
        return self.peak * self.contrast

    def of_channels(self, count: int) -> "Units":
        """Those of the luma, if that is all that is left of a picture."""
        return self if count == self.mean.shape[1] else self._replace(mean=luma(self.mean))

    def remove(self, batch: Tensor) -> Tensor:
        return (batch.to(self.mean) / self.peak).sub_(self.mean).div_(self.contrast)

    def apply(self, batch: Tensor) -> Tensor:
        return torch.addcmul(self.mean, batch, self.contrast) * self.peak
