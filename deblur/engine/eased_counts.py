"""A data fidelity for a microscope's stack, under which the solver can take longer steps.

The blur passes broad shapes whole and detail faintly, so it is the total light of a patch whose curvature bounds the
step. But those totals are known far better than they need be. So their misfit counts several times less:

    ½ Σ (Dx − v)² / variance − (1 − 1 / ease) ½ Σ total(Dx − v)² / total(variance)

By Cauchy and Schwarz the second sum is at most the first, so this is convex.
"""

import math

import torch
from torch import Tensor

from ..tensors import fourier
from ..tensors.filters import spatial
from .canvas import Canvas
from .fidelities import Counts

PATCH = 6  # voxels from the middle of one to the next; scripts/fit_constants.py tries it


class EasedCounts(Counts):
    def __init__(self, canvas: Canvas, variance: Tensor) -> None:
        super().__init__(canvas, variance)
        self._tents = {axis: _tents(variance.shape[axis], variance) for axis in spatial(variance)}
        self._pooled = canvas.observed if canvas.clipped is None else canvas.observed - canvas.clipped
        self.ease, self._has_clipped = _greatest_ease(canvas), canvas.clipped is not None
        self.weights = canvas.observed - (1 - 1 / self.ease) * self._pooled
        self._discount = (1 - 1 / self.ease) / (self._totals(variance * self._pooled) + 1e-9)

    def gradient(self, predicted: Tensor) -> Tensor:
        misfit = self._squares.gradient(predicted)
        shared = self._totals(misfit * self._pooled if self._has_clipped else misfit) * self._discount
        for axis in reversed(self._tents):
            shared = _along(axis, self._tents[axis].T, shared)
        return (misfit * self._precision).addcmul_(shared, self._pooled, value=-1)

    def _totals(self, values: Tensor) -> Tensor:
        for axis, tents in self._tents.items():
            values = _along(axis, tents, values)
        return values


def _greatest_ease(canvas: Canvas) -> Tensor:
    """What is finer than a patch then bounds the step. Its curvature lies between |K|² and, at points, |K|."""
    pooled = math.prod([torch.sinc(PATCH * along) ** 4 for along in fourier.frequencies(canvas.shape, canvas.data)])
    return (canvas.blur.power * (1 - pooled)).amax(spatial(canvas.data), keepdim=True).clamp(1e-3, 1) ** -0.6


def _tents(length: int, like: Tensor) -> Tensor:
    """(patches, length): weights that add up to 1 at each sample."""
    places = torch.arange(length, dtype=like.dtype, device=like.device) / PATCH
    middles = torch.arange((length - 1) // PATCH + 2, dtype=like.dtype, device=like.device)
    return (1 - (places - middles[:, None]).abs()).clamp_min(0)


def _along(axis: int, matrix: Tensor, values: Tensor) -> Tensor:
    """The matrix times each line of an axis, with no copy that moves that axis."""
    if axis == values.ndim - 1:
        return values @ matrix.T
    return (matrix @ values.flatten(axis + 1)).unflatten(-1, values.shape[axis + 1 :])
