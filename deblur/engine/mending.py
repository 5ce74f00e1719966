"""Noise that is uneven or lies in stripes, combed rows and a lamp's flicker are evened out before the solve."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..tensors import arrays, fourier
from ..tensors.filters import inpainted, resized
from ..tensors.units import thinned
from .canvas import Canvas

CELL = 8  # pixels a side, which share a weight
STRIPES_SMOOTHNESS, FLICKER_SMOOTHNESS = 6.0, 1.0
SMOOTHNESS = 7e-4  # of a Wiener filter, for the usual noise


class Flaws(NamedTuple):
    weights: Tensor | None = None  # (1, 1, H // CELL, W // CELL): the usual variance of the noise over the local one
    stripes: tuple[int, ...] = ()  # the axes along which each line has an offset of its own
    flickers: bool = False  # each plane of a volume has a gain of its own
    comb: float = 0.0  # pixels, by which the odd rows lie to the right of the even ones


def plane_gains(values: Tensor, kernel: Tensor) -> tuple[Tensor, Tensor]:
    """Of a volume, and the dark level that they leave alone. The blur along the axis makes the planes' sums smooth."""
    dark = thinned(values, 2**16).flatten(2).quantile(0.001, 2)[..., None, None, None]
    sums = (values.mean((3, 4), keepdim=True) - dark).clamp_min(1e-12).log()[..., 0]
    return _unexplained(sums, kernel.sum((3, 4), keepdim=True)[..., 0], FLICKER_SMOOTHNESS).exp()[..., None], dark


def mended(pixels: Tensor, valid: Tensor | None, kernel: Tensor, flaws: Flaws) -> Tensor:
    """Where a pixel counts for little, what the blurred scene predicts stands in: one step of EM for the weights."""
    values = pixels.to(kernel)
    if valid is not None:
        values = inpainted(values.where(valid.to(values.device), 0), valid.to(values))
    if flaws.flickers:
        gains, dark = plane_gains(values, kernel)
        values = (values - dark) / gains + dark
    if flaws.comb:
        values = uncombed(values, flaws.comb)
    for axis in flaws.stripes:
        steps = values.diff(dim=5 - axis).quantile(0.5, axis, keepdim=True, interpolation="midpoint")
        offsets = torch.cat([0 * steps.narrow(5 - axis, 0, 1), steps.cumsum(5 - axis)], 5 - axis)
        # The scene has steps too. Its share is smooth, and that of the stripes is white.
        values = values - _unexplained(offsets, kernel.sum(axis, keepdim=True), STRIPES_SMOOTHNESS)
    if flaws.weights is not None:
        weights = by_pixel(flaws.weights.to(values), values)
        values = values - (1 - weights) * _unexplained(values, kernel, SMOOTHNESS / typical(flaws.weights).to(values))
    result = arrays.cast(values, pixels.dtype).to(pixels.device)
    return result if valid is None else arrays.where(valid, result, pixels)


def uncombed(values: Tensor, comb: float) -> Tensor:
    """Odd and even rows meet halfway. A phase ramp leaves the noise white, which interpolation would not."""
    height, width = values.shape[2:]
    shifts = comb / 2 * (2 * (torch.arange(height, device=values.device) % 2) - 1).to(values)[:, None]
    spectra = torch.fft.rfft(torch.cat([values, values.flip(3)], 3))
    return torch.fft.irfft(spectra * fourier.shift(0 * shifts, -shifts, (1, 2 * width)))[..., :width]


def typical(weights: Tensor) -> Tensor:
    """Of the parts that count for little."""
    return weights.where(weights < 0.5, torch.nan).nanquantile(0.25).nan_to_num(0.5)


def noise_where(pixels: Tensor, weights: Tensor) -> Tensor:
    """Of the parts that count for little, by Immerkær's (1996) bends."""
    bends = pixels.detach().to(weights.dtype).diff(n=2, dim=2).diff(n=2, dim=3).abs()
    is_noisy = by_pixel(weights.to(bends), bends) <= 2 * typical(weights).to(bends)
    return bends.where(is_noisy, torch.nan).nanmedian().view(1, 1, 1, 1) / (6 * 0.6745)


def by_weights(usual: Tensor, calm: Tensor, weights: Tensor) -> Tensor:
    """Each part from the result that was solved for its own noise."""
    share = by_pixel((weights.log() / typical(weights).log()).clamp(0, 1), usual).to(usual.device)
    return arrays.cast(torch.lerp(usual.to(share), calm.to(share), share), usual.dtype)


def _unexplained(values: Tensor, kernel: Tensor, smoothness: Tensor | float) -> Tensor:
    canvas = Canvas(values, kernel)
    return canvas.crop(fourier.filtered(canvas.data, canvas.unexplained(smoothness * canvas.laplacian)))


def by_pixel(cells: Tensor, like: Tensor) -> Tensor:
    return resized(cells, tuple(like.shape[2:]))
