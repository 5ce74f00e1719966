"""A free-form kernel's support: cutting noise from it, and moving it between grids. Kernels are (N, 1, side, side)."""

import math

import torch
from torch import Tensor
from torch.nn.functional import affine_grid, grid_sample, pad

from ...tensors import fourier
from ...tensors.filters import local_max, padded, unit_sum

HEAVY = 0.25  # of the peak
NOISE_CUT, PEAK_CUT = 2.5, 0.05  # a tap counts above this many times the fit's noise, and this share of its peak
RIDGE_CUT = 0.25  # of that share, for a thin line
LEAST_ISLAND = 0.02  # of the kernel's weight
SIDES = (11, 17, 25, 33, 45, 59, 75, 95, 119, 149, 189, 239, 299, 361)  # few, so that proposals run together


def side_for(length: float) -> int:
    return next((side for side in SIDES if side >= length), math.ceil(length) | 1)


def offsets(kernels: Tensor) -> Tensor:
    return torch.arange(kernels.shape[-1], dtype=kernels.dtype, device=kernels.device) - kernels.shape[-1] // 2


def smoothed(kernels: Tensor) -> Tensor:
    """Also along axis 1, where that holds a camera's rolls."""

    def tent(places: Tensor) -> Tensor:
        return (2 - (places[:, None] - places).abs()).clamp_min(0) / 4

    flat = tent(offsets(kernels))
    kernels = flat @ kernels @ flat
    return (
        kernels
        if kernels.shape[1] == 1
        else (kernels.movedim(1, 3) @ tent(offsets(kernels.movedim(1, 3)))).movedim(3, 1)
    )


def denoised(fit: Tensor, peak_cut: Tensor | float = PEAK_CUT, tails: Tensor | float = 0.0) -> Tensor:
    """The taps that stand out. A fit's negative taps show its noise, and smoothing lifts faint tails above that."""
    smooth = smoothed(fit)
    box = ((offsets(fit)[:, None] - offsets(fit)).abs() <= max(1, fit.shape[-1] // 10)).to(fit)
    near = ((offsets(fit)[:, None] - offsets(fit)).abs() <= 4).to(fit) / 9
    negative = smooth.clamp_max(0)
    noise = (negative.square().sum((2, 3), keepdim=True) / (1 - negative.sign().sum((2, 3), keepdim=True))).sqrt()
    peak = smooth.amax((2, 3), keepdim=True)
    # A faint tail is a ridge above its surroundings, and a haze is not. But so is a streak along the scene's edges.
    ridge = smooth - near @ smooth.clamp(0 * peak, peak_cut * peak) @ near
    height = torch.maximum(smooth - peak_cut * peak, tails * ridge - RIDGE_CUT * peak_cut * peak)
    kernels = fit.clamp_min(0) * ((height > 0) & (smooth > (NOISE_CUT * noise).minimum(0.3 * peak)))
    return kernels * (box @ kernels @ box >= 0.5 * LEAST_ISLAND * kernels.sum((2, 3), keepdim=True))


def without_islands(kernels: Tensor) -> Tensor:
    """Without the light parts that touch no other."""
    support = kernels > 1e-4 * kernels.amax((2, 3), keepdim=True)
    parts = part_weights(kernels, support)
    return unit_sum(kernels * support * (parts >= parts.amax((2, 3), keepdim=True).clamp_max(LEAST_ISLAND)))


def part_weights(kernels: Tensor, support: Tensor) -> Tensor:
    """At each tap, the weight of the connected part of `support` that it lies in."""
    side = kernels.shape[-1]
    labels = torch.arange(side * side, device=kernels.device).view(side, side) * support
    for _ in range(4 * math.ceil(math.log2(side))):
        # Each tap takes the largest label near it, and then that label's own, which doubles the reach.
        labels = (local_max(labels, 1) * support).flatten(1)
        labels = labels.gather(1, labels).view_as(kernels) * support
    # In whole numbers, since CUDA adds in no fixed order.
    labels, weights = labels.flatten(1), (kernels * support * 2**40).flatten(1).long()
    return (torch.zeros_like(weights).scatter_add_(1, labels, weights).gather(1, labels) / 2**40).view_as(kernels)


def resampled(kernels: Tensor, side: int, zoom: float = 1.0) -> Tensor:
    """Enlarged by `zoom` into `side` x `side`, and centred. With no zoom they move by whole pixels, to stay crisp."""
    old = kernels.shape[-1]
    centre = torch.cat([kernels.sum(2), kernels.sum(3)], 1) @ offsets(kernels)
    shift = 2 * (centre.round() if zoom == 1 else centre) / old
    scaling = torch.eye(2, dtype=kernels.dtype, device=kernels.device) * (side / (zoom * old))
    matrix = torch.cat([scaling.expand(len(kernels), 2, 2), shift[..., None]], 2)
    grid = affine_grid(matrix, [len(kernels), 1, side, side], align_corners=False)
    return unit_sum(
        grid_sample(kernels, grid, "bicubic" if zoom > 1 else "bilinear", align_corners=False).clamp_min(0) + 1e-12
    )


def halved(kernels: Tensor) -> Tensor:
    return resampled(smoothed(pad(kernels, (1, 1, 1, 1))), kernels.shape[-1] // 2 + 2 | 1, 0.5)


def at_places(grid: Tensor, places: Tensor, level: int) -> Tensor:
    """A field's kernels at places as `patches.middles` gives them, halved `level` times."""
    taps = grid.to(places).flatten(2).movedim(2, 0)[None]
    taps = grid_sample(taps, places[None, None], padding_mode="border", align_corners=False)
    kernels = padded(taps[0, :, 0].T.reshape(-1, 1, *grid.shape[2:]), (max(grid.shape[2:]) | 1,) * 2)
    for _ in range(level):
        kernels = halved(kernels)
    return kernels


def reaches(kernel: Tensor) -> tuple[int, int]:
    """How far one kernel's taps lie from its middle, down and across."""
    support = (kernel > 1e-3 * kernel.max())[0, 0]
    down, across = (torch.stack([support.any(1), support.any(0)]) * offsets(kernel).abs()).amax(1).tolist()
    return int(down), int(across)


def trimmed(kernel: Tensor) -> Tensor:
    """One kernel as (h, w), centred so that the picture does not move, and with no empty margins."""
    kernel = resampled(kernel, 2 * kernel.shape[-1] + 1)
    (down, across), middle = reaches(kernel), kernel.shape[-1] // 2
    kernel = kernel[:, :, middle - down : middle + down + 1, middle - across : middle + across + 1]
    return unit_sum(kernel * (kernel > 1e-4 * kernel.max()))[0, 0]


def centred(kernel: Tensor) -> Tensor:
    """One kernel (h, w), with its heavy taps centred exactly. A phase ramp keeps it crisp, but leaves negative taps."""
    kernel = padded(kernel, shape := (max(kernel.shape) + 4 | 1,) * 2)
    heavy = unit_sum(kernel * (local_max(kernel[None, None], 1)[0, 0] > HEAVY * kernel.max()), 2)
    down, across = torch.stack([heavy.sum(1), heavy.sum(0)]) @ offsets(kernel)
    return fourier.filtered(kernel, fourier.shift(-down, -across, shape))
