"""The few numbers per picture that set its restoration. They come from samples, so size hardly matters."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from ..tensors import fourier, patches
from ..tensors.colour import to_opponent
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

    def pictures(self, which: slice) -> "Units":
        return Units(*[value[which] for value in self])

    def remove(self, batch: Tensor) -> Tensor:
        shape = self.mean.shape + (1,) * (batch.ndim - 4)
        peak, mean, contrast = (value.expand_as(self.mean).reshape(shape) for value in self)
        return (batch.to(mean) / peak).sub_(mean).div_(contrast)

    def apply(self, batch: Tensor) -> Tensor:
        return torch.addcmul(self.mean, batch, self.contrast) * self.peak


class Survey(NamedTuple):
    """Each is (B, 1, 1, 1), for the picture at unit contrast."""

    noise: Tensor  # for RGB, that of the mean of the channels
    tint: Tensor  # the log of the estimated noise over its quietest ring: 0 if white, near 2 for an inexact kernel
    detail: Tensor  # the RMS gradient that a Wiener filter recovers
    colourfulness: Tensor  # that of the colour planes, as a share of `detail`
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
    seen = None if visible is None else patches.cut_out(visible, places, shape).to(sample)
    power = patches.periodogram(to_opponent(sample)).mean(2) / _live_share(sample, seen)
    # Brightness has most of the detail, and shows noise that the channels share at its full harm.
    rgb = batch.shape[1] == 3
    if rgb:
        power, colour_power, kernel = power[:, :1] / 3, power[:, 1:] / 3, kernel.mean(1, keepdim=True)
    pooled = math.sqrt(3) if rgb else 1

    laplacian = fourier.laplacian(shape, sample)
    finer = [-(-reach // length) for reach, length in zip(kernel.shape[2:], shape, strict=True)]
    passed = fourier.power(fourier.transfer(kernel, (shape[0] * finer[0], shape[1] * finer[1])))
    passed = passed[..., :: finer[0], :: finer[1]]

    if min(shape) < 16:
        level = quietest = torch.full_like(units.contrast, TINY_PICTURE_NOISE)
    else:
        level, quietest = (part.mean(1).sqrt().view(-1, 1, 1, 1) for part in noise_variance(power, passed, laplacian))
    tint = (level / quietest.clamp_min(LEAST_NOISE)).clamp(1, 30).log()
    level = (level if noise is None else noise / units.scale / pooled).clamp_min(LEAST_NOISE)
    gain = passed * laplacian / (passed + 20 * level.square() * laplacian).square()

    def gradient(spectrum: Tensor) -> Tensor:
        return ((spectrum * gain).mean((1, 2, 3), keepdim=True).clamp_min(0) + 1e-4).sqrt()

    detail = gradient(power)
    colourfulness = gradient(colour_power - level.square()) / detail if rgb else torch.ones_like(detail)
    kept = (passed / (passed + 0.03 * laplacian)).mean((1, 2, 3), keepdim=True)
    return Survey(level, tint, detail, colourfulness, kept.expand_as(level), level * units.scale * pooled)


def _live_share(sample: Tensor, seen: Tensor | None) -> Tensor:
    """Blank, clipped and transparent areas have no noise, and must not thin out that of the rest."""
    if min(sample.shape[3:]) < 16:
        return sample.new_ones(())
    changes = sample.detach().diff(dim=3)[..., 1:].abs().mean(1)
    live = (avg_pool2d(changes, 8) > 0).to(sample.dtype)
    live = live if seen is None else live * avg_pool2d(seen[:, 0, :, 1:, 1:], 8)
    return (live * patches.hann(live).square()).sum((2, 3)).mean(1).clamp_min(0.1).view(-1, 1, 1, 1)
