"""A kernel's fine structure, from the picture's spectrum.

Edges give a kernel its shape, but are too few to tell its taps exactly, and favour its bright parts. The spectrum has
all of the texture in it. So the taps climb Whittle's likelihood from there, by factors, which keeps them positive.
"""

import math

import torch
from torch import Tensor

from ...tensors import fourier, patches
from . import support
from .judge import likelihood_for
from .likelihood import Model, SpectrumFit, model_for
from .pyramid import Pyramid
from .together import Call, Search

STEPS, RATE, MOMENTUM = 24, 0.08, 0.8
SPREAD, SEED = 3, 0.1  # taps up to this far from the support start with some weight, since zeros could not grow
FEWEST_PIXELS = 160**2  # the spectrum of a smaller picture is mostly chance
USUAL_ERROR = 0.15  # for a picture that is too small to cut into quarters
EVENNESS = 0.6  # the share of each step that neighbouring taps take together
ANCHOR = 0.03  # of the pull back to the start, against fitting the spectrum's own noise


def polished(pyramid: Pyramid, level: int, kernel: Tensor, in_light: bool, enlarged: bool) -> Search[Tensor]:
    """`kernel` is (1, 1, side, side), at this level's scale. One that was enlarged has no fine structure to keep."""
    side = min(support.side_for(2 * (max(support.reaches(kernel)) + SPREAD) + 1), kernel.shape[-1] + 2 * SPREAD)
    if side >= min(pyramid.shape(level)) * 0.7 or math.prod(pyramid.shape(level)) < FEWEST_PIXELS:
        return kernel
    likelihood = likelihood_for(pyramid, level, side, in_light)
    (result,) = yield [
        Call(
            climbed,
            (support.resampled(kernel, side), likelihood.power[None]),
            (likelihood.model, STEPS, 1.0 if enlarged else EVENNESS),
        )
    ]
    return result


def kernel_error(pyramid: Pyramid, kernel: Tensor) -> Search[float]:
    """How far the kernels of the frame's four quarters lie apart, as a share, at the frequencies that matter.

    A camera that turned leaves a blur that varies, and a scene that misleads the fit does so differently in each part.
    """
    side = min(support.side_for(2 * max(support.reaches(kernel)) + 1), kernel.shape[-1])
    crop = min(max(192, 32 * -(-side // 12)), min(pyramid.shape(0)) * 3 // 5 // 8 * 8)
    if crop <= max(side, 32) or math.prod(pyramid.shape(0)) < FEWEST_PIXELS:
        return USUAL_ERROR
    model = model_for((crop, crop), kernel.device)
    crops = pyramid.crops(0, patches.corners(pyramid.shape(0), model.shape, 4, overlap=9), model.shape).stored[:, 0]
    power = (
        patches.periodogram(crops, model.shape)
        .flatten(1)[:, model.bins]
        .view(2, 2, 2, 2, -1)
        .mean((1, 3))
        .flatten(0, 1)
    )
    starts = support.resampled(kernel, side).expand(4, -1, -1, -1)
    (kernels,) = yield [Call(climbed, (starts, power + 1e-12), (model, STEPS // 2, EVENNESS))]
    transfers, laplacian = fourier.transfer(kernels[:, 0], model.shape), fourier.laplacian(model.shape, kernels)
    mean = fourier.power(transfers.mean(0))
    harm = mean / (mean + 0.02 * laplacian).square() * laplacian.sign() / (laplacian + 0.01) ** 0.3
    return float(((fourier.power(transfers - transfers.mean(0)).mean(0) * harm).sum() / (mean * harm).sum()).sqrt())


def climbed(kernels: Tensor, power: Tensor, model: Model, steps: int, evenness: float) -> Tensor:
    near, side = kernels, kernels.shape[-1]
    for _ in range(SPREAD):
        near = support.smoothed(near)
    start = support.unit_sum(kernels + SEED * near)
    passed = model.passed(start[:, 0])
    fit = SpectrumFit(passed, power, model)
    for _ in range(5):
        fit.step(passed)
    rows, columns = (torch.arange(-(side // 2), side // 2 + 1, device=start.device) % length for length in model.shape)
    damping = start + 0.03 * start.amax((2, 3), keepdim=True)
    exponents, velocity, scale = torch.zeros_like(start), torch.zeros_like(start), torch.zeros_like(start[:, :, :1, :1])
    for n in range(steps):
        kernels = support.unit_sum(start * exponents.exp())
        transfer = fourier.transfer(kernels[:, 0], model.shape)
        passed = model.seen(transfer)
        pull = fit.step(passed)[1] / (passed * passed.shape[1])
        pull = power.new_zeros(transfer.flatten(1).shape).index_copy_(1, model.bins, pull).view(transfer.shape)
        slope = (
            fourier.inverse(transfer * patches.smeared(pull), model.shape, "forward")
            .index_select(1, rows)
            .index_select(2, columns)[:, None]
        )
        slope = kernels * (slope - (slope * kernels).sum((2, 3), keepdim=True)) - ANCHOR * start * exponents
        slope = slope / damping
        slope = torch.lerp(slope, support.smoothed(slope), evenness)
        velocity = MOMENTUM * velocity + slope
        scale = torch.maximum(0.9 * scale, (start * slope.square()).sum((2, 3), keepdim=True).sqrt())
        exponents = (exponents + RATE * (1 - n / steps) ** 0.5 * velocity / (scale + 1e-20)).nan_to_num(0).clamp(-8, 8)
    return support.unit_sum(start * exponents.exp())
