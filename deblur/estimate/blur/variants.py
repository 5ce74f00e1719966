"""A kernel that the user gave is a first guess. Its near variants compete for the picture's spectrum.

The leads were chosen on the kinds "mistaken" and "given" of scripts/quality.py.
"""

import math
from collections.abc import Callable
from itertools import product

import torch
from torch import Tensor
from torch.nn.functional import grid_sample

from ...engine.canvas import Canvas
from ...kernels.shapes import gaussian
from ...tensors import fourier, patches
from ...tensors.filters import padded, unit_sum
from ..noise.spectrum import kurtosis_of
from ..noise.statistics import passed_by
from .likelihood import model_for, whittle_losses
from .local_spectra import WRONG_LOSS
from .pyramid import Pyramid

MIDDLE, SMALLEST_SIDE = 1024, 48  # pixels a side, which are enough to tell, and too few
MIRROR_LEAD, WARP_LEAD = 0.04, 0.02  # nats
USUAL_TURN = 9  # degrees, by which an eye errs. A larger turn needs a larger lead
HALF_TURN_LEAD = 0.02  # of the total variation
SCALES, TURNS = (0.64, 1.3), 15  # beyond these it is another blur, and only the user can say which
HARMLESS = 0.96, 1.1  # scales at which little is lost, and which a tone curve can also feign
MOSTLY_KNOWN = 0.95  # of the crops' pixels
GRAINY = 4.0  # a kurtosis under which the fine detail is noise, which has 3, and not edges
MISFIT = (
    "warning: the given blur does not seem to fit this picture, so it is undone only where that helps; "
    "try without it, or insist with --exact"
)
MIRRORS: dict[str, Callable[[Tensor], Tensor]] = {
    "mirrored": lambda kernel: flipped(kernel, -2),
    "transposed": lambda kernel: kernel.mT,
    "turned by a quarter": lambda kernel: flipped(kernel.mT, -2),
}


def best_variant(picture: Tensor, valid: Tensor | None, clipping: float | None, kernels: Tensor) -> tuple[Tensor, str]:
    """Of (1, C, h, w), for one picture; and a note, where that is another kernel or none fits."""
    patch = tuple(min(side, MIDDLE) for side in picture.shape[2:])
    (corner,) = patches.corners(tuple(picture.shape[2:]), patch, 1)
    seen = None if valid is None else patches.window(valid, corner, patch)
    pyramid = Pyramid(patches.window(picture, corner, patch), seen, None, clipping, kernels.device)
    if min(patch) < SMALLEST_SIDE or pyramid.is_flat:
        return kernels, ""
    view = pyramid.spectral_view(128 if max(kernels.shape) < 32 else 256, 4)
    likelihood = view.likelihood()

    def losses(*variants: Tensor, free_noise: bool = False) -> list[float]:
        passed = torch.cat([passed_by(one.float().mean(1, keepdim=True), likelihood.shape)[0] for one in variants])
        passed = patches.smeared(passed).flatten(1)[:, likelihood.model.bins] + 1e-7
        model = model_for(likelihood.shape, passed.device, free_noise)
        return whittle_losses(passed, likelihood.power[None], model).tolist()

    plain = [one.to(kernels)[None, None] for one in (torch.ones(1, 1), gaussian(9, 1.3), gaussian(17, 2.6))]
    given, *others = losses(kernels, *plain, *(mirror(kernels) for mirror in MIRRORS.values()))
    # Under a far too large kernel, a picture's own edges pass for outliers. What they leave must still show the blur.
    if view.known.mean() < MOSTLY_KNOWN and given > others[0] - WRONG_LOSS:
        return kernels, MISFIT
    best, loss, changes = kernels, given, []
    least, name = min(zip(others[len(plain) :], MIRRORS, strict=True))
    if least < given - MIRROR_LEAD:
        best, loss, changes = MIRRORS[name](kernels), least, [name]
    is_overexposed = view.unclipped.sum() < 0.9 * view.known.sum()  # which makes any blur look narrower
    least, scale, turn = (math.inf, 1.0, 0.0) if is_overexposed else _best_warp(kernels, given, losses)
    moves_ends = abs(math.radians(turn)) * max(kernels.shape[2:]) > 1  # by half a pixel
    if least < min(loss, given - WARP_LEAD * (1 + (turn / USUAL_TURN) ** 2)) and (
        moves_ends or not HARMLESS[0] < scale < HARMLESS[1]
    ):
        best, loss = warped(kernels, scale, turn), least
        changes = [f"scaled by {scale:.2f}"] * (abs(scale - 1) > 0.005) + [f"turned by {turn:.0f}°"] * (turn != 0)
    # A plain blur that fits the crops better also shows that a kernel larger than they are is not in them.
    fits_none = loss > min(others[: len(plain)]) + WRONG_LOSS or (loss == least and not SCALES[0] < scale < SCALES[1])
    # Coloured noise, as JPEG's, may explain the picture better than any other kernel. But so would a sharp scene.
    if (changes or fits_none) and others[0] <= min(loss, *others) and kurtosis_of(view.stored[None]) > GRAINY:
        return kernels, MISFIT
    if changes or fits_none:
        as_given, changed = losses(kernels, best, free_noise=True)
        if as_given < min(loss, min(others) + WRONG_LOSS, changed + 3 * WARP_LEAD):
            best, changes, fits_none = kernels, [], False
    if fits_none:
        return kernels, MISFIT
    if is_upside_down(view.calmed(in_light=False), best):
        best, changes = flipped(best, -2, -1), changes or ["turned half round"]
    return best, f"the given blur does not fit as it is, so it is {' and '.join(changes)}; --exact keeps it" * bool(
        changes
    )


