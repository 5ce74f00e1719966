"""The noise level, read from the frequencies that the blur has emptied.

Real noise is not white: demosaicing and JPEG thin out its highest frequencies, and an inexact kernel
adds error at lower ones. So the level is found ring by ring, and the rings that deblurring amplifies count most.
"""

import math

import torch
from torch import Tensor

from ...tensors import fourier, patches
from ...tensors.filters import block_mean, on_last_axes

RINGS = 13
TINY = 1e-12
CLEAR = 0.1  # a ring that keeps this share of its power shows the picture as it is
BLOCK = 12  # pixels a side


def noise_variance(power: Tensor, passed: Tensor, laplacian: Tensor) -> tuple[Tensor, Tensor]:
    """The variance of the white noise that would do the same harm, and that of the quietest ring, as (B, C, 1).

    `power` is the periodogram of a picture of unit contrast, and `passed` the kernel's |K|² on the same grid.
    """
    axes = laplacian.ndim
    # Of a typical picture, up to a factor.
    signal = patches.smeared(passed / (laplacian + 1e-3), axes).flatten(-axes) + TINY
    gain = fourier.Wiener(passed, 0.05 * laplacian).amplification.flatten(-axes)
    # Rings widen outwards. The bins nearest the origin, which the window smears, are in none.
    inner = math.sqrt(2 * math.sin(math.pi * 2.5 / max(laplacian.shape[-2], 16)))
    radii = torch.linspace(inner, 1.62, RINGS, dtype=power.dtype, device=power.device).square()
    beyond = (laplacian.reshape(-1, 1) >= radii.square()).to(power.dtype)
    rings = torch.cat([beyond[:, :-1] - beyond[:, 1:], beyond[:, -1:]], 1)
    counts, power = rings.sum(0), power.flatten(-axes) + TINY

    def ring_mean(values: Tensor, weights: Tensor | None = None) -> Tensor:
        total, weight = (values @ rings, counts) if weights is None else ((values * weights) @ rings, weights @ rings)
        return (total + TINY) / (weight + TINY)

    # Within a ring, the bins near the kernel's zeros hold noise and only a small leak of the picture.
    ring_power, ring_signal = ring_mean(power), ring_mean(signal)
    emptiness = (signal / (ring_signal @ rings.T + TINY) + 0.03).square().reciprocal()
    low_power, low_signal = ring_mean(power, emptiness), ring_mean(signal, emptiness)

    # Print, stars and lamps have little power at low frequencies, so only the last clear ring bounds the outer ones.
    clear = (ring_mean(passed.flatten(-axes)) > CLEAR).to(power.dtype).cumprod(-1)
    outvoted = 1e30 * torch.cat([clear[..., 1:], 0 * clear[..., :1]], -1)
    white = quietest = low_power.amin(-1, keepdim=True)
    for _ in range(2):
        # Where a ring is all noise, the picture's power comes from the inner rings: it falls at least as 1/f.
        height = ((ring_power - white).clamp_min(0) + 0.05 * white) / ring_signal
        height = torch.minimum(height, 2 * (height / radii + outvoted).cummin(-1).values * radii)
        expected = (height @ rings.T) * signal
        weights = (white / (white + expected)).square() * beyond[:, 0]
        total = weights.sum(-1, keepdim=True) + TINY
        white, leak = ((weights * values).sum(-1, keepdim=True) / total for values in (power, expected))
        white = white / (1 + 0.5 * leak / (white + TINY)) + TINY

    leak = height * low_signal
    trust = (gain @ rings) * (low_power / (low_power + 3 * leak)).square() + TINY

    def log_level(leaks: float) -> Tensor:
        level = torch.maximum(low_power - leaks * leak, white).log()
        return (trust * level).sum(-1, keepdim=True) / trust.sum(-1, keepdim=True)

    # The leak is uncertain. Noise gets the benefit of the doubt only once it is plainly not white.
    cautious = log_level(1.6)
    colour = (white / quietest).log() + 0.2 * (cautious - quietest.log()).clamp_max(2.5)
    return torch.lerp(cautious, log_level(0.72), torch.sigmoid(8 * (colour - 1.05))).exp(), quietest


@torch.no_grad()
def noise_on_blanks(sample: Tensor, usable: Tensor | None, kernel: Tensor) -> tuple[Tensor, Tensor]:
    """The white noise that would leave the calmest parts as rough once deblurred, and how surely those are blank.

    A camera's noise can have a picture's spectrum, but also lies on paper and sky. `sample` is (B, C, patches, h, w).
    """
    shape, sample = tuple(sample.shape[3:]), sample.mean(1)
    transfer, laplacian = fourier.transfer(kernel.mean(1, keepdim=True), shape), fourier.laplacian(shape, sample)
    gain = transfer.conj() * laplacian.sqrt() * fourier.Wiener(fourier.power(transfer), 0.03 * laplacian).gain
    taper = patches.hann(shape, sample)
    tapered = (sample - sample.mean((2, 3), keepdim=True)) * (4 * taper / taper.max()).clamp_max(1)
    middle = on_last_axes([slice(side // 5, side - side // 5) for side in shape])
    slopes = fourier.filtered(tapered, gain)[middle]
    white = fourier.inverse(gain, shape).square().sum((2, 3), keepdim=True)
    roughness = (block_mean(slopes.square(), BLOCK) / white).sqrt()
    if usable is not None:
        roughness = roughness.where(block_mean(usable.amin(1)[middle], BLOCK) > 0.8, math.nan)
    calm, usual, busy = roughness.flatten(1).nanquantile(roughness.new_tensor([0.1, 0.5, 0.95]), 1)
    # Where detail is everywhere, the calmest parts have some too.
    return calm.nan_to_num(0), (busy / (2 * usual) - 1).nan_to_num(0).clamp(0, 1)
