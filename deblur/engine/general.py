"""Any linear operator under Gaussian noise. Its metric comes from probing it, and its weight from the scene so far."""

import torch
from torch import Tensor

from ..tensors import fourier
from ..tensors.colour import pooling, to_opponent
from ..tensors.filters import picture_axes, spatial
from .canvas import Canvas
from .constraints import on_points
from .inequality import Assembly, Inequality
from .metrics import FourierMetric
from .model import Piece, Statistics
from .options import Options
from .priors.base import ConvexPrior, Regulariser
from .priors.tv import TotalVariation
from .probing import largest_eigenvalue, white_grain
from .protocols import Fidelity, Operator
from .schedules import Schedule

# At unit contrast: total variation's ε, and its weight times its mean, with the residual in units of the noise.
EDGE, WEIGHT = 0.09, 0.4
COLOUR = 6.0  # the factor on the squared gradients of RGB's two colour planes
# What the operator does not see moves only as fast as the prior pulls. So the first runs take the noise to be larger:
# by this factor for each that is left, up to this level.
STAGES, GROWTH, MOST_NOISE = 3, 3.0, 0.15


class General(Assembly):
    def __init__(
        self,
        operator: Operator,
        fidelity: Fidelity,
        gains: Tensor,
        canvas: Canvas,
        piece: Piece,
        options: Options,
        schedule: Schedule,
    ) -> None:
        """`canvas` has no margin, and its data is the first guess. `gains` is as `probing.gains` gives it."""
        self._operator, self._fidelity, self._gains, self._canvas = operator, fidelity, gains, canvas
        self._piece, self._options, self._project = piece, options, schedule.projects(options)
        self._stages = min(STAGES, (schedule.most - 1) // (schedule.run or schedule.most))

    def begin(self) -> tuple[Inequality, Tensor]:
        inequality = self.renewed(self._canvas.data)
        return inequality, inequality.metric.point(self._canvas.data)

    def renewed(self, scene: Tensor) -> Inequality:
        canvas, operator, found, options = self._canvas, self._operator, self._piece.noise, self._options
        assert isinstance(found, Statistics) and isinstance(options.prior, ConvexPrior)
        raised = (found.noise * GROWTH**self._stages).clamp_max(MOST_NOISE).maximum(found.noise)
        found, unit, self._stages = found._replace(noise=raised), found.noise, max(self._stages - 1, 0)
        prior = (
            self._variation(scene, found)
            if options.prior.is_default
            else options.prior.regulariser(self._piece, found, canvas)
        )
        with torch.no_grad():
            curvature = prior.curvature * (1 if prior.stiffness is None else prior.stiffness)
            plain = self._gains + curvature.amin(1, keepdim=True)
            whiten = plain.rsqrt()
            excess = largest_eigenvalue(
                lambda x: fourier.filtered(operator.A_adjoint(operator.A(fourier.filtered(x, whiten))), whiten),
                white_grain(scene),
            )
        # An operator that is no convolution may be stronger in some place than at any frequency.
        spectrum = (self._gains + curvature) * excess.clamp_min(1)
        if self._project:
            spectrum = spectrum.amax(picture_axes(spectrum), keepdim=True).expand_as(spectrum)
        metric = FourierMetric(spectrum, canvas.shape, scene.shape[1], unit)
        inequality = Inequality(operator, self._fidelity, prior, metric)
        if options.constraint is not None:
            start = metric.point(canvas.data)
            inequality.constraint = on_points(
                options.constraint, metric, canvas, self._piece.units, start, self._project
            )
        return inequality

    def _variation(self, scene: Tensor, found: Statistics) -> Regulariser:
        ones = torch.ones_like(found.noise)
        stiffness = torch.cat([ones, COLOUR * ones, COLOUR * ones], 1) if scene.shape[1] == 3 else None
        planes, axes = to_opponent(scene), spatial(scene)
        squares = sum(planes.diff(dim=axis, append=planes.narrow(axis, -1, 1)).square() for axis in axes)
        squares = (squares * (ones if stiffness is None else stiffness)).mean(1, keepdim=True)
        variance = (found.noise * pooling(scene.shape[1])).square()
        weight = WEIGHT * self._piece.strength * variance / (squares + EDGE**2).sqrt().mean(axes, keepdim=True)
        variation = TotalVariation(weight, EDGE * ones, weight, stiffness, (1.0,) * len(axes), "replicate")
        return variation.regulariser(self._canvas.laplacian)