def _best_warp(kernels: Tensor, given: float, losses: Callable[..., list[float]]) -> tuple[float, float, float]:
    """The loss, the scale and the turn."""
    tried = {(1.0, 0.0): given}

    def best_of(scales: list[float], turns: list[float]) -> tuple[float, float]:
        new = [one for one in product(scales, turns) if one not in tried and abs(one[1]) <= TURNS]
        tried.update(zip(new, losses(*(warped(kernels, *one) for one in new)) if new else [], strict=True))
        return min(tried, key=tried.__getitem__)

    best_of([0.62, 0.7, 0.78, 0.86, 0.93, 1.15, 1.32], [0.0])
    scale, turn = best_of([1.0, 0.85], [-12.0, -8.0, -4.0, 4.0, 8.0, 12.0])
    if tried[scale, turn] < given - WARP_LEAD / 4:
        for step in 0.04, 0.02:
            scale, turn = best_of([scale - step, scale, scale + step], [turn - 75 * step, turn, turn + 75 * step])
        if turn and losses(warped(kernels, scale, 0))[0] < tried[scale, turn] + WARP_LEAD / 4:  # a round blur
            return tried[scale, turn], scale, 0
    return tried[scale, turn], scale, turn


def warped(kernels: Tensor, scale: float, turn: float) -> Tensor:
    """Scaled, and turned anticlockwise by degrees, about the centre."""
    kernels, cos, sin = _odd(kernels), math.cos(math.radians(turn)), math.sin(math.radians(turn))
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


def is_upside_down(crops: Tensor, kernels: Tensor) -> bool:
    """A half turn keeps the power spectrum. But the wrong phase spreads each edge, which total variation sees."""
    kernel = _odd(kernels).mean(1, keepdim=True).to(crops)
    if (kernel - kernel.flip(2, 3)).abs().sum() < 0.2 or 2 * max(kernel.shape) > min(crops.shape[2:]):
        return False

    def variation(kernel: Tensor) -> float:
        canvas = Canvas(crops, kernel)
        scene = canvas.crop(fourier.inverse(canvas.first_guess(0.02 * canvas.laplacian, 3), canvas.shape))
        slopes = scene.diff(dim=2)[..., 1:].square() + scene.diff(dim=3)[:, :, 1:].square()
        return float(slopes.sqrt().mean() / (slopes.mean().sqrt() + 1e-12))

    return variation(kernel.flip(2, 3)) < (1 - HALF_TURN_LEAD) * variation(kernel)
