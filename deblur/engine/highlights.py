"""The solve for a scene with lamps, under a kernel that is only roughly known.

Least squares spreads a lamp's misfit as rings over the dark round it. Here a misfit counts by its ratio, and the solver
moves u = 2√x from the picture itself. So a pixel changes in proportion to its own light, as under Richardson-Lucy's
step, and no light turns negative. The fit is convex in x but not in u, and it is stopped early.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from .. import vi
from ..tensors.units import Units
from .canvas import Canvas
from .fidelities import LogRatio
from .priors.tv import TotalVariation
from .schedules import LAMP_ITERATIONS, lamp_solver
from .trace import Trace

VEIL = 0.002  # of white. It is added to all light, so that ratios stay finite in the black
CURVATURE, EDGE = 0.15, 0.035  # total variation's λ/ε, and its ε in u, where white is 2


def solve(
    canvas: Canvas,
    units: Units,
    strength: Tensor,
    solver: str | vi.Solver = "itsegm",
    iterations: int = LAMP_ITERATIONS,
    error: Callable[[Tensor], Tensor] | None = None,
    scene: Tensor | None = None,
) -> tuple[Tensor, Trace]:
    units = units.of_channels(canvas.data.shape[1])

    def light_of(scene: Tensor) -> Tensor:
        return (units.apply(scene) / units.peak).clamp_min(0) + VEIL

    def scene_of(root: Tensor) -> Tensor:
        return units.remove((root.clamp_min(0).square() / 4 - VEIL) * units.peak)

    data_term, epsilon = LogRatio(canvas, light_of(canvas.data), VEIL / 2), EDGE * strength
    prior = TotalVariation(CURVATURE * epsilon, epsilon, epsilon)

    def operator(root: Tensor) -> Tensor:
        half = root.clamp_min(math.sqrt(VEIL)) / 2
        pull = canvas.back_projected(data_term.gradient(canvas.blurred(half.square()))) * half
        return pull.addcmul_(prior.slope(root), prior.weight / prior.slope_scale)

    solution = lamp_solver(solver).solve(
        vi.Problem(operator),
        2 * torch.sqrt(light_of(canvas.data if scene is None else scene)),
        max_iterations=iterations,
        tolerance=0,
        metrics={} if error is None else {"error": lambda root: error(scene_of(root))},
    )
    residual = solution.history.residual / (EDGE * math.sqrt(canvas.data[0].numel()))
    return scene_of(solution.x), Trace.of(solution)._replace(residual=residual)
