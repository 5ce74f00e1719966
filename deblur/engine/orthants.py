"""The paper's problem (5.2), ½‖Dx − v‖² + λ‖x‖₁, with no smoothing of its kink.

Where no pixel may change its sign, ‖x‖₁ is linear and the set is a box. Each run of the solver keeps to one such
orthant, and a pixel that ends on zero may leave it by the other side in the next (as in Andrew and Gao 2007). The
metric is about 1/|x|, so the few bright pixels take long steps.
"""

import math

import torch
from torch import Tensor

from .. import vi
from ..tensors.filters import picture_axes
from ..tensors.units import Units
from .inequality import Assembly, Inequality
from .metrics import DiagonalMetric
from .probing import largest_eigenvalue, white_grain
from .protocols import Fidelity, Operator

SIGMAS = 2.0  # λ over the noise in Dᵀv. Noise alone then lifts few pixels off zero
LEAST_REACH = 0.3  # of the mean |x|, so that a pixel at zero can still leave it


class Orthants(Assembly):
    def __init__(
        self,
        operator: Operator,
        fidelity: Fidelity,
        start: Tensor,
        units: Units,
        noise: Tensor,
        strength: Tensor,
        box: vi.LevelSet | None,
    ) -> None:
        """Scenes and `noise` are in `units`, but `box` is in the picture's own."""
        self._operator, self._fidelity, self._start, self._noise = operator, fidelity, start, noise
        self._zero, self._grain = units.remove(torch.zeros_like(units.mean)), white_grain(start)
        # The mean of DᵀD's diagonal: the share of white noise's variance that Dᵀ keeps.
        self._gain = (self._grain * self._normal(self._grain)).mean(picture_axes(start), keepdim=True)
        self._weight, self._bounds = SIGMAS * strength * noise * self._gain.sqrt(), None
        if box is not None:
            assert box.project is not None
            self._bounds = [units.remove(box.project(torch.full_like(start, end))) for end in (-math.inf, math.inf)]
            self._start = start.clamp(*self._bounds)

    def begin(self) -> tuple[Inequality, Tensor]:
        inequality = self.renewed(self._start)
        return inequality, inequality.metric.point(self._start)

    def renewed(self, scene: Tensor) -> Inequality:
        operator, axes, offset = self._operator, picture_axes(scene), scene - self._zero
        slope = operator.A_adjoint(self._fidelity.gradient(operator.A(scene)))
        signs = 1 - 2 * torch.where(offset.abs() > 1e-3 * self._noise, offset < 0, slope > 0).to(scene)
        reach = offset.abs() + LEAST_REACH * offset.abs().mean(axes, keepdim=True) + self._noise
        # By Gershgorin's circles this bounds the curvature of a blur. Another operator needs the factor after it.
        diagonal = self._normal(reach).abs() / reach + self._gain
        scale = diagonal.rsqrt()
        diagonal = diagonal * largest_eigenvalue(lambda point: scale * self._normal(scale * point), self._grain + 1)
        metric = DiagonalMetric(diagonal, math.sqrt(scene[0].numel()), signs)
        inequality = Inequality(operator, self._fidelity, _Linear(self._weight * signs), metric)
        floor = metric.point(self._zero)
        if self._bounds is None:
            inequality.constraint = vi.Box(floor)
        else:
            low, high = torch.stack([metric.point(bound) for bound in self._bounds]).aminmax(dim=0)
            inequality.constraint = vi.Box(floor.clamp(low, high), high)
        return inequality

    def _normal(self, scene: Tensor) -> Tensor:
        return self._operator.A_adjoint(self._operator.A(scene))


class _Linear:
    def __init__(self, slope: Tensor) -> None:
        self._slope = slope

    def gradient(self, scene: Tensor) -> Tensor:
        return self._slope.clone()
