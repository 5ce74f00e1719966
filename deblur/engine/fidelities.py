"""Data fidelities: how far a blurred scene Dx is from the picture v. Each gives the gradient of that, in Dx."""

import torch
from torch import Tensor

from ..tensors import fourier
from .canvas import Canvas, filled


class Residual:
    """½‖Ax − v‖², for data of any shape."""

    def __init__(self, data: Tensor) -> None:
        self._data = data

    def gradient(self, predicted: Tensor) -> Tensor:
        return predicted - self._data


class LeastSquares:
    """½‖Dx − v‖² on a canvas, whose pixels may be unknown or clipped."""

    def __init__(self, canvas: Canvas) -> None:
        self.canvas, self.minus_data = canvas, (canvas.data * canvas.observed).neg_()

    def gradient(self, predicted: Tensor) -> Tensor:
        return _one_sided(torch.addcmul(self.minus_data, predicted, self.canvas.observed), self.canvas)

    def proximal(self, scene: Tensor, trust: Tensor) -> Tensor:
        """Nearly argmin ‖Dx − v‖² + ⟨x − scene, trust (x − scene)⟩, where `trust` is a spectrum."""
        canvas = self.canvas
        misfit = filled(self.gradient(canvas.blur.A(scene)), 1 - canvas.observed, canvas.unexplained(trust), [None])
        return scene - fourier.inverse(canvas.blur.inverted(misfit, trust), canvas.shape)


class Counts:
    """½ Σ (Dx − v)² / variance. Where the variance is Dx itself, the gradient is that of Poisson's likelihood."""

    def __init__(self, canvas: Canvas, variance: Tensor) -> None:
        self._squares, self._precision = LeastSquares(canvas), variance.reciprocal()
        self.weights = canvas.observed  # of the samples, for a misfit that is the same share of each
        self.ease: Tensor | float = 1.0

    def gradient(self, predicted: Tensor) -> Tensor:
        return self._squares.gradient(predicted) * self._precision


class LogRatio:
    """Σ Dx log(Dx / v) − Dx, for light above zero. Its curvature does not grow with the misfit."""

    def __init__(self, canvas: Canvas, light: Tensor, darkest: float) -> None:
        self.canvas, self._logs, self._darkest = canvas, light.log(), darkest

    def gradient(self, predicted: Tensor) -> Tensor:
        return _one_sided((predicted.clamp_min(self._darkest).log() - self._logs) * self.canvas.observed, self.canvas)


def _one_sided(gradient: Tensor, canvas: Canvas) -> Tensor:
    """A clipped pixel has nothing against a scene that lies further beyond it."""
    return (
        gradient
        if canvas.clipped is None
        else torch.addcmul(gradient, canvas.clipped, (gradient * canvas.clipped).clamp_min(0), value=-1)
    )
