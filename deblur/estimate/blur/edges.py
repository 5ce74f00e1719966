"""How sharp a picture's edges are. Crops are (P, 1, h, w), of about unit contrast."""

import math

import torch
from torch import Tensor

from ...tensors.filters import block_mean, local_max

CRISP = 2.4  # pixels; the width of an edge in a crisp picture
LEAST_KURTOSIS = 3.25  # a Gaussian has 3


def edge_widths(crops: Tensor, known: Tensor) -> tuple[float, float]:
    """The width in pixels of the sharpest strong edges, in the direction in which they are widest.

    The first is that of all crops together, and the second that of the sharpest crop.
    """
    # A little smoothing along each edge keeps noise from passing as sharpness.
    smooth = (crops[:, :, 1:] + crops[:, :, :-1])[..., 1:] / 4 + (crops[:, :, 1:] + crops[:, :, :-1])[..., :-1] / 4
    across, down = smooth.diff(dim=3), smooth.diff(dim=2)
    across, down = across[:, :, 1:] + across[:, :, :-1], down[..., 1:] + down[..., :-1]
    # What is not known must neither count as an edge, nor raise the height of the edges near it.
    counts = 1 - local_max(1 - known, 3)[:, :, 1:, 1:]
    height = (local_max(smooth - 1e3 * (1 - counts), 12) + local_max(-smooth - 1e3 * (1 - counts), 12))[:, :, 1:, 1:]
    height = height.clamp_min(0.6 * height.flatten()[::37].quantile(0.9).clamp_min(0) + 1e-6)
    share = (1 - local_max(1 - counts, 1))[:, :, 1:, 1:] / (2 * height)
    across, down, steepest = across * share, down * share, []
    for angle in (turn * math.pi / 8 for turn in range(8)):
        steepness = torch.add(across * math.cos(angle), down, alpha=math.sin(angle)).abs_().flatten(1)
        steepest.append(steepness.topk(max(1, steepness.shape[1] // 500)).values)
    slopes = torch.stack(steepest)  # (directions, crops, steepest first)
    rank = max(1, slopes.shape[2] // 4)
    pooled, own = slopes.flatten(1).topk(rank * len(crops)).values[:, -1].min(), slopes[:, :, rank - 1].amin(0).max()
    return 1 / (float(pooled) + 1e-6), 1 / (float(own) + 1e-6)


def grain(crops: Tensor) -> float:
    """Roughly the noise's standard deviation, as a share of the contrast."""
    return float(crops.diff(dim=2).diff(dim=3).flatten()[::11].abs().median() / (2 * 0.6745 * crops.std() + 1e-12))


def has_edges(crops: Tensor) -> bool:
    """False for plaster, sand or noise, whose smoothness is their own: their slopes are Gaussian."""
    coarse = block_mean(crops, 3)
    slopes = torch.cat([coarse.diff(n=2, dim=axis).flatten() for axis in (2, 3)])
    return bool(slopes.pow(4).mean() > LEAST_KURTOSIS * slopes.square().mean().square())


def blockiness(crops: Tensor) -> float:
    """The steps on JPEG's grid of 8 pixels, less those elsewhere, as a share of the picture's slopes."""
    excess = []
    for lines in crops, crops.mT:
        bends = lines.diff(n=3).abs().mean((1, 2))
        phases = bends[:, : bends.shape[1] // 8 * 8].unflatten(1, (-1, 8)).mean(1)
        excess.append(
            (phases.amax(1) - phases.median(1).values).mean()
            / (2 * block_mean(lines, 4).diff().abs().mean() / 4 + 1e-9)
        )
    return float(torch.minimum(*excess))


def edge_width_under(kernel: Tensor) -> float:
    """What the width would be for a crisp picture under this blur."""
    kernel = kernel.cpu()
    places = torch.cartesian_prod(*map(torch.arange, kernel.shape)).T.to(kernel)
    spread = torch.linalg.eigvalsh(torch.cov(places, correction=0, aweights=kernel.flatten()))[-1]
    return math.sqrt(CRISP**2 + 2 * math.pi * max(float(spread), 0))
