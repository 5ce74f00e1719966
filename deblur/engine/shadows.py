"""Light is never negative, and the tone curve is steepest at black. So a small undershoot would show as a black rim.

This is for inexact kernels. Under an exact one, what comes out black mostly is black.
"""

import torch
from torch import Tensor

MOST_UNSURE = 5.0  # times the noise


def above_black(light: Tensor, blurred: Tensor, noise: Tensor, error: float) -> Tensor:
    """About the mean of a Gaussian round `light` that is cut off at zero: σ at zero, and `light` itself far above.

    A pixel is unsure by the share `error` of how much darker it has become.
    """
    sigma = torch.minimum((blurred - light).clamp_min_(0).mul_(error), MOST_UNSURE * noise)
    return torch.addcmul(light.square() + (1e-3 * noise).square(), sigma, sigma, value=4).sqrt().add(light).mul_(0.5)
