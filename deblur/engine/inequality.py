"""Deblurring as a variational inequality: A = Dᵀ(Dx − v) + λ∇R(x), in the inner product ⟨x, My⟩.

M = DᵀD + c∇ᵀ∇ is diagonal in the Fourier basis. A scene is therefore handed to the solver as the point
u = M^½ Fx: the plain inner product of points is the M-product of scenes, and the solver needs no change.
"""

import math

import torch
from torch import Tensor

from ..tensors import fourier
from ..tensors.colour import mixed, opponent_matrix
from ..tensors.filters import each
from ..vi.algebra import descend
from .canvas import Canvas
from .data_terms import LeastSquares
from .priors.tv import TotalVariation

CURVATURE = 0.64  # c, as a share of the prior's greatest curvature λ/ε
NO_PRIOR_CURVATURE = 12.0  # without the prior, a heavy c keeps noise out of the first iterations
WARM_STEPS, WARM_STEP, WARM_INERTIA = 3, 1.1, 0.85
SUSPECT_MISFIT = 3.0  # variances of the noise


class Inequality:
    def __init__(self, canvas: Canvas, prior: TotalVariation, noise: Tensor, with_prior: bool, euclidean: bool) -> None:
        """Without the prior, its weight only shapes M. `euclidean` makes M a multiple of the identity."""
        self.canvas, self.prior, self.with_prior = canvas, prior, with_prior
        self._warm_steps = WARM_STEPS if with_prior and not euclidean else 0
        self._noise = noise
        self._data_term, self._opponent = LeastSquares(canvas), opponent_matrix(canvas.data)
        smoothness = (CURVATURE if with_prior else NO_PRIOR_CURVATURE) * prior.weight / prior.epsilon
        self._first_smoothness = prior.first_smoothness if with_prior else smoothness
        stiffness = 1 if prior.stiffness is None else prior.stiffness
        # Opponent planes mix the channels, whose kernels may differ.
        self._passed = canvas.power if prior.stiffness is None else canvas.power.amax(1, keepdim=True)
        metric = torch.addcmul(self._passed, smoothness * stiffness, canvas.laplacian)
        if euclidean:
            metric = metric.amax(each(metric), keepdim=True).expand_as(metric)
        # The half-plane stands for each frequency twice over, but for those of its first and last column.
        column = torch.arange(metric.shape[-1], device=metric.device)
        self._count = 1 + (2 * column % canvas.shape[-1] != 0).to(metric.dtype)
        # Lengths are per pixel and in units of the noise, so that one tolerance suits all pictures.
        self._pixels = math.prod(canvas.shape)
        self._whiten = (metric * self._count).sqrt_() / (noise * self._pixels * canvas.data.shape[1] ** 0.5)
        lift = self._whiten / metric
        # Stored as complex, since torch would convert a real factor anew in every product.
        self._unwhiten = (self._whiten * self._pixels).reciprocal_().to(canvas.transfer.dtype)
        self._lift_slope = (lift * (prior.weight * stiffness / prior.slope_scale)).to(canvas.transfer.dtype)
        # For grey the factor is folded into the adjoint. For RGB the turn to opponent planes comes between them.
        self._lift = None if prior.stiffness is None else lift.to(canvas.transfer.dtype)
        self._adjoint = canvas.transfer.conj() * lift if self._lift is None else canvas.transfer.conj().resolve_conj()

    def point(self, spectrum: Tensor) -> Tensor:
        return torch.view_as_real(self._to_opponent(spectrum) * self._whiten)

    def scene(self, point: Tensor) -> Tensor:
        return self._inverse(self._to_rgb(torch.view_as_complex(point) * self._unwhiten))

    def _to_opponent(self, planes: Tensor) -> Tensor:
        return mixed(planes, self._opponent)

    def _to_rgb(self, planes: Tensor) -> Tensor:
        return mixed(planes, self._opponent.T)

    def _forward(self, scene: Tensor) -> Tensor:
        return fourier.forward(scene, self.canvas.shape)

    def _inverse(self, spectrum: Tensor) -> Tensor:
        # The transform's factor 1/N is part of `_unwhiten`, which saves a pass.
        return fourier.inverse(spectrum, self.canvas.shape, norm="forward")

    def pull_back(self, gradient: Tensor) -> Tensor:
        """The transpose of `scene`: turns a gradient in the scene into one in the point."""
        return torch.view_as_real(self._to_opponent(self._forward(gradient)) * self._unwhiten * self._count)

    def starts(self) -> tuple[Tensor, Tensor]:
        """x₀ and x₁: a Wiener filter, then a few accelerated gradient steps with the unknown pixels held still.

        Those need no mask and no second look, so each costs a quarter of one of the solver's iterations.
        """
        scene, data = self.canvas.first_guess(self._first_smoothness)
        previous = point = self.point(scene)
        if self.prior.stiffness is not None:
            penalty = self._first_smoothness * self.canvas.laplacian
            previous = point = (
                point * ((self._passed + penalty) / (self._passed + self.prior.stiffness * penalty))[..., None]
            )
        step, data = WARM_STEP * self._trust_in_border(scene, data), -data
        for n in range(self._warm_steps):
            ahead = torch.lerp(point, previous, -WARM_INERTIA) if n else point
            spectrum = torch.view_as_complex(ahead) * self._unwhiten
            misfit = torch.addcmul(data, self._to_rgb(spectrum), self.canvas.transfer, value=self._pixels)
            previous, point = point, descend(ahead, step[..., None], self._gradient(spectrum, misfit))
        return previous, point

    def _trust_in_border(self, scene: Tensor, data: Tensor) -> Tensor:
        """From 0 to 1. A border that was only bridged may be far wrong, and steps that hold it still would ring."""
        if self.canvas.border_steps:
            return torch.ones_like(self._noise)
        misfit = fourier.power(torch.addcmul(data, scene, self.canvas.transfer, value=-1)).mean(
            each(data), keepdim=True
        )
        ratio = misfit / (self._pixels * self._noise.square() * data.shape[1])
        return (2 - ratio / SUSPECT_MISFIT).clamp(0, 1)

    def operator(self, point: Tensor) -> Tensor:
        """A, as the M-product sees it."""
        spectrum = torch.view_as_complex(point) * self._unwhiten
        misfit = self._data_term.gradient(self._inverse(self._to_rgb(spectrum) * self.canvas.transfer))
        return self._gradient(spectrum, self._forward(misfit))

    def _gradient(self, spectrum: Tensor, misfit: Tensor) -> Tensor:
        value = misfit.mul_(self._adjoint)
        if self._lift is not None:
            value = self._to_opponent(value) * self._lift
        if self.with_prior:
            value = value.addcmul_(self._forward(self.prior.slope(self._inverse(spectrum))), self._lift_slope)
        return torch.view_as_real(value)
