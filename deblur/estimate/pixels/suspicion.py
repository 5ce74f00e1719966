"""Whether a float picture's pixels may be spoilt, in a few operations. It spares clean ones the full tests.

99 of 100 clean pictures stay under the limit, by scripts/fit_glance.py.
"""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from ...tensors import fourier
from .glare import glare_in
from .outliers import BAND, has_flat_edge, has_jumps, margins_of
from .stop_band import LEAST_NOISE, SMOOTHNESS

EXCESS = 3.7
BLOCK, SHADES = 8, 8  # pixels a side; and classes of brightness, each with its own noise
FLOOR = 20 * (2 * LEAST_NOISE) ** 2  # a Laplacian has 20 times the energy of white noise
BLACK = 0.02  # of the range: the least light in a block


def suspects(grey: Tensor, kernel: Tensor, may_glare: Tensor) -> list[bool]:
    """For each of (B, 1, H, W), from about 0 to 1."""
    is_large = grey[0].numel() > BAND
    found = has_jumps(grey, slight=not is_large)
    if found.any() and not is_large:
        some = slice(None) if found.all() else found.nonzero()[:, 0]
        found[some] = excess(grey[some], kernel if len(kernel) == 1 else kernel[some]) > EXCESS
    return [
        is_found
        or (glares and glare_in(one, max(kernel.shape[2:])) is not None)
        or (is_edged and bool(margins_of(one, torch.zeros_like(one, dtype=torch.bool)).any()))
        for one, is_found, glares, is_edged in zip(
            grey.split(1), found.tolist(), may_glare.tolist(), has_flat_edge(grey).tolist(), strict=True
        )
    ]


def excess(grey: Tensor, kernel: Tensor) -> Tensor:
    """The most energy that a block has in the stop band, over that of blocks as bright. Noise grows with the light."""
    bends = (grey[:, :, 2:, 1:-1] + grey[:, :, :-2, 1:-1]).add_(grey[:, :, 1:-1, 2:]).add_(grey[:, :, 1:-1, :-2])
    bends.sub_(grey[:, :, 1:-1, 1:-1], alpha=4)  # unlike the picture, these hardly jump where the FFT wraps round
    shape = tuple(map(fourier.fast_length, map(max, bends.shape[2:], kernel.shape[2:])))
    passed = fourier.power(fourier.transfer(kernel.mean(1, keepdim=True).to(grey), shape))
    band = fourier.Wiener(passed, SMOOTHNESS * fourier.laplacian(shape, grey)).lost
    left = fourier.inverse(fourier.forward(bends, shape).mul_(band), shape)
    left = left[..., 2 : grey.shape[2] - 4, 2 : grey.shape[3] - 4].square_()
    energy, light = (avg_pool2d(one, BLOCK, ceil_mode=True).flatten(1) for one in (left, grey[..., 3:-3, 3:-3]))
    (light, order), shades = light.sort(), min(SHADES, light.shape[1] // SHADES)
    light, energy = (
        one[:, one.shape[1] % shades :].unflatten(1, (shades, -1))
        for one in (light - light[:, :1] + BLACK, energy.gather(1, order))
    )
    usual = energy.median(2, keepdim=True).values * (light / light[..., light.shape[2] // 2, None]).clamp_min(1)
    return (energy / (usual + FLOOR)).amax((1, 2))
