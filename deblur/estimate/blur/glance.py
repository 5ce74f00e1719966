"""Whether a given kernel may be wrong, in a few operations for a whole batch. It spares clean floats the full tests.

49 of 50 clean pictures stay under the first lead, and 99 of 100 under the second, by scripts/fit_glance.py.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...tensors import fourier, patches
from ..noise.statistics import patch_for
from .evidence import squared_slopes
from .variants import is_symmetric

MISFIT_LEAD, HALF_TURN_LEAD = 0.292, 0.021
LOWEST = 0.02  # of the Laplacian: periods over 44 px, which the window smears
LEAK = 5e-3  # of the range: what the window and the scene leave at the zeros of a picture that has no noise
FALL = 1.2  # the power of the Laplacian by which a scene's spectrum falls under a lens. That of stars is flat
STRIPED = 3  # times the expected power, all along the outer half of an axis
SMOOTH = 3  # bins to each side, over which a scene's own spectrum is level


def is_doubted(grey: Tensor, kernel: Tensor, has_stars: Tensor) -> list[bool]:
    misfit, turn = leads(grey, kernel, has_stars)
    return ((misfit > MISFIT_LEAD) | (turn > HALF_TURN_LEAD)).tolist()


def leads(grey: Tensor, kernel: Tensor, has_stars: Tensor) -> tuple[Tensor, Tensor]:
    """For each of (B, 1, H, W), from about 0 to 1: how ill its kernel's zeros fit, and the gain of a half turn."""
    frame = tuple(grey.shape[2:])
    shape, kernel = patch_for(frame, kernel)[1], kernel.mean(1, keepdim=True).to(grey)
    if any(reach > side for reach, side in zip(kernel.shape[2:], shape, strict=True)):
        return torch.ones_like(grey[:, 0, 0, 0]), torch.zeros_like(grey[:, 0, 0, 0])
    spectra = patches.spectrum(patches.cut_out(grey[:, 0], patches.corners(frame, shape, most=2), shape), shape)
    transfer, laplacian = fourier.transfer(kernel, shape), fourier.laplacian(shape, grey)
    passed, fall = fourier.power(transfer), FALL * ~has_stars.view(-1, 1, 1, 1)
    misfit = _misfit(fourier.power(spectra).mean(1, keepdim=True), passed, laplacian, fall)
    if is_symmetric(kernel):
        return misfit, torch.zeros_like(misfit)
    # The wrong phase spreads each edge, and keeps its energy.
    gain = transfer * fourier.Wiener(passed, LOWEST * laplacian).gain
    scenes = (fourier.inverse(spectra * way, shape) for way in (gain.conj(), gain))
    given, turned = (squared_slopes(one).sqrt_().mean((1, 2, 3)) for one in scenes)
    return misfit, (given / turned).log()


def _misfit(power: Tensor, passed: Tensor, laplacian: Tensor, fall: Tensor) -> Tensor:
    """The sum of three signs: dips that only the model has, power where none should pass, and stripes."""

    def mean(values: Tensor, weights: Tensor) -> Tensor:
        return (values * weights).sum((-2, -1), keepdim=True) / (weights.sum((-2, -1), keepdim=True) + 1e-20)

    power, scene = power + LEAK**2, patches.smeared(passed / (laplacian + 1e-3) ** fall)
    noise, counts = mean(power, (laplacian > 1) / (scene + 1e-5).square()), laplacian > LOWEST
    fading = fourier.Wiener(passed, 0.3 * laplacian).amplification * laplacian.square() * counts
    expected = noise + scene * (mean(power, fading) - noise).clamp_min(0) / mean(scene, fading)
    emptied = noise / expected * fourier.Wiener(passed, 0.03 * laplacian).lost * counts / (laplacian + LOWEST)
    ratio, side = power / expected, min(power.shape[2] // 2, power.shape[3])
    excess = mean(ratio, emptied.square()).log().clamp_min(0)
    stripes = torch.maximum(ratio[:, 0, 0, side // 2 : side].amin(1), ratio[:, 0, side // 2 : side, 0].amin(1))

    logs = torch.cat([expected, ratio], 1).log_()
    level = pad(logs, (SMOOTH,) * 4, "replicate").unfold(2, 2 * SMOOTH + 1, 1).mean(4)
    ripples, weights = logs - level.unfold(3, 2 * SMOOTH + 1, 1).mean(4), counts / (laplacian + 0.1)
    sizes = mean(ripples.square(), weights).prod(1, keepdim=True)
    correlation = mean(ripples.prod(1, keepdim=True), weights) / (sizes + 1e-12).sqrt()
    return (excess / 4 - correlation).flatten() + (stripes / STRIPED - 1).clamp_min(0)
