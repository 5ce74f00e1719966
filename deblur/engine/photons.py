"""Photon counts as a variational inequality: A = Dᵀ(1 − v/Dx) + ∇R(x), on the set of scenes above a floor.

The inner product is ⟨x, My⟩ with a diagonal M of about 1/x, as in Richardson-Lucy's step. The solver is handed M^½ x,
so the set stays a box. M and the prior's level follow the scene, and are renewed between a few runs of the solver.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from .. import vi
from ..tensors import fourier, heap
from .canvas import Canvas, filled
from .data_terms import Poisson
from .formation import Observation, Photons
from .methods import Method, photon_solver
from .priors.roughness import Roughness
from .trace import Trace

RUN = 10  # iterations between renewals
FLAT_ITERATIONS, VOLUME_ITERATIONS = 60, 110
DARKEST = 0.05  # of the mean level, at which the prior stops growing stiffer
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
    total, traces = method.iterations or prior.photon_iterations or (FLAT_ITERATIONS if flat else VOLUME_ITERATIONS), []

    def run(previous: Tensor, scene: Tensor, done: int) -> tuple[Tensor, Tensor]:
        """A function, so that one run's many arrays are freed before the next makes its own."""
        inequality = _Inequality(canvas, scene, photons, strength, observation.formation.spacing)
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
        # Inertia carries over to the next run, unless it has overshot.
        steady = (residual[-1] < 1.5 * residual[0]).view_as(strength).to(scene)
        return torch.lerp(solution.x, inequality.latest[0], steady) * scale, solution.x * scale

    for done in range(0, total, RUN):
        progress(done / total)
        previous, scene = run(previous, scene, done)
        heap.release_after(scene)
    return torch.maximum(_with_all_light(scene, canvas) if prior.is_smooth else scene, floor), Trace.in_turn(traces)


class _Inequality:
    """For scenes near `scene`. A point of the solver, times `scale`, is a scene."""

    def __init__(
        self, canvas: Canvas, scene: Tensor, photons: Photons, strength: Tensor, spacing: tuple[float, ...]
    ) -> None:
        self._canvas, self._data_term = canvas, Poisson(canvas)
        smoothing = torch.exp(-canvas.laplacian)
        level = fourier.filtered(scene, smoothing).clamp_min(0) + DARKEST * photons.level + Poisson.LIFT
        self._prior, reach = Roughness(photons, strength, level, spacing), torch.maximum(scene, level / 2)
        # By Gershgorin's circles, this bounds the data term's curvature both here and where the data are met.
        expected = canvas.blurred(scene).minimum(fourier.filtered(canvas.data, smoothing))
        crowding = canvas.observed * canvas.blurred(reach) / (expected.clamp_min(0) + Poisson.LIFT)
        self.scale = ((canvas.back_projected(crowding).clamp_min(0) + UNSEEN) / reach + self._prior.stiffness()).rsqrt()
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
