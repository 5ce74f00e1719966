"""Restores one piece of a job: sets up the scene and calls a solver."""

from collections.abc import Callable
from itertools import islice
from typing import Any

import torch
from torch import Tensor

from .. import vi
from ..metrics import energy
from ..tensors import arrays
from .canvas import Canvas
from .constraints import meet, on_points
from .inequality import Inequality
from .job import Job, Method, Trace
from .priors.tv import TotalVariation


def _alpha(n: int) -> float:
    """Tends to 0 with an infinite sum, as the paper asks, but is too small to dim the picture."""
    return 1e-5 / (n + 1)


def _xi(n: int) -> float:
    return 1e3 / n**2


def _phi(n: int) -> float:
    return 0.05 / n**2


def _itsegm(delta: float, theta: float, step: float) -> vi.Solver:
    return vi.InertialTwoSubgradient(delta, theta, step, alpha=_alpha, beta=0.99, xi=_xi, phi=_phi)


# In the inner product of `Inequality` the Lipschitz constant is at most 1 / CURVATURE, whatever the picture.
SOLVERS = {
    "itsegm": _itsegm(delta=0.9, theta=0.9, step=0.95),
    "gm": vi.ProjectedGradient(1.0),
    "egm": vi.Extragradient(0.55),
    "segm": vi.SubgradientExtragradient(0.55),
    "tsegm": vi.TwoSubgradient(0.55),
    "cao-guo": vi.CaoGuo(0.45, rho=0.3),
    "ma-wang": vi.MaWang(0.6, phi=0.9),
    "shehu-iyiola": vi.ShehuIyiola(mu=0.9, alpha=_alpha, shrink=0.5),
    "yang-liu": vi.YangLiu(mu=0.9, alpha=_alpha, step=0.6),
}
# `on_points` scales c so that the paper's K is near 1, which bounds δ by √2 − 1.
CONSTRAINED_ITSEGM = _itsegm(delta=0.4, theta=0.8, step=0.5)
NEED_PROJECTION = (vi.ProjectedGradient, vi.Extragradient, vi.SubgradientExtragradient, vi.ShehuIyiola, vi.YangLiu)

Error = Callable[[Tensor], Tensor]


def solve(job: Job, method: Method, core: tuple[slice, slice] = (slice(None), slice(None))) -> tuple[Tensor, Trace]:
    """The `core` of the restored pictures, and how the solve went."""
    canvas = _canvas(job)

    def picture(scene: Tensor) -> Tensor:
        values = job.units.apply(canvas.crop(scene)[:, :, core[0], core[1]])
        return arrays.cast(values if method.constraint is None else meet(method.constraint, values), job.picture.dtype)

    def error(scene: Tensor) -> Tensor:
        assert job.reference is not None
        return energy((picture(scene).to(scene) - job.reference[:, :, core[0], core[1]].to(scene)) / job.units.peak)

    iterate = _learned if method.prior == "learned" else _variational
    scene, trace = iterate(job, method, canvas, None if job.reference is None else error)
    # Callers that cannot wait for the device get no exception, so the pixels themselves must tell.
    scene = scene + torch.zeros_like(job.strength).masked_fill(trace.diverged.view(-1, 1, 1, 1), torch.nan)
    return picture(scene).to(job.picture.device), trace


def _canvas(job: Job) -> Canvas:
    picture = job.picture.to(job.kernel.device).to(job.kernel.dtype, memory_format=torch.contiguous_format)
    visible = None if job.visible is None else job.visible.to(picture.device)
    clipped = None if job.white is None else picture >= job.white
    # Masks cost time, so drop those that hide nothing.
    if clipped is not None and arrays.known_true(~clipped.any()):
        clipped = None
    if visible is not None and arrays.known_true(visible.all()):
        visible = None
    return Canvas(job.units.remove(picture), job.kernel, visible, clipped)


def _variational(job: Job, method: Method, canvas: Canvas, error: Error | None) -> tuple[Tensor, Trace]:
    solver = SOLVERS[method.solver] if isinstance(method.solver, str) else method.solver
    if method.constraint is not None and method.solver == "itsegm":
        solver = CONSTRAINED_ITSEGM
    # A set's own projection is the right one in the plain inner product alone.
    euclidean = method.constraint is not None and isinstance(solver, NEED_PROJECTION)
    prior = TotalVariation.fitted_to(job.survey, job.strength, job.picture.shape[1])
    inequality = Inequality(canvas, prior, job.survey.noise, method.prior == "tv", euclidean)
    start = inequality.start()
    constraint = (
        None if method.constraint is None else on_points(method.constraint, inequality, job.units, start, euclidean)
    )
    metrics = {} if error is None else {"error": lambda point: error(inequality.scene(point))}
    solution = solver.solve(vi.Problem(inequality.operator, constraint), start, metrics=metrics, **_stopping(method))
    history = solution.history
    errors = history.metrics.get("error", torch.zeros_like(history.residual))
    trace = Trace(history.residual, history.step_size, errors, solution.iterations, solution.diverged)
    return inequality.scene(solution.x), trace


def _stopping(method: Method) -> dict[str, Any]:
    """Tolerances are in units of the picture's noise."""
    if method.iterations is not None:
        return {"max_iterations": method.iterations, "tolerance": 0}
    if method.constraint is not None:
        return {"max_iterations": 300, "tolerance": 0.01}
    if method.prior == "none":  # stopping early is all that holds the noise back
        return {"max_iterations": 4 if method.solver == "itsegm" else 12, "tolerance": 0}
    if method.solver == "itsegm":  # inertia takes a few iterations to build up
        return {"min_iterations": 4, "max_iterations": 20, "tolerance": 0.2, "stop": "change"}
    return {"min_iterations": 10, "max_iterations": 100, "tolerance": 0.03}


def _learned(job: Job, method: Method, canvas: Canvas, error: Error | None) -> tuple[Tensor, Trace]:
    from .priors import learned  # reads the weights

    noise = job.survey.noise * job.strength ** (2 / 3)  # as the weight of total variation grows with the noise
    scene, changes, errors = canvas.data, [], []
    for following in islice(learned.stages(canvas, noise, job.survey.tint), method.iterations):
        change = (energy(following - scene).detach() / scene[0].numel()).sqrt() / noise.detach().flatten()
        scene = following
        changes.append(change)
        errors.append(torch.zeros_like(change) if error is None else error(scene).detach())
    residual = torch.stack(changes)
    iterations = torch.full_like(residual[0], len(changes), dtype=torch.long)
    return scene, Trace(residual, torch.ones_like(residual), torch.stack(errors), iterations, ~residual[-1].isfinite())
