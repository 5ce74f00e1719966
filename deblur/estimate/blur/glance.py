"""Whether a given kernel may be wrong, in a few operations for a whole batch. It spares clean floats the full tests.

49 of 50 clean pictures stay under the first lead, and 19 of 20 under the second, by scripts/fit_glance.py.
"""

import torch
from torch import Tensor

from ...engine.model import selected
from ...tensors import fourier, patches
from ..noise.statistics import LEAST_NOISE, patch_for
from .local_spectra import CROP, WRONG_LOSS
from .variants import MIRRORS, is_upside_down

MISFIT_LEAD, HALF_TURN_LEAD = 0.125, 0.01  # nats
LOWEST = 0.02  # of the Laplacian: periods over 44 px, which the window smears
FALL = 1.2  # the power of the Laplacian by which a scene's spectrum falls under a lens. That of stars is flat


def is_doubted(grey: Tensor, kernel: Tensor, has_stars: Tensor) -> list[bool]:
    def is_reversed(n: int, misfit: float) -> bool:
        """A second look. The gain of a half turn is often chance, and may also come from a mirror image."""
        one, own, frame = slice(n, n + 1), selected(kernel, slice(n, n + 1)), tuple(grey.shape[2:])
        if any(leads(grey[one], mirror(own), has_stars[one])[0] < misfit - WRONG_LOSS for mirror in MIRRORS.values()):
            return True
        shape = tuple(min(CROP, length) for length in frame)
        crops = patches.cut_out(grey[n], patches.corners(frame, shape, most=2), shape)
        return is_upside_down(crops.transpose(0, 1), own)

    rows = enumerate(torch.stack(leads(grey, kernel, has_stars), 1).tolist())
    return [misfit > MISFIT_LEAD or (turn > HALF_TURN_LEAD and is_reversed(n, misfit)) for n, (misfit, turn) in rows]


def leads(grey: Tensor, kernel: Tensor, has_stars: Tensor) -> tuple[Tensor, Tensor]:
    """For each of (B, 1, H, W), from about 0 to 1: the excess at its kernel's zeros, and the gain of a half turn."""
    frame = tuple(grey.shape[2:])
    shape, kernel = patch_for(frame, kernel)[1], kernel.mean(1, keepdim=True).to(grey)
    if any(reach > side for reach, side in zip(kernel.shape[2:], shape, strict=True)):
        return torch.ones_like(grey[:, 0, 0, 0]), torch.zeros_like(grey[:, 0, 0, 0])
    spectra = patches.spectrum(patches.cut_out(grey[:, 0], patches.corners(frame, shape, most=2), shape), shape)
    transfer, laplacian = fourier.transfer(kernel, shape), fourier.laplacian(shape, grey)
    passed, fall = fourier.power(transfer), FALL * ~has_stars.view(-1, 1, 1, 1)
    misfit = _excess(fourier.power(spectra).mean(1, keepdim=True), passed, laplacian, fall)
    if torch.equal(kernel, kernel.flip(2, 3)):
        return misfit, torch.zeros_like(misfit)
    # The wrong phase spreads each edge, and keeps its energy.
    slopes = spectra * (laplacian.sqrt() * fourier.Wiener(passed, LOWEST * laplacian).gain)
    given, turned = (fourier.inverse(slopes * way, shape).abs_().mean((1, 2, 3)) for way in (transfer.conj(), transfer))
    return misfit, (given / turned).log()


def _excess(power: Tensor, passed: Tensor, laplacian: Tensor, fall: Tensor) -> Tensor:
    """Over white noise and the scene's leak, most of all at low frequencies, where a wrong kernel shows first."""

    def mean(values: Tensor, weights: Tensor) -> Tensor:
        return (values * weights).sum((2, 3), keepdim=True) / (weights.sum((2, 3), keepdim=True) + 1e-20)

    scene, counts = patches.smeared(passed / (laplacian + 1e-3) ** fall), laplacian > LOWEST
    noise = mean(power, (laplacian > 1) / (scene + 1e-5).square())
    fading = fourier.Wiener(passed, 0.3 * laplacian).amplification * laplacian.square() * counts
    height = (mean(power, fading) - noise).clamp_min(0) / mean(scene, fading)
    expected = height * scene + (noise := noise + (LEAST_NOISE / 3) ** 2)
    emptied = noise / expected * fourier.Wiener(passed, 0.03 * laplacian).lost * counts / (laplacian + LOWEST)
    return mean(power / expected, emptied.square()).log().flatten() / 2
