"""Deblurring as a variational inequality: A = Dᵀ(Dx − v) + ∇R(x), in the inner product ⟨x, My⟩.

M stands for DᵀD plus R's curvature, and is diagonal in the Fourier basis. A scene is therefore handed to the solver as
the point u = M^½ Fx: the plain inner product of points is the M-product of scenes, and the solver needs no change.
"""

import math

import torch
from torch import Tensor

from ..tensors import fourier
from ..tensors.colour import mixed, opponent_matrix
from ..tensors.filters import picture_axes
from .canvas import Canvas
from .fidelities import LeastSquares
from .priors.base import Regulariser
from .rim import rim_of


class Inequality:
    def __init__(self, canvas: Canvas, regulariser: Regulariser, noise: Tensor, euclidean: bool = False) -> None:
        """`euclidean` makes M a multiple of the identity."""
        self.canvas, self._regulariser = canvas, regulariser
        self._data_term, self._opponent = LeastSquares(canvas), opponent_matrix(canvas.data)
        self._rim = None if regulariser.slope is None else rim_of(canvas)
        stiffness = 1 if regulariser.stiffness is None else regulariser.stiffness
        # Opponent planes mix the channels, whose kernels may differ.
        self._passed = canvas.blur.power.amax(1, keepdim=True) if canvas.data.shape[1] == 3 else canvas.blur.power
        metric = self._passed + stiffness * regulariser.curvature
        if euclidean:
            metric = metric.amax(picture_axes(metric), keepdim=True).expand_as(metric)
        # The half-plane stands for each frequency twice over, but for those of its first and last column.
        column = torch.arange(metric.shape[-1], device=metric.device)
        self._count = 1 + (2 * column % canvas.shape[-1] != 0).to(metric.dtype)
        # Lengths are per pixel and in units of the noise, so that one tolerance suits all pictures.
        pixels = math.prod(canvas.shape)
        self._whiten = (metric * self._count).sqrt_() / (noise * pixels * canvas.data.shape[1] ** 0.5)
        # Stored as complex, since torch would convert a real factor anew in every product.
        complex_type = torch.promote_types(metric.dtype, torch.complex64)
        self._unwhiten = (self._whiten * pixels).reciprocal_().to(complex_type)
        self._lift = (self._whiten / metric).to(complex_type)
        self._weight = regulariser.weight * stiffness
        if self._rim is not None:  # but for the rim, the misfit's gradient is a gain on the point, and an offset
            self._gain = (self._passed / metric).to(complex_type)
            self._offset = self._to_opponent(canvas.blur.transposed(self._data_term.minus_data)) * self._lift

    def point(self, spectrum: Tensor) -> Tensor:
        return torch.view_as_real(self._to_opponent(spectrum) * self._whiten)

    def scene(self, point: Tensor) -> Tensor:
        return self._inverse(self._to_rgb(torch.view_as_complex(point) * self._unwhiten))

    def pull_back(self, gradient: Tensor) -> Tensor:
        """The transpose of `scene`: turns a gradient in the scene into one in the point."""
        spectrum = self._to_opponent(fourier.forward(gradient, self.canvas.shape))
        return torch.view_as_real(spectrum * self._unwhiten * self._count)

    def start(self, guess: Tensor) -> Tensor:
        """From the spectrum of a Wiener filter's scene, whose colour planes are smoothed further."""
        penalty, stiffness = self._regulariser.first_penalty, self._regulariser.stiffness
        point = self.point(guess)
        if stiffness is None:
            return point
        plain, smoother = (fourier.Wiener(self._passed, one) for one in (penalty, stiffness * penalty))
        return point * (smoother.gain / plain.gain)[..., None]

    def operator(self, point: Tensor) -> Tensor:
        """A, as the M-product sees it."""
        blur, slope, spectrum = self.canvas.blur, self._regulariser.slope, torch.view_as_complex(point) * self._unwhiten
        if self._rim is not None and slope is not None:
            scene = self._inverse(spectrum)
            self._rim.subtract(total := slope(scene) * self._weight, scene)
            value = torch.addcmul(self._offset, torch.view_as_complex(point), self._gain)
            return torch.view_as_real(value.addcmul_(fourier.forward(total, self.canvas.shape), self._lift))
        misfit = self._data_term.gradient(blur.blurred(self._to_rgb(spectrum), norm="forward"))
        value = self._to_opponent(blur.transposed(misfit))
        if slope is not None:
            prior = fourier.forward(slope(self._inverse(spectrum)), self.canvas.shape)
            value = value.addcmul_(prior, self._weight.to(prior.dtype))
        return torch.view_as_real(value.mul_(self._lift))

    def _to_opponent(self, planes: Tensor) -> Tensor:
        return mixed(planes, self._opponent)

    def _to_rgb(self, planes: Tensor) -> Tensor:
        return mixed(planes, self._opponent.T)

    def _inverse(self, spectrum: Tensor) -> Tensor:
        # The transform's factor 1/N is part of `_unwhiten`, which saves a pass.
        return fourier.inverse(spectrum, self.canvas.shape, norm="forward")
