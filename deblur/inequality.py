"""Deblurring as a variational inequality: A = Dᵀ(Dx − v) + λ∇R(x), in the inner product ⟨x, My⟩.

M = DᵀD + c∇ᵀ∇ is diagonal in the Fourier basis. A scene is therefore handed to the solver as the point
u = M^½ Fx: the plain inner product of points is the M-product of scenes, and the solver needs no change.
"""

import torch
from torch import Tensor

from .canvas import Canvas
from .priors.tv import TotalVariation

CURVATURE = 0.64  # c, as a share of the prior's greatest curvature λ/ε
NO_PRIOR_CURVATURE = 12.0  # without the prior, a heavy c keeps noise out of the first iterations


class Inequality:
    def __init__(self, canvas: Canvas, prior: TotalVariation, noise: Tensor, with_prior: bool, euclidean: bool) -> None:
        """Without the prior, its weight only shapes M. `euclidean` makes M a multiple of the identity."""
        self.canvas, self.prior, self.with_prior = canvas, prior, with_prior
        smoothness = (CURVATURE if with_prior else NO_PRIOR_CURVATURE) * prior.weight / prior.epsilon
        self._first_smoothness = prior.first_smoothness if with_prior else smoothness
        metric = torch.addcmul(canvas.power, smoothness, canvas.laplacian)
        if euclidean:
            metric = metric.amax((1, 2, 3), keepdim=True).expand_as(metric)
        # The half-plane stands for each frequency twice over, but for those of its first and last column.
        column = torch.arange(metric.shape[-1], device=metric.device)
        self._count = 1 + (2 * column % canvas.shape[1] != 0).to(metric.dtype)
        # Lengths are per pixel and in units of the noise, so that one tolerance suits all pictures.
        self._pixels = canvas.shape[0] * canvas.shape[1]
        self._whiten = (metric * self._count).sqrt_() / (noise * self._pixels * canvas.data.shape[1] ** 0.5)
        lift = self._whiten / metric
        # Stored as complex, since torch would convert a real factor anew in every product.
        self._colour = (self._whiten * self._pixels).reciprocal_().to(canvas.transfer.dtype)
        self._lift_slope = (lift * (prior.weight * 0.5**0.5)).to(canvas.transfer.dtype)
        self._lift_misfit = canvas.transfer.conj() * lift

    def point(self, spectrum: Tensor) -> Tensor:
        return torch.view_as_real(spectrum * self._whiten)

    def scene(self, point: Tensor) -> Tensor:
        return self._inverse(torch.view_as_complex(point) * self._colour)

    def _inverse(self, spectrum: Tensor) -> Tensor:
        # The transform's factor 1/N is part of `_colour`, which saves a pass.
        return torch.fft.irfft2(spectrum, s=self.canvas.shape, norm="forward")

    def pull_back(self, gradient: Tensor) -> Tensor:
        """The transpose of `scene`: turns a gradient in the scene into one in the point."""
        return torch.view_as_real(torch.fft.rfft2(gradient) * self._colour * self._count)

    def start(self, border_steps: int) -> Tensor:
        return self.point(self.canvas.first_guess(self._first_smoothness, border_steps))

    def operator(self, point: Tensor) -> Tensor:
        """A, as the M-product sees it."""
        spectrum = torch.view_as_complex(point) * self._colour
        misfit = self.canvas.misfit(self._inverse(spectrum * self.canvas.transfer))
        value = torch.fft.rfft2(misfit).mul_(self._lift_misfit)
        if self.with_prior:
            value = value.addcmul_(torch.fft.rfft2(self.prior.slope(self._inverse(spectrum))), self._lift_slope)
        return torch.view_as_real(value)
