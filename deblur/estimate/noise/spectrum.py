"""Noise that is far from white: a film's grain, the dots of a halftone, or the noise of an enlarged picture."""

import torch
from torch import Tensor

from ...tensors import patches
from ...tensors.fourier import Shape, Wiener
from ..blur.likelihood import FIT_STEPS, SIGNAL_TERMS, SpectrumFit, model_for

COLOURED = 0.5  # as `Statistics.noise_colour`. White noise gives up to 0.2 by chance
HIDDEN = 1.8  # times the level, from which the fit shows noise that seemed white
PEAK = 8.0  # times the fitted spectrum. One of a patch's 8,000 frequencies passes that by chance, at most
FINEST_PATTERN = 0.1  # cycles per pixel, under which a peak is the scene's own
# Of the amplified noise over what its level says. Under this, weights would gain less than they cost.
LEAST_EXCESS = 1.5
MOST_KURTOSIS = 20  # of second differences. Gaussian noise has 3
SMALLEST_PATCH = 64  # pixels a side


def if_coloured(
    sample: Tensor, power: Tensor, passed: Tensor, level: Tensor, seems_coloured: Tensor, allowed: Tensor
) -> tuple[Tensor, Tensor | None]:
    """The level and the weights of `Statistics`. They change only for `allowed` pictures whose noise is coloured."""
    # Stars have a spectrum like grain's, but lie in few places.
    tried = allowed & (kurtosis_of(sample.detach().mean(1)) < MOST_KURTOSIS).view_as(level)
    if not tried.any():
        return level, None
    power, passed = (one.mean(1, keepdim=True) for one in (power, passed))
    raised, weights = level_and_weights(power, passed, tuple(sample.shape[3:]), level)
    is_coloured = tried & (seems_coloured | (raised > HIDDEN * level))
    weights = weights.where(is_coloured, 1)
    return torch.where(is_coloured & (raised > level), raised, level), weights if (weights < 1).any() else None


def kurtosis_of(pictures: Tensor) -> Tensor:
    """Of each one's second differences along its rows."""
    bends = pictures.diff(n=2, dim=-1).flatten(1).square()
    return bends.square().mean(1) / bends.mean(1).square()


@torch.no_grad()
def level_and_weights(power: Tensor, passed: Tensor, shape: Shape, level: Tensor) -> tuple[Tensor, Tensor]:
    """The noise where the picture sinks into it, if that is over `level`; and each frequency's weight, at most 1.

    `power` is the periodogram, and `passed` the kernel's |K|², both (B, 1, ...) for patches of this `shape`.
    """
    model, dtype = model_for(shape, power.device, True), power.dtype
    power, passed = power.float() + 1e-10, patches.smeared(passed.float()).expand_as(power) + 1e-7
    seen = passed.flatten(1)[:, model.bins]
    fit = SpectrumFit(seen, power.flatten(1)[:, model.bins], model)
    for _ in range(FIT_STEPS + 2):
        fit.step(seen)
    terms = (model.everywhere * fit.coefficients[:, None]).tensor_split([SIGNAL_TERMS], 2)
    scene, noise = (part.sum(2).clamp(-30, 20).exp().view_as(power) for part in terms)
    expected = scene * passed + noise
    crossing = scene * passed * noise / expected.square()
    typical = (crossing * noise.log()).sum((2, 3), keepdim=True) / (crossing.sum((2, 3), keepdim=True) + 1e-20)
    variance = level.float().square().maximum(typical.exp())
    # A peak is a screen's if, once deblurred, it would be stronger than any pattern of a scene of unit contrast.
    is_screen = (power > PEAK * expected) & (power > 3 * passed) & (model.radius > FINEST_PATTERN)
    noise = noise + 4 * patches.smeared(patches.smeared(power * is_screen))  # the window's skirts, at its full height
    amplified = Wiener(passed, variance / scene).amplification  # were the noise taken for white
    matters = (amplified * (noise - LEAST_EXCESS * variance)).sum((2, 3), keepdim=True) > 0
    weights = torch.where(matters, (variance / noise).clamp(1e-4, 1), 1)
    return variance.sqrt().to(dtype).nan_to_num(0), weights.to(dtype).nan_to_num(1)
