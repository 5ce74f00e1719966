"""A photon-counting camera, read from its picture: the noise's variance is a line in the brightness.

Its slope is the gain. Read noise acts as further photons under the offset, so the line's zero stands for both.
"""

import math

import torch
from torch import Tensor

from ...engine.model import Photons
from ...tensors import fourier
from ...tensors.filters import on_last_axes, picture_axes
from ...tensors.units import Units
from .power_law import roughness_for
from .statistics import passed_by, sampled

STOP_BAND = 0.3  # the share of frequencies, those that the blur leaves emptiest, in which the noise is measured
OUTLIER = 12.0  # a squared residual past this many variances is a star's core or a cosmic ray
MOST_BACKGROUND = 1e4  # counts; where the noise does not grow with the light, it is that of so bright a background


def photons_of(
    sample: Tensor, usable: Tensor | None, kernel: Tensor, units: Units, spacing: tuple[float, ...], lowest: Tensor
) -> tuple[Units, Photons]:
    """Units in which the picture is counts, and the prior's settings. `sample` is (B, 1, patches, ...), in `units`."""
    gain, zero, _ = _noise_line(sample, usable, kernel)
    gain, zero = (value.view_as(units.peak) for value in (gain, zero))
    step = gain * units.scale
    counts = Units(step, units.apply(zero) / step, torch.ones_like(step))
    mean = (sample.mean(picture_axes(sample)).view_as(gain) - zero) / gain
    # A picture without negative values gets none.
    floor = counts.remove(lowest.clamp_max(0)).clamp_min(0)
    roots = 2 * (((sample - zero[:, :, None]) / gain[:, :, None]).clamp_min(0) + 3 / 8).sqrt()
    return counts, Photons(floor, mean.clamp_min(0.1), *roughness_for(roots, kernel, spacing))


def has_photon_noise(batch: Tensor, valid: Tensor | None, kernel: Tensor) -> list[bool]:
    """Whether the bright parts are plainly noisier than the dark."""
    sample = sampled(batch[:, :1], kernel).to(kernel)
    usable = None if valid is None else sampled(valid[:, :1], kernel).to(kernel)
    sample = sample if usable is None else torch.where(usable > 0, sample, 0)
    units = Units.of(sample)
    _, zero, level = _noise_line(units.remove(sample), usable, kernel[:, :1])
    return ((level.amax(1) - zero[:, 0]) > 1.5 * (level.amin(1) - zero[:, 0])).tolist()


def _noise_line(sample: Tensor, usable: Tensor | None, kernel: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The slope and the zero, as (B, 1), and the brightness at the pixels that they were fitted on."""
    shape, axes = tuple(sample.shape[3:]), sample.ndim - 3
    laplacian = fourier.laplacian(shape, sample)
    # Second differences keep a patch's edges from ringing, and the kernel's spectrum keeps the scene out.
    leak = (passed_by(kernel, shape) + 1e-4) / (laplacian + 1e-3)
    limit = leak.flatten(2).sort().values[..., int(STOP_BAND * laplacian.numel())].view(-1, 1, *[1] * axes)
    band = (laplacian / (1 + leak / limit))[:, :, None]
    spectrum, taps = fourier.forward(sample, shape), fourier.inverse(band, shape).square()
    energy = taps.sum(fourier.axes(shape), keepdim=True) + 1e-20
    squares = fourier.inverse(spectrum * band, shape).square() / energy
    # The variance of a residual is that of the pixels round it, weighted by the filter's squared taps.
    level = fourier.inverse(spectrum * fourier.forward(taps / energy, shape) * torch.exp(-0.8 * laplacian), shape)
    inner = on_last_axes([slice(min(3, (side - 1) // 2), side - min(3, (side - 1) // 2)) for side in shape])
    weights = torch.ones_like(sample) if usable is None else usable.expand_as(sample)
    squares, level, weights = (part[inner].flatten(1) for part in (squares, level, weights))
    stride = math.ceil(level.shape[1] / 200_000) | 1
    squares, level, weights = squares[:, ::stride], level[:, ::stride], weights[:, ::stride]

    def mean(values: Tensor, by: Tensor) -> Tensor:
        return (values * by).sum(1, keepdim=True) / (by.sum(1, keepdim=True) + 1e-20)

    darkest = (level + 1e6 * (1 - weights)).amin(1, keepdim=True)
    gain = mean(squares, weights) / (mean(level, weights) - darkest + 1e-3) + 1e-12
    variance = gain * (level - darkest).clamp_min(0) + 0.3 * mean(squares, weights) + 1e-14
    for _ in range(5):
        trust, capped = (
            weights * (variance.amin(1, keepdim=True) / variance).square(),
            torch.minimum(squares, OUTLIER * variance),
        )
        middle, typical = mean(level, trust), mean(capped, trust) + 1e-12
        gain = mean((level - middle) * capped, trust) / (mean((level - middle).square(), trust) + 1e-12)
        # The line may neither be flat, nor reach zero where there is light.
        gain = gain.maximum((typical / MOST_BACKGROUND).sqrt()).minimum(typical / (middle - darkest).clamp_min(1e-6))
        zero = middle - typical / gain
        variance = gain * (level - zero).clamp_min(0) + gain.square() + 1e-14
    return gain, zero, level
