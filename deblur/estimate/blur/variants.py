"""A kernel that the user gave is a first guess. Its near variants compete for the picture's spectrum.

The leads were set by hand, on the kinds "mistaken" and "given" of scripts/quality.py and on other scenes like them.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import conv2d, grid_sample

from ...kernels.shapes import gaussian
from ...tensors import patches
from ...tensors.colour import luma
from ...tensors.filters import padded, unit_sum
from ..input import Input
from ..noise.spectrum import kurtosis_of
from ..noise.statistics import passed_by
from ..pixels.blocks import has_blocks
from .evidence import sparsity
from .likelihood import model_for, whittle_losses
from .local_spectra import WRONG_LOSS, plain_blurs
from .pyramid import Pyramid, View

MIDDLE, SMALLEST_SIDE = 1024, 48  # pixels a side, which are enough to tell, and too few
LEAD, COLOUR_PRICE = 0.015, 0.06  # nats: of a variant, and what more it needs if it too must assume coloured noise
USUAL_TURN = 12  # degrees, by which an eye errs. So large a turn needs twice the lead
HALF_TURN_LEAD = 0.01  # nats a pixel
SCALES = [1.08**power for power in range(-40, 5)]  # within such a step, two kernels' zeros still meet
LEAST_SIDE = 3  # pixels, of a scaled kernel
TURNS = [-12.0, -8.0, -4.0, 4.0, 8.0, 12.0]
PLAIN_PHASE = 4  # times the lead of a half turn, by which the picture shows that the given way is right
MOSTLY_KNOWN = 0.95  # of the crops' pixels
GRAINY = 4.0  # a kurtosis under which the fine detail is noise, which has 3
FAR = 0.65  # a scale by which no eye errs
HARMLESS = 0.96, 1.1  # scales at which little is lost, and which a tone curve can also feign
MIRRORS: dict[str, Callable[[Tensor], Tensor]] = {
    "mirrored": lambda kernel: flipped(kernel, -2),
    "transposed": lambda kernel: kernel.mT,
    "turned by a quarter": lambda kernel: flipped(kernel.mT, -2),
}


class Variant(NamedTuple):
    kernel: Tensor
    change: str = ""  # none, where no blur or a plain one fits better than all of the kernel's kind
    evidence: float = math.inf  # its lead, over that which it needs
    is_far: bool = False  # the given kernel seems to be quite another blur


def best_variant(source: Input, clipping: float | None, kernels: Tensor, has_outliers: bool) -> Variant | None:
    """Of (1, C, h, w), for one picture's middle; or none, where nothing speaks against that."""
    picture = source.pixels
    pyramid = Pyramid(picture, source.valid, None, clipping, kernels.device)
    if min(picture.shape[2:]) < SMALLEST_SIDE or pyramid.is_flat:
        return None
    view = pyramid.spectral_view(128 if max(kernels.shape) < 32 else 256, 4)
    likelihood = view.likelihood()

    def losses(*variants: Tensor, free_noise: bool = True) -> list[float]:
        passed = torch.cat([passed_by(one.float().mean(1, keepdim=True), likelihood.shape)[0] for one in variants])
        passed = patches.smeared(passed).flatten(1)[:, likelihood.model.bins] + 1e-7
        model = model_for(likelihood.shape, passed.device, free_noise)
        return whittle_losses(passed, likelihood.power[None], model).tolist()

    # Grain and JPEG also fill a kernel's zeros. So the given one may assume any noise, and a rival pays for that.
    mirrors = [Variant(mirror(kernels), name) for name, mirror in MIRRORS.items()]
    given, *mirrored = losses(kernels, *(one.kernel for one in mirrors))
    rivals = [(loss, LEAD, one) for loss, one in zip(mirrored, mirrors, strict=True) if loss < given - LEAD / 8]
    rivals += _best_warp(kernels, losses)
    loss, price, best = min(
        rivals, key=lambda rival: rival[0] + rival[1] / 3, default=(math.inf, LEAD, Variant(kernels))
    )
    as_given, as_best, *plain = losses(kernels, best.kernel, *plain_blurs(kernels), free_noise=False)
    if min(plain) + WRONG_LOSS < min(given, as_given, loss, as_best):
        return Variant(kernels)
    evidence = (min(given, as_given) - min(as_best, loss + COLOUR_PRICE)) / price
    if view.unclipped.sum() < 0.9 * view.known.sum() and not (best.is_far or best.change in MIRRORS):
        evidence = min(evidence, 1)  # overexposure makes any blur look narrower
    half_turn = _half_turn(view, kernels) if evidence <= 1 else 0
    if best.change in MIRRORS and evidence > 0.5:  # that has the wrong phase too
        evidence += max(half_turn, 0)
    best = best._replace(evidence=max(evidence, 0))
    if evidence > 1:
        is_turned = _half_turn(view, best.kernel) > (0 if best.change in MIRRORS else 1)  # a mirror has no likelier way
        return best._replace(kernel=flipped(best.kernel, -2, -1)) if is_turned else best
    if half_turn > 1:
        return Variant(flipped(kernels, -2, -1), "turned half round", half_turn / 2)  # 1 in 300 errs past that
    # Under a far too large kernel, a picture's own edges pass for outliers. What they leave must still show the blur.
    if has_outliers and view.known.mean() < MOSTLY_KNOWN and plain[0] < min(given, as_given) + WRONG_LOSS:
        return Variant(kernels)
    is_sharp = plain[0] + LEAD / 2 < as_given and half_turn > -PLAIN_PHASE  # or else its noise is coloured
    if is_sharp and plain[0] < min(as_best, *plain[1:]) + LEAD and _has_sharp_edges(picture, view):
        return Variant(kernels)
    if loss < given + LEAD / 2:
        return best._replace(is_far=is_sharp)
    return Variant(kernels, evidence=0, is_far=True) if is_sharp else None


