"""A scene with saturated highlights, under an inexact kernel.

Least squares spreads a lamp's residual as rings over the dark round it. Here a residual counts by its ratio, and the
solver moves u = 2√x from the picture itself, so no light turns negative. The fit is convex in x but not in u, and it
is stopped early.
"""

import math

import torch
from torch import Tensor

from ..tensors.units import Units
from .canvas import Canvas
from .fidelities import LogRatio
from .inequality import Assembly, Inequality, minimised
from .metrics import RootMetric
from .priors.tv import TotalVariation
from .schedules import SCHEDULES

VEIL = 0.002  # of white. It is added to all light, so that ratios stay finite in the black
CURVATURE, EDGE = 0.15, 0.035  # total variation's λ/ε, and its ε in u, where white is 2


class Highlights(Assembly):
    def __init__(self, canvas: Canvas, units: Units, strength: Tensor, start: Tensor | None = None) -> None:
        self._canvas, self._units, self._strength = canvas, units.of_channels(canvas.data.shape[1]), strength
        self._start = canvas.data if start is None else start

    def begin(self) -> tuple[Inequality, Tensor]:
        # The usual step is near the longest that is safe. Under a stronger prior it shortens, and so stops earlier too.
        canvas, stiffness = self._canvas, self._strength.clamp_min(1)
        metric = RootMetric(VEIL / 4, EDGE * math.sqrt(canvas.data[0].numel()), stiffness)
        fidelity, prior = LogRatio(canvas, self._light(canvas.data), VEIL / 2), _OfRoots(self._strength)
        return Inequality(canvas.blur, fidelity, prior, metric), metric.point(self._light(self._start))

    def finished(self, scene: Tensor) -> Tensor:
        return self._units.remove((scene - VEIL) * self._units.peak)

    def _light(self, scene: Tensor) -> Tensor:
        return (self._units.apply(scene) / self._units.peak).clamp_min(0) + VEIL


class _OfRoots:
    """Total variation of 2√x."""

    def __init__(self, strength: Tensor) -> None:
        epsilon = EDGE * strength**0.5  # grain lies under ε, so it is λ/ε that smooths it
        self._variation = TotalVariation(CURVATURE * EDGE * strength, epsilon, epsilon)

    def gradient(self, scene: Tensor) -> Tensor:
        half, variation = scene.sqrt(), self._variation
        return variation.slope(2 * half) * (variation.weight / variation.slope_scale) / half


def without_rings(canvas: Canvas, units: Units, schedule: str = "log") -> Tensor:
    """The scene at the usual strength, as a hint or a first guess."""
    return minimised(Highlights(canvas, units, torch.ones_like(units.peak)), SCHEDULES[schedule])[0]
