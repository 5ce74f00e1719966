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

from ... import kernels
from ...tensors import arrays
from .crops import edge_width, grain, informative_crops
from .free_form import shake_kernel
from .likelihood import Likelihood
from .parametric import best_fits, on_the_safe_side, pinned_by

SMALLEST_SIDE = 48
# Edge widths in pixels: that of a crisp picture, the most for a sharp one, and the least for a plainly blurred one.
CRISP, SHARP, BLURRED = 2.4, 3.4, 4.6
SLIGHT = 3.0  # a blur that leaves edges narrower than this is not worth undoing
GRAINY = 0.2  # noise past this share of the contrast passes for narrow edges
# The least gain that counts for each: sharp edges take a lot to overrule.
GAIN_IF_SHARP, GAIN_IF_SOFT, GAIN_IF_BLURRED = 0.07, 0.035, 0.012
WEAK_MARGIN = 0.015  # a gain no further above the least is weak evidence, unless its zeros pin the blur's size
PINNED = 0.008
# Past these gains no free-form kernel is tried. Shake often resembles a straight motion, and rarely a round blur.
DECISIVE_GAIN = {"gaussian": 0.045, "disk": 0.045, "motion": 0.1}
FREE_FORM_MARGIN = 0.015  # for its many more degrees of freedom
WRONG_LOSS = 0.025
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
        # Print and tiles have spectra much like a blur's, so narrow edges rule a blur out, unless they may be noise.
        narrow = width < BLURRED and grain(crops) < GRAINY
        if narrow and width < SHARP and not free_form:
            return nothing
        likelihood = Likelihood(crops)
        if free_form:
            return Estimate(_shake(picture, width, likelihood)[0], "shake")
        unblurred = float(likelihood.losses([nothing.kernel]))
        found, gain, pinned, decisive = nothing, 0.0, False, False
        for fit in best_fits(likelihood):
            # A blur too slight to see, or too slight for these edges, is the picture's own softness misread.
            own = _edge_width_of(fit.spec.kernel())
            if own > max(SLIGHT, 0.62 * width) and not (narrow and own > 2 * width):
                spec, gain = on_the_safe_side(fit.spec), unblurred - fit.loss
                found = Estimate(spec.kernel(), str(spec))
                decisive = gain > DECISIVE_GAIN[spec.family] and own > 0.8 * width
                pinned = width >= BLURRED and pinned_by(likelihood, fit) > PINNED
                break
        if width >= BLURRED and not decisive:
            kernel, loss = _shake(picture, width, likelihood)
            if unblurred - loss > max(gain, 0) + FREE_FORM_MARGIN and _edge_width_of(kernel) > SLIGHT:
                found, gain, pinned = Estimate(kernel, "shake"), unblurred - loss, False
    least = GAIN_IF_SHARP if width < SHARP else GAIN_IF_SOFT if width < BLURRED else GAIN_IF_BLURRED
    return nothing if gain < least else found._replace(weak=gain < least + WEAK_MARGIN and not pinned)


@torch.no_grad()
def plainly_wrong(picture: Tensor, kernel: Tensor) -> bool:
    """Whether no blur, or a plain Gaussian, explains (C, H, W) much better than `kernel` does."""
    if min(picture.shape[1:]) < max(SMALLEST_SIDE, 4 * max(kernel.shape)) or max(kernel.shape) > 96:
        return False
    crops = _spectral_crops(picture, 128 if max(kernel.shape) < 32 else 256, 4)
    if not crops.any():
        return False
    losses = Likelihood(crops).losses([kernel, kernels.box(1), kernels.gaussian(9, 1.3), kernels.gaussian(17, 2.6)])
    return bool(losses[0] > losses[1:].min() + WRONG_LOSS)


def stack_kernels(blurs: Sequence[Tensor]) -> Tensor:
    """Kernels of odd sizes, padded to one size, as (B, 1, h, w)."""
    height, width = (max(blur.shape[dim] for blur in blurs) for dim in (0, 1))
    margins = [((width - blur.shape[1]) // 2,) * 2 + ((height - blur.shape[0]) // 2,) * 2 for blur in blurs]
    return torch.stack(list(map(pad, blurs, margins)))[:, None]


def _spectral_crops(picture: Tensor, largest: int, most: int) -> Tensor:
    # Smaller than the picture, so that several overlap: the window ignores most of each.
    return informative_crops(picture, min(largest, min(picture.shape[1:]) * 3 // 4 // 16 * 16), most, overlap=5)


def _shake(picture: Tensor, width: float, likelihood: Likelihood) -> tuple[Tensor, float]:
    """The better of a tight and a loose free-form estimate, and its loss."""
    side = min(max(33, round(4.5 * width)), 65, min(picture.shape[1:]) // 4) | 1
    crops = informative_crops(picture, 320, 1, overlap=3)
    candidates = [shake_kernel(crops, side, most_mass) for most_mass in (1.08, 1.4)]
    tight, loose = likelihood.losses(candidates).tolist()
    return (candidates[1], loose) if loose < tight - 0.005 else (candidates[0], tight)


def _edge_width_of(kernel: Tensor) -> float:
    """What `edge_width` would be for a crisp picture under this blur."""
    places = torch.cartesian_prod(*map(torch.arange, kernel.shape)).T.to(kernel)
    spread = torch.linalg.eigvalsh(torch.cov(places, correction=0, aweights=kernel.flatten()))[-1]
    return math.sqrt(CRISP**2 + 2 * math.pi * max(float(spread), 0))
