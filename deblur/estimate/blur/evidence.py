"""One score for any kernel: how much better than no blur it explains the picture.

The spectrum tells a kernel's size and zeros, but not its phase. That shows in the restored picture, whose edges are
few and strong under the right kernel, and smeared into ringing under a wrong one.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ...engine.canvas import Canvas, filled
from ...tensors import fourier
from ...tensors.filters import padded
from ...tensors.stacking import stacked_calls
from . import support
from .likelihood import Likelihood, losses
from .pyramid import Pyramid

SPARSITY_WEIGHT = 0.3
SMOOTHNESS = 0.02
CROP = 320


def weighed(pyramids: Sequence[Pyramid], level: int, kernels: Sequence[Sequence[Tensor]]) -> list[list[float]]:
    """The scores of each picture's kernels, which are (h, w) at this level's scale."""
    likelihoods, passed, restorations = [], [], []
    for pyramid, own in zip(pyramids, kernels, strict=True):
        shortest, longest = min(pyramid.shape(level)), max(max(kernel.shape) for kernel in own)
        side = min(support.side_for(longest), max(shortest // 3 | 1, longest | 1))
        stack = torch.stack([padded(kernel, (side, side)) for kernel in [own[0].new_ones(1, 1), *own]])
        likelihoods.append(likelihood_for(pyramid, level, side))
        passed.append(likelihoods[-1].model.passed(stack))
        view = pyramid.view(level, max(CROP, 5 * side // 2))
        restorations.append((view.stored.expand(len(stack), -1, -1, -1), view.known, stack[:, None]))
    return [
        ((loss[0] - loss[1:]).nan_to_num(-1) + SPARSITY_WEIGHT * (looks[1:] - looks[0]).nan_to_num(-1)).tolist()
        for loss, looks in zip(losses(likelihoods, passed), stacked_calls(sparsity, restorations), strict=True)
    ]


def likelihood_for(pyramid: Pyramid, level: int, side: int, in_light: bool = False) -> Likelihood:
    """From crops that are large enough to resolve the zeros of a kernel of this side."""
    shortest = min(pyramid.shape(level))
    crop = min(max(256, 64 * -(-side // 24)), shortest * 3 // 4 // 8 * 8 if shortest > 64 else shortest // 2 * 2)
    return pyramid.likelihood(level, max(crop, side + 1), in_light)


def sparsity(pictures: Tensor, known: Tensor, kernels: Tensor) -> Tensor:
    """Of the gradients after a Wiener filter, in nats per pixel."""
    canvas = Canvas(pictures, kernels)
    penalty = SMOOTHNESS * canvas.laplacian
    data = filled(canvas.data, 1 - canvas.observed, canvas.unexplained(penalty), [None] * 3)
    scene = canvas.crop(fourier.inverse(canvas.blur.inverted(data, penalty), canvas.shape))
    squares = squared_slopes(scene) * known[:, :, 1:, 1:]
    # Half the log of the arithmetic mean over the geometric one.
    return -(squares / (squares.mean((1, 2, 3), keepdim=True) + 1e-20) + 0.05).log().mean((1, 2, 3)) / 2


def squared_slopes(scenes: Tensor) -> Tensor:
    return scenes.diff(dim=2)[..., 1:].square() + scenes.diff(dim=3)[:, :, 1:].square()
