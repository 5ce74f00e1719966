"""Deblurring as a variational inequality: A = Dᵀ(Dx − v) + λ∇R(x), in the inner product ⟨x, My⟩.

M = DᵀD + c∇ᵀ∇ is diagonal in the Fourier basis. A scene is therefore handed to the solver as the point
u = M^½ Fx: the plain inner product of points is the M-product of scenes, and the solver needs no change.
"""

import torch
from torch import Tensor

from ..tensors.colour import to_opponent, to_rgb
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
        stiffness = 1 if prior.stiffness is None else prior.stiffness
        # Opponent planes mix the channels, whose kernels may differ.
        self._passed = canvas.power if prior.stiffness is None else canvas.power.amax(1, keepdim=True)
        metric = torch.addcmul(self._passed, smoothness * stiffness, canvas.laplacian)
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
        self._unwhiten = (self._whiten * self._pixels).reciprocal_().to(canvas.transfer.dtype)
        self._lift_slope = (lift * (prior.weight * stiffness * 0.5**0.5)).to(canvas.transfer.dtype)
        # For grey the factor is folded into the adjoint. For RGB the turn to opponent planes comes between them.
        self._lift = None if prior.stiffness is None else lift.to(canvas.transfer.dtype)
        self._adjoint = canvas.transfer.conj() * lift if self._lift is None else canvas.transfer.conj().resolve_conj()

    def point(self, spectrum: Tensor) -> Tensor:
        return torch.view_as_real(to_opponent(spectrum) * self._whiten)

    def scene(self, point: Tensor) -> Tensor:
        return self._inverse(to_rgb(torch.view_as_complex(point) * self._unwhiten))

    def _inverse(self, spectrum: Tensor) -> Tensor:
        # The transform's factor 1/N is part of `_unwhiten`, which saves a pass.
        return torch.fft.irfft2(spectrum, s=self.canvas.shape, norm="forward")

    def pull_back(self, gradient: Tensor) -> Tensor:
        """The transpose of `scene`: turns a gradient in the scene into one in the point."""
        return torch.view_as_real(to_opponent(torch.fft.rfft2(gradient)) * self._unwhiten * self._count)

    def start(self) -> Tensor:
        point = self.point(self.canvas.first_guess(self._first_smoothness))
        if self.prior.stiffness is None:
            return point
        penalty = self._first_smoothness * self.canvas.laplacian
        return point * ((self._passed + penalty) / (self._passed + self.prior.stiffness * penalty))[..., None]

    def operator(self, point: Tensor) -> Tensor:
        """A, as the M-product sees it."""
        spectrum = torch.view_as_complex(point) * self._unwhiten
        misfit = self.canvas.misfit(self._inverse(to_rgb(spectrum) * self.canvas.transfer))
        value = torch.fft.rfft2(misfit).mul_(self._adjoint)
        if self._lift is not None:
            value = to_opponent(value) * self._lift
        if self.with_prior:
            value = value.addcmul_(torch.fft.rfft2(self.prior.slope(self._inverse(spectrum))), self._lift_slope)
        return torch.view_as_real(value)
