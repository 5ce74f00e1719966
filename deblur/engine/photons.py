"""Photon counts as a variational inequality: A = Dᵀ((Dx − v) / variance) + ∇R(x), for scenes above a floor.

The inner product is ⟨x, My⟩ with a diagonal M of about 1/x, as in Richardson-Lucy's step. The solver is handed M^½ x,
so the set stays a box. The variance, M and the prior's level follow the scene, and are renewed between a few runs of
the solver. Once the variance is Dx, the data term's gradient is that of Poisson's likelihood.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from .. import vi
from ..tensors import fourier, heap
from .canvas import Canvas, filled
from .eased_counts import EasedCounts
from .fidelities import Counts
from .model import Observation, Photons
from .priors.roughness import Roughness
from .schedules import Method, photon_solver
from .trace import Trace

ITERATIONS, RUN = 49, 7  # in all, and between renewals
LIFT = 0.5  # counts that are added to the variance, so that it is not zero where no light falls
CURVATURE = 0.4  # the share of the prior's greatest that goes into M. Algorithm 3.2 shortens its step if there is more
UNSEEN = 0.05  # the least weight in M, for the part of the scene whose light misses the frame
LIGHT_SPREAD = 16.0  # pixels over which the total light is kept


def solve(
    observation: Observation,
    photons: Photons,
    method: Method,
    canvas: Canvas,
    error: Callable[[Tensor], Tensor] | None,
    progress: Callable[[float], None],
) -> tuple[Tensor, Trace]:
    prior, flat, strength = method.prior, len(canvas.shape) == 2, observation.strength
    guess = _first_guess(canvas, photons) if flat and prior.is_smooth else canvas.data
    photons = prior.for_photons(photons, canvas)
    floor = photons.floor
    scene = previous = torch.maximum(guess, floor)
    total, traces = method.iterations or prior.photon_iterations or ITERATIONS, []
    # A faint star's flux is one of the totals that easing gives up, and a flat picture starts near its solution.
    data_term = EasedCounts if prior.is_smooth and not flat else Counts

    def run(previous: Tensor, scene: Tensor, done: int) -> tuple[Tensor, Tensor]:
        """A function, so that one run's many arrays are freed before the next makes its own."""
        inequality = _Inequality(canvas, data_term, scene, photons, strength, observation.formation.spacing)
        scale = inequality.scale
        metrics = {"watch": inequality.watch} | ({} if error is None else {"error": inequality.of_scene(error)})
        solution = photon_solver(method, done).solve(
            vi.Problem(inequality.operator, vi.Box(floor / scale)),
            previous / scale,
            scene / scale,
            max_iterations=min(RUN, total - done),
            tolerance=0,
            metrics=metrics,
        )
        residual = solution.history.residual / math.sqrt(math.prod(canvas.shape))
        traces.append(Trace.of(solution)._replace(residual=residual))
        return inequality.latest[0] * scale, solution.x * scale

    for done in range(0, total, RUN):
        progress(done / total)
        previous, scene = run(previous, scene, done)
        heap.release_after(scene)
    return torch.maximum(_with_all_light(scene, canvas) if prior.is_smooth else scene, floor), Trace.in_turn(traces)


class _Inequality:
    """For scenes near `scene`. A point of the solver, times `scale`, is a scene."""

    def __init__(
        self,
        canvas: Canvas,
        data_term: type[Counts],
        scene: Tensor,
        photons: Photons,
        strength: Tensor,
        spacing: tuple[float, ...],
    ) -> None:
        variance = canvas.blurred(scene).clamp_min(0) + LIFT
        self._canvas, self._data_term = canvas, data_term(canvas, variance)
        level = fourier.filtered(scene, torch.exp(-canvas.laplacian)).clamp_min(0) + LIFT
        self._prior, reach = Roughness(photons, strength, level, spacing), torch.maximum(scene, level / 2)
        # By Gershgorin's circles, this over the reach bounds the data term's curvature.
        crowding = canvas.back_projected(self._data_term.weights * canvas.blurred(reach) / variance).clamp_min(0)
        self.scale = ((crowding + UNSEEN / self._data_term.ease) / reach + CURVATURE * self._prior.stiffness()).rsqrt()
        self.latest: list[Tensor] = []

    def operator(self, point: Tensor) -> Tensor:
        scene = point * self.scale
        gradient = self._canvas.back_projected(self._data_term.gradient(self._canvas.blurred(scene)))
        return gradient.add_(self._prior.gradient(scene)).mul_(self.scale)

    def of_scene(self, measure: Callable[[Tensor], Tensor]) -> Callable[[Tensor], Tensor]:
        return lambda point: measure(point * self.scale)

    def watch(self, point: Tensor) -> Tensor:
        """Keeps the last two iterates. As a metric, unlike a callback, it does not make the solver wait for a GPU."""
        self.latest = [*self.latest[-1:], point]
        return point.new_zeros(point.shape[0])


def _with_all_light(scene: Tensor, canvas: Canvas) -> Tensor:
    """The prior costs a little light where it flattens peaks. One smoothed step of Richardson-Lucy's gives it back."""
    counted = canvas.observed if canvas.clipped is None else canvas.observed - canvas.clipped
    spread = torch.exp(-0.5 * LIGHT_SPREAD**2 * canvas.laplacian)
    measured, explained = (
        fourier.inverse(canvas.blur.transposed(counted * counts) * spread, canvas.shape).clamp_min(0) + 0.01
        for counts in (canvas.data, canvas.blurred(scene))
    )
    return scene * measured / explained


def _first_guess(canvas: Canvas, photons: Photons) -> Tensor:
    """A Wiener filter on the roots of the counts, whose noise is even."""
    penalty = (photons.slope_weight + photons.bend_weight * canvas.laplacian + 1e-4) * canvas.laplacian
    roots = filled(
        (canvas.data.clamp_min(0) + 3 / 8).sqrt(), 1 - canvas.observed, canvas.unexplained(penalty), [None] * 6
    )
    return fourier.inverse(canvas.blur.inverted(roots, penalty), canvas.shape).clamp_min(0).square()
