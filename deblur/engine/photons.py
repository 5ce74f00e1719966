"""Photon counts as a variational inequality: A = Dᵀ((Dx − v) / variance) + ∇R(x), for scenes above a floor.

The inner product is ⟨x, My⟩ with a diagonal M of about 1/x, as in Richardson-Lucy's step. The solver is handed M^½ x,
so the set stays a box. The variance, M and the prior's level follow the scene, and are renewed between a few runs of
the solver. Once the variance is Dx, the fidelity's gradient is that of Poisson's likelihood.
"""

import math

import torch
from torch import Tensor

from .. import vi
from ..tensors import fourier
from .canvas import Canvas, filled
from .eased_counts import EasedCounts
from .fidelities import Counts
from .inequality import Assembly, Inequality
from .metrics import DiagonalMetric
from .model import Photons, Piece
from .priors.base import PriorChoice
from .priors.roughness import Roughness

LIFT = 0.5  # counts that are added to the variance, so that it is not zero where no light falls
CURVATURE = 0.4  # the share of the prior's greatest that goes into M. Algorithm 3.2 shortens its step if there is more
UNSEEN = 0.05  # the least weight in M, for the part of the scene whose light misses the frame
LIGHT_SPREAD = 16.0  # pixels over which the total light is kept


class Poisson(Assembly):
    def __init__(self, canvas: Canvas, piece: Piece, photons: Photons, prior: PriorChoice) -> None:
        self._canvas, self._piece, self._is_smooth = canvas, piece, prior.is_smooth
        self._measured, self._photons = photons, prior.for_photons(photons, canvas)

    def begin(self) -> tuple[Inequality, Tensor]:
        canvas = self._canvas
        guess = _first_guess(canvas, self._measured) if len(canvas.shape) == 2 and self._is_smooth else canvas.data
        inequality = self.renewed(scene := torch.maximum(guess, self._photons.floor))
        return inequality, inequality.metric.point(scene)

    def renewed(self, scene: Tensor) -> Inequality:
        canvas, blur, variance = self._canvas, self._canvas.blur, self._canvas.blur.A(scene).clamp_min(0) + LIFT
        # A faint star's flux is one of the totals that easing gives up, and a flat picture starts near its solution.
        fidelity = (EasedCounts if self._is_smooth and len(canvas.shape) > 2 else Counts)(canvas, variance)
        level = fourier.filtered(scene, torch.exp(-canvas.laplacian)).clamp_min(0) + LIFT
        prior = Roughness(self._photons, self._piece.strength, level, self._piece.model.spacing)
        # By Gershgorin's circles, the crowding over the reach bounds the fidelity's curvature.
        reach = torch.maximum(scene, level / 2)
        crowding = blur.A_adjoint(fidelity.weights * blur.A(reach) / variance).clamp_min(0)
        diagonal = (crowding + UNSEEN / fidelity.ease) / reach + CURVATURE * prior.curvature()
        inequality = Inequality(blur, fidelity, prior, DiagonalMetric(diagonal, math.sqrt(math.prod(canvas.shape))))
        inequality.constraint = vi.Box(inequality.metric.point(self._photons.floor))
        return inequality

    def finished(self, scene: Tensor) -> Tensor:
        return torch.maximum(_with_all_light(scene, self._canvas) if self._is_smooth else scene, self._photons.floor)


def _with_all_light(scene: Tensor, canvas: Canvas) -> Tensor:
    """The prior costs a little light where it flattens peaks. One smoothed step of Richardson-Lucy's gives it back."""
    counted = canvas.observed if canvas.clipped is None else canvas.observed - canvas.clipped
    spread = torch.exp(-0.5 * LIGHT_SPREAD**2 * canvas.laplacian)
    measured, explained = (
        fourier.inverse(canvas.blur.transposed(counted * counts) * spread, canvas.shape).clamp_min(0) + 0.01
        for counts in (canvas.data, canvas.blur.A(scene))
    )
    return scene * measured / explained


def _first_guess(canvas: Canvas, photons: Photons) -> Tensor:
    """A Wiener filter on the roots of the counts, whose noise is even."""
    penalty = (photons.slope_weight + photons.bend_weight * canvas.laplacian + 1e-4) * canvas.laplacian
    roots = filled(
        (canvas.data.clamp_min(0) + 3 / 8).sqrt(), 1 - canvas.observed, canvas.unexplained(penalty), [None] * 6
    )
    return fourier.inverse(canvas.blur.inverted(roots, penalty), canvas.shape).clamp_min(0).square()
