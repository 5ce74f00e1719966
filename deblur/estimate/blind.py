"""Which blur a picture has, if any.

Two kinds of evidence must agree: the width of its sharpest edges, and the gain, which is how much better a
kernel explains the spectrum than no blur does, in nats per frequency.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from .. import arrays, kernels
from .crops import edge_width, informative_crops
from .likelihood import Likelihood
from .parametric import best_fits, on_the_safe_side
from .shake import shake_kernel

SMALLEST_SIDE = 48
# Edge widths in pixels: that of a crisp picture, the most for a sharp one, and the least for a plainly blurred one.
CRISP, SHARP, BLURRED = 2.4, 3.4, 4.6
# The least gain that counts for each: sharp edges take a lot to overrule.
GAIN_IF_SHARP, GAIN_IF_SOFT, GAIN_IF_BLURRED = 0.07, 0.035, 0.012
STRONG_GAIN = 0.025
# Past these gains no free-form kernel is tried. Shake often resembles a straight motion, and rarely a round blur.
DECISIVE_GAIN = {"gaussian": 0.045, "disk": 0.045, "motion": 0.1}
FREE_FORM_MARGIN = 0.015  # for its many more degrees of freedom
WRONG_LOSS = 0.04
GENTLE = 3.0


class Estimate(NamedTuple):
    kernel: Tensor
    name: str  # as --blur takes it
    weak: bool = False

    @property
    def strength(self) -> float:
        return GENTLE if self.weak else 1.0


@torch.no_grad()
def find_blur(picture: Tensor, free_form: bool = False) -> Estimate:
    """The blur of (C, H, W). It is found on the CPU, from a few crops. `free_form` leaves out the choice."""
    nothing = Estimate(kernels.box(1), "none")
    if min(picture.shape[1:]) < SMALLEST_SIDE or not (crops := _spectral_crops(picture, 256, 16)).any():
        return nothing
    with arrays.full_precision(crops.device):
        width = edge_width(crops)
        if free_form:
            return Estimate(_shake(picture, width), "shake")
        likelihood = Likelihood(crops)
        unblurred = float(likelihood.losses([nothing.kernel]))
        found, gain, decisive = nothing, 0.0, False
        for fit in best_fits(likelihood):
            # A blur too slight to see, or too slight for these edges, is the picture's own softness misread.
            if (own := _edge_width_of(fit.spec.kernel())) > max(1.25 * CRISP, 0.62 * width):
                spec, gain = on_the_safe_side(fit.spec), unblurred - fit.loss
                found, decisive = (
                    Estimate(spec.kernel(), str(spec)),
                    gain > DECISIVE_GAIN[spec.family] and own > 0.8 * width,
                )
                break
        if width >= BLURRED and not decisive:
            kernel = _shake(picture, width)
            free_gain = unblurred - float(likelihood.losses([kernel]))
            if free_gain > max(gain, 0) + FREE_FORM_MARGIN and _edge_width_of(kernel) > 1.25 * CRISP:
                found, gain = Estimate(kernel, "shake"), free_gain
    least = GAIN_IF_SHARP if width < SHARP else GAIN_IF_SOFT if width < BLURRED else GAIN_IF_BLURRED
    return nothing if gain < least else found._replace(weak=gain < least + STRONG_GAIN - GAIN_IF_BLURRED)


@torch.no_grad()
def plainly_wrong(picture: Tensor, kernel: Tensor) -> bool:
    """Whether no blur at all explains (C, H, W) much better than `kernel` does."""
    if min(picture.shape[1:]) < max(SMALLEST_SIDE, 4 * max(kernel.shape)) or max(kernel.shape) > 96:
        return False
    crops = _spectral_crops(picture, 128 if max(kernel.shape) < 32 else 256, 4)
    return bool(crops.any() and Likelihood(crops).losses([kernels.box(1), kernel]).diff() > WRONG_LOSS)


def stack_kernels(blurs: Sequence[Tensor]) -> Tensor:
    """Kernels of odd sizes, padded to one size, as (B, 1, h, w)."""
    height, width = (max(blur.shape[dim] for blur in blurs) for dim in (0, 1))
    margins = [((width - blur.shape[1]) // 2,) * 2 + ((height - blur.shape[0]) // 2,) * 2 for blur in blurs]
    return torch.stack(list(map(pad, blurs, margins)))[:, None]


def _spectral_crops(picture: Tensor, largest: int, most: int) -> Tensor:
    # Smaller than the picture, so that several overlap: the window ignores most of each.
    return informative_crops(picture, min(largest, min(picture.shape[1:]) * 3 // 4 // 16 * 16), most, overlap=5)


def _shake(picture: Tensor, width: float) -> Tensor:
    side = min(max(33, round(4.5 * width)), 65, min(picture.shape[1:]) // 4) | 1
    roomy = picture.shape[1] * picture.shape[2] > 2 * 320**2
    return shake_kernel(informative_crops(picture, 288, 2 if roomy else 1, overlap=1), side)


def _edge_width_of(kernel: Tensor) -> float:
    """What `edge_width` would be for a crisp picture under this blur."""
    places = torch.cartesian_prod(*map(torch.arange, kernel.shape)).T.to(kernel)
    spread = torch.linalg.eigvalsh(torch.cov(places, correction=0, aweights=kernel.flatten()))[-1]
    return math.sqrt(CRISP**2 + 2 * math.pi * max(float(spread), 0))
