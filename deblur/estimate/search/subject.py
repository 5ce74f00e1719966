"""How sharp a photograph is. If it has a sharp subject, any softness elsewhere in it is the photographer's."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...judge.focus import best_logit, screen_level
from ...tensors import fourier
from ...tensors.filters import local_max
from ...tensors.units import thinned
from ..blur.pyramid import Pyramid
from ..field.streaks import Streaks
from ..pixels.clipping import clipped_in

# Of the network's logit, of the edges' width, and the offset: a logistic fit by scripts/fit_subject.py.
COEFFICIENTS = (1.06, -1.61, 3.0)
WIDEST = 3.7  # pixels, set by hand a little above the 3.3 under which that script finds 19 of 20 good pictures
LAMP_RIM, BLANK = 12, 0.02  # pixels; and of white, a spread that grain alone may have
LEAST_SHARPNESS = -1.0
DETAIL_SIGMA = 1.2  # pixels, at half a screen's size. Finer detail is as much the grain's and JPEG's as the scene's
USUAL_DETAIL = 0.1  # it only sets the scale, and changes no order


def subject_odds(pyramid: Pyramid) -> float:
    """The log odds that it has one."""
    (logit, width), (of_logit, of_width, offset) = cues(pyramid), COEFFICIENTS
    return min(of_logit * logit + of_width * width + offset, math.inf if width < WIDEST else 0)


def is_streaked(pyramid: Pyramid, streaks: Streaks) -> bool:
    """Lit lettering has many marks that are alike too. But then the rest of the scene is sharp, or there is none."""
    if not streaks.are_plain or pyramid.clipping is None:
        return False
    picture = pyramid.picture
    dark = ~local_max(clipped_in(picture, pyramid.clipping / 2), LAMP_RIM)
    dark = dark if pyramid.valid is None else dark & pyramid.valid
    if thinned(picture, 128**2).float().mean(1)[thinned(dark, 128**2).all(1)].std() < BLANK * pyramid.clipping:
        return False
    return subject_odds(Pyramid(picture, dark, pyramid.tone, pyramid.clipping, pyramid.device)) < 0


def cues(pyramid: Pyramid) -> tuple[float, float]:
    """Edges that run along a shake fool the network, and grain fools the measure of width."""
    level = screen_level(pyramid.shape(0))
    view = pyramid.view(level, 192, 16, overlap=2)
    return best_logit(pyramid.picture, pyramid.valid, level, pyramid.device), min(
        _edge_width(view.stored, view.trusted), 8
    )


def _edge_width(crops: Tensor, known: Tensor) -> float:
    """In pixels: that of the sharpest crop's strong edges, in the direction in which they are widest."""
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
    return 1 / (float(slopes[:, :, max(1, slopes.shape[2] // 4) - 1].amin(0).max()) + 1e-6)


def sharpness_of(pyramid: Pyramid, odds: float) -> float:
    """The odds choose the half, (−1, 0) or (0, 1), and the energy of a Laplacian of Gaussian the place within it.

    The odds tell good photographs from blurred ones, but hardly how blurred those are. The energy tells that for the
    shots of one scene, but depends on the scene. Only in the upper half do the odds follow the blur, and count too.
    """
    view = pyramid.reduced(2 << screen_level(pyramid.shape(0)))
    grey, rim = pad(view.stored, (4, 4, 4, 4), "replicate"), (..., slice(4, -4), slice(4, -4))
    laplacian = fourier.laplacian(tuple(grey.shape[2:]), grey)
    bends = fourier.filtered(grey, laplacian * torch.exp(-(DETAIL_SIGMA**2) / 2 * laplacian))[rim]
    detail = float((bends.square() * view.known).sum() / view.known.sum().clamp_min(1)) ** 0.5
    detail *= math.exp(max(odds, 0))
    return detail / (detail + USUAL_DETAIL) - (odds <= 0)