def _has_sharp_edges(picture: Tensor, view: View) -> bool:
    """Whether the fine detail is neither grain, nor JPEG's, nor the rims of what is missing."""
    is_edges = kurtosis_of(view.stored[None]) > GRAINY and view.known.mean() > 0.8
    return bool(is_edges) and not has_blocks(luma(picture.to(view.stored)))


def _best_warp(kernels: Tensor, losses: Callable[..., list[float]]) -> list[tuple[float, float, Variant]]:
    """With its loss, and the lead that it needs. Nothing, if it is too near the kernel to matter."""
    tried: dict[tuple[float, float], float] = {}

    def best_of(scales: list[float], turns: list[float]) -> tuple[float, float]:
        new = [one for one in product(scales, turns) if one not in tried]
        tried.update(zip(new, losses(*(warped(kernels, *one) for one in new)) if new else [], strict=True))
        # A round blur has no direction. One with no zeros hardly shows its size, and is safer a little too narrow.
        return min(tried, key=lambda one: tried[one] + LEAD * (bool(one[1]) / 4 + 3 * max(one[0], 0.83)))

    best_of([scale for scale in SCALES if scale >= min(1, LEAST_SIDE / max(kernels.shape[2:]))], [0.0])
    scale, turn = best_of([1.0, 0.85], TURNS)
    for step in (0.04, 0.02) * ((scale, turn) != (1, 0)):
        scale, turn = best_of(
            [scale * (1 - step), scale, scale * (1 + step)], [turn - 75 * step, turn, turn + 75 * step]
        )
    moves_ends = abs(math.radians(turn)) * max(kernels.shape[2:]) > 1  # by half a pixel
    if not moves_ends and HARMLESS[0] < scale < HARMLESS[1]:
        return []
    changes = [f"scaled by {scale:.2f}"] * (abs(scale - 1) > 0.005) + [f"turned by {turn:.0f}°"] * (turn != 0)
    kernel = warped(kernels, scale, turn)
    is_none = scale < FAR and kernel.max() > 0.5  # the picture is sharp, and the user should hear that
    best = Variant(kernel, "" if is_none else " and ".join(changes), is_far=scale < FAR)
    return [(tried[scale, turn], LEAD * (1 + (turn / USUAL_TURN) ** 2), best)]


def warped(kernels: Tensor, scale: float, turn: float) -> Tensor:
    """Scaled, and turned anticlockwise by degrees, about the centre."""
    kernels, cos, sin = _odd(kernels), math.cos(math.radians(turn)), math.sin(math.radians(turn))
    if scale < 1:  # a sample stands for a whole pixel, whose variance is 1/12
        sigma = math.sqrt((scale**-2 - 1) / 12)
        pixel = gaussian(side := 2 * math.ceil(2 * sigma) + 1, sigma).to(kernels)[None, None]
        kernels = conv2d(kernels.transpose(0, 1), pixel, padding=side - 1).transpose(0, 1)
    height, width = kernels.shape[2:]
    y, x = (
        torch.arange(-(reach := math.ceil(scale * (along * cos + across * abs(sin)) / 2)), reach + 1).to(kernels)
        for along, across in ((height, width), (width, height))
    )
    places = torch.stack([(cos * x - sin * y[:, None]) / width, (sin * x + cos * y[:, None]) / height], -1)
    result = grid_sample(kernels, 2 / scale * places[None], mode="bicubic", align_corners=False)
    return unit_sum(result if kernels.min() < 0 else result.clamp_min(0), 2)


def flipped(kernels: Tensor, *axes: int) -> Tensor:
    return _odd(kernels).flip(axes)


def _odd(kernels: Tensor) -> Tensor:
    return padded(kernels, tuple(side | 1 for side in kernels.shape[2:]))


def is_symmetric(kernels: Tensor) -> bool:
    """So nearly that a half turn does little harm."""
    kernels = _odd(kernels)
    return bool((kernels - kernels.flip(2, 3)).abs().sum((2, 3)).max() < 0.2)


def _half_turn(view: View, kernels: Tensor) -> float:
    """As `Variant.evidence`. It keeps the power spectrum, but the wrong phase spreads each edge."""
    kernel = _odd(kernels).mean(1, keepdim=True).to(view.stored)
    if is_symmetric(kernel) or 2 * max(kernel.shape) > min(view.stored.shape[2:]):
        return 0.0
    crops = view.calmed(in_light=False)
    given, turned = (sparsity(crops, view.known, way).mean() for way in (kernel, kernel.flip(2, 3)))
    return float(turned - given) / HALF_TURN_LEAD
