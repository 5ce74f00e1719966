"""A second opinion on a kernel that the user gave."""

import torch
from torch import Tensor

from ...kernels.shapes import gaussian
from ...tensors import patches
from .likelihood import losses
from .local_spectra import WRONG_LOSS
from .pyramid import Pyramid

MIDDLE = 1024  # pixels a side, which are enough to tell


def does_not_fit(picture: Tensor, valid: Tensor | None, kernels: Tensor) -> bool:
    """Whether no blur, or a plain Gaussian, explains the picture much better than the given (1, C, h, w) does."""
    patch, kernel = tuple(min(side, MIDDLE) for side in picture.shape[2:]), kernels[0].mean(0).float()
    if min(patch) < max(48, 4 * max(kernel.shape)) or max(kernel.shape) > 96:
        return False
    (corner,) = patches.corners(tuple(picture.shape[2:]), patch, 1)
    seen = None if valid is None else patches.window(valid, corner, patch)
    pyramid = Pyramid(patches.window(picture, corner, patch), seen, None, None, kernel.device)
    if pyramid.is_flat:
        return False
    likelihood = pyramid.spectral_view(128 if max(kernel.shape) < 32 else 256, 4).likelihood()
    rivals = kernel, kernel.new_ones(1, 1), gaussian(9, 1.3), gaussian(17, 2.6)
    (found,) = losses([likelihood], [torch.cat([likelihood.model.passed(one.to(kernel)[None]) for one in rivals])])
    return bool(found[0] > found[1:].min() + WRONG_LOSS)
