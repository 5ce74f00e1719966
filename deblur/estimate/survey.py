"""The few numbers per picture that set its restoration. They come from samples, so size hardly matters."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .. import fourier
from . import patches
from .noise import noise_variance

LEAST_NOISE = 1e-3  # for a picture that has none
TINY_PICTURE_NOISE = 0.05  # for one with too few pixels to tell noise from detail


class Units(NamedTuple):
    """Maps a picture to zero mean and unit contrast, and back."""

    peak: Tensor  # divided out first, so that no square overflows
    mean: Tensor
    contrast: Tensor

    @classmethod
    def of(cls, batch: Tensor, dtype: torch.dtype, device: torch.device) -> "Units":
        stride = math.ceil(math.sqrt(batch.shape[2] * batch.shape[3]) / 512) | 1  # odd, to miss no checker pattern
        sample = batch[..., ::stride, ::stride].to(device, dtype)
        whole = (batch if batch.is_floating_point() else sample).detach()
        peak = torch.maximum(whole.amax((1, 2, 3), keepdim=True), -whole.amin((1, 2, 3), keepdim=True)).to(sample)
        peak = torch.where(peak > 0, peak, 1)
        sample = sample / peak
        mean = sample.mean((2, 3), keepdim=True)
        return cls(peak, mean, ((sample - mean).square().mean((1, 2, 3), keepdim=True) + 1e-12).sqrt())

    @property
    def scale(self) -> Tensor:
        return self.peak * self.contrast

    def remove(self, batch: Tensor) -> Tensor:
        shape = self.mean.shape + (1,) * (batch.ndim - 4)
        peak, mean, contrast = (value.expand_as(self.mean).reshape(shape) for value in self)
        return (batch.to(mean) / peak).sub_(mean).div_(contrast)

    def apply(self, batch: Tensor) -> Tensor:
        return torch.addcmul(self.mean, batch, self.contrast) * self.peak


class Survey(NamedTuple):
    """Each is (B, 1, 1, 1), for the picture at unit contrast."""

    noise: Tensor  # for RGB, that of the mean of the channels
    detail: Tensor  # the RMS gradient that a Wiener filter recovers
    kept: Tensor  # the share of frequencies that the blur lets through
    pixel_noise: Tensor  # of one channel, in the picture's own units


def survey(batch: Tensor, kernel: Tensor, units: Units, visible: Tensor | None, noise: Tensor | None) -> Survey:
    """`noise`, if given, is in the picture's own units and is taken as it is."""
    frame = (batch.shape[2], batch.shape[3])
    # Large enough to resolve the kernel's zeros.
    side = max(128, fourier.fast_length(min(5 * max(kernel.shape[2:]), 512)))
    shape = (min(side, max(frame[0] // 2 * 2, 1)), min(side, max(frame[1] // 2 * 2, 1)))
    places = patches.corners(frame, shape, most=1024 // side)
    sample = units.remove(patches.cut_out(batch, places, shape))
    # Brightness has most of the detail, and shows noise that the channels share at its full harm.
    if batch.shape[1] == 3:
        sample, kernel = sample.mean(1, keepdim=True), kernel.mean(1, keepdim=True)
    pooled = math.sqrt(batch.shape[1] / sample.shape[1])

    # Clipped and transparent areas have no noise, and must not thin out that of the rest.
    live = (sample > sample.amin((2, 3, 4), keepdim=True)) & (sample < sample.amax((2, 3, 4), keepdim=True))
    if visible is not None:
        live = live & patches.cut_out(visible, places, shape).to(live.device)
    share = (live.to(sample.dtype).flatten(3) @ patches.hann(sample).square().flatten()).mean(2)
    power = patches.periodogram(sample).mean(2) / share.clamp_min(0.1)[..., None, None]

    laplacian = fourier.laplacian(shape, sample)
    finer = [-(-reach // length) for reach, length in zip(kernel.shape[2:], shape, strict=True)]
    passed = fourier.power(fourier.transfer(kernel, (shape[0] * finer[0], shape[1] * finer[1])))
    passed = passed[..., :: finer[0], :: finer[1]]

    if noise is not None:
        level = noise / units.scale / pooled
    elif min(shape) < 16:
        level = torch.full_like(units.contrast, TINY_PICTURE_NOISE)
    else:
        level = noise_variance(power, passed, laplacian).mean(1).sqrt().view(-1, 1, 1, 1)
    level = level.clamp_min(LEAST_NOISE)
    gain = passed / (passed + 20 * level.square() * laplacian).square()
    detail = ((power * gain * laplacian).mean((1, 2, 3), keepdim=True) + 1e-4).sqrt()
    kept = (passed / (passed + 0.03 * laplacian)).mean((1, 2, 3), keepdim=True)
    return Survey(level, detail, kept.expand_as(level), level * units.scale * pooled)
