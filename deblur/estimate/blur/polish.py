"""A kernel's fine structure, from the picture's spectrum.

Edges give a kernel its shape, but are too few to tell its taps exactly, and favour its bright parts. The spectrum has
all of the texture in it. So the taps ascend Whittle's likelihood from there, by factors, which keeps them positive.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ...tensors import fourier, patches
from ...tensors.filters import unit_sum
from ..field.poses import Turns
from . import support
from .evidence import likelihood_for
from .likelihood import Model, SpectrumFit
from .pyramid import Pyramid

MOMENTUM = 0.8
SPREAD, SEED = 3, 0.1  # taps up to this far from the support start with some weight, since zeros could not grow
FEWEST_PIXELS = 160**2  # the spectrum of a smaller picture is mostly chance


class Ascent(NamedTuple):
    steps: int = 24
    rate: float = 0.08
    anchor: float = 0.03  # of the pull back to the start, against fitting the spectrum's own noise
    evenness: float = 0.6  # the share of each step that neighbouring taps take together


def polished(pyramid: Pyramid, level: int, kernel: Tensor, in_light: bool, enlarged: bool) -> Tensor:
    """`kernel` is (1, 1, side, side), at this level's scale. One that was enlarged has no fine structure to keep."""
    side = min(support.side_for(2 * (max(support.reaches(kernel)) + SPREAD) + 1), kernel.shape[-1] + 2 * SPREAD)
    if side >= min(pyramid.shape(level)) * 0.7 or math.prod(pyramid.shape(level)) < FEWEST_PIXELS:
        return kernel
    likelihood = likelihood_for(pyramid, level, side, in_light)
    ascent = Ascent(evenness=1) if enlarged else Ascent()
    return likeliest(support.resampled(kernel, side), likelihood.power[None], likelihood.model, ascent)


def likeliest(kernels: Tensor, power: Tensor, model: Model, ascent: Ascent, turns: Turns | None = None) -> Tensor:
    """The kernels near these that explain the rows of `power` best.

    With `turns`, there is one set of poses, and each row is one of its places.
    """
    near, side, axes = kernels, kernels.shape[-1], (1, 2, 3)
    for _ in range(SPREAD):
        near = support.smoothed(near)

    def transfers(kernels: Tensor) -> Tensor:
        return fourier.transfer(kernels if turns is None else turns.kernels(kernels[0]), model.shape)[:, 0]

    start = unit_sum(kernels + SEED * near)
    passed = model.seen(transfers(start))
    fit = SpectrumFit(passed, power, model)
    for _ in range(5):
        fit.step(passed)
    damping = start + 0.03 * start.amax(axes, keepdim=True)
    exponents, velocity, scale = (
        torch.zeros_like(start),
        torch.zeros_like(start),
        torch.zeros_like(start[:, :1, :1, :1]),
    )
    for n in range(ascent.steps):
        kernels = unit_sum(start * exponents.exp())
        passed = model.seen(transfer := transfers(kernels))
        _, pull = fit.step(passed)
        pull = (pull / (passed * passed.shape[1])).nan_to_num_(0)
        pull = power.new_zeros(transfer.flatten(1).shape).index_copy_(1, model.bins, pull).view(transfer.shape)
        reach = (side if turns is None else turns.side) // 2
        slope = fourier.taps((transfer * patches.smeared(pull))[:, None], model.shape, reach, "forward")
        slope = slope if turns is None else turns.transposed(slope)[None] / len(slope)
        slope = (
            kernels * (slope - (slope * kernels).sum(axes, keepdim=True)) - ascent.anchor * start * exponents
        ) / damping
        slope = torch.lerp(slope, support.smoothed(slope), ascent.evenness)
        velocity = MOMENTUM * velocity + slope
        scale = torch.maximum(0.9 * scale, (start * slope.square()).sum(axes, keepdim=True).sqrt())
        exponents = (
            (exponents + ascent.rate * (1 - n / ascent.steps) ** 0.5 * velocity / (scale + 1e-20))
            .nan_to_num(0)
            .clamp(-8, 8)
        )
    return unit_sum(start * exponents.exp())
