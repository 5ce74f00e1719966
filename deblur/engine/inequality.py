"""A restoration as a variational inequality, and the one loop that hands it to a solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor

from .. import vi
from ..tensors import heap
from ..vi.algebra import per_problem
from .anchoring import ShiftedMetric, ShiftedSet
from .checkpoints import checkpointed
from .protocols import Fidelity, Metric, Operator, Prior
from .schedules import Schedule
from .trace import Trace

Error = Callable[[Tensor], Tensor]
Progress = Callable[[float], None]


class Inequality:
    def __init__(self, blur: Operator, fidelity: Fidelity, prior: Prior, metric: Metric) -> None:
        self.blur, self.fidelity, self.prior, self.metric = blur, fidelity, prior, metric
        self.constraint: vi.LevelSet | None = None  # on points

    def operator(self, point: Tensor) -> Tensor:
        """Aᵀ fidelity′(Ax) + prior′(x), as the metric sees it."""
        scene = self.metric.scene(point)
        gradient = self.blur.A_adjoint(self.fidelity.gradient(self.blur.A(scene)))
        return self.metric.lifted(self.prior.gradient(scene).add_(gradient), point)


class _Anchored(Inequality):
    """The same in the correction to `origin`. The solution of least norm is then the one nearest to that."""

    def __init__(self, inner: Inequality, origin: Tensor) -> None:
        super().__init__(inner.blur, inner.fidelity, inner.prior, ShiftedMetric(inner.metric, origin))
        self.constraint = None if inner.constraint is None else ShiftedSet(inner.constraint, origin)
        self._inner, self._origin = inner, origin

    def operator(self, point: Tensor) -> Tensor:
        return self._inner.operator(point + self._origin)


class Assembly(ABC):
    """Puts the four parts together for one kind of noise."""

    @abstractmethod
    def begin(self) -> tuple[Inequality, Tensor]:
        """The first inequality, and the point of the first guess."""

    def renewed(self, scene: Tensor) -> Inequality:
        """For scenes near this one, where the metric or a weight follows the scene."""
        return self.begin()[0]

    def finished(self, scene: Tensor) -> Tensor:
        return scene


def minimised(
    assembly: Assembly, schedule: Schedule, error: Error | None = None, progress: Progress = lambda share: None
) -> tuple[Tensor, Trace]:
    """The scene, and how the solve went. `error` measures each iterate."""
    run = schedule.run or schedule.most
    traces: list[Trace] = []

    def advanced(scenes: list[Tensor], done: int) -> list[Tensor]:
        """The last two scenes. A function, so that one run's many arrays are freed before the next makes its own."""
        if scenes:
            inequality = assembly.renewed(scenes[-1])
            points = [inequality.metric.point(scene) for scene in scenes]
        else:
            inequality, *points = assembly.begin()
        if schedule.is_anchored:
            inequality, points = _Anchored(inequality, points[-1]), [point - points[-1] for point in points]
        metric = inequality.metric
        latest: list[Tensor] = []

        def watch(point: Tensor) -> Tensor:
            """As a measure, unlike a callback, this does not make the solver wait for a GPU."""
            latest[:] = [*latest[-1:], point]
            return point.new_zeros(point.shape[0])

        measures = {"watch": watch} if done + run < schedule.most else {}
        if error is not None:
            measures["error"] = lambda point: error(assembly.finished(metric.scene(point)))
        solver = schedule.solver_after(done)
        solution = (checkpointed(solver, points[-1]) if schedule.is_checkpointed else solver).solve(
            vi.Problem(inequality.operator, inequality.constraint),
            points[0],
            points[-1],
            min_iterations=max(1, schedule.least - done),
            max_iterations=min(run, schedule.most - done),
            tolerance=schedule.tolerance * metric.unit,
            stop=schedule.stop,
            metrics=measures,
        )
        traces.append(Trace.of(solution, schedule, done, metric.unit))
        return [metric.scene(point) for point in latest or [solution.x]]

    scenes: list[Tensor] = []
    for done in range(0, schedule.most, run):
        progress(done / schedule.most)
        scenes, before = advanced(scenes, done), scenes
        if done and schedule.tolerance:  # a picture that has stopped must not go on for its neighbours' sake
            stopped = per_problem(traces[-2].settled, scenes[-1])
            scenes, traces[-1] = [torch.where(stopped, before[-1], one) for one in scenes], traces[-1].after(traces[-2])
        if schedule.run:
            heap.release_after(scenes[-1])
            if schedule.tolerance and traces[-1].settled.all():
                break
    return assembly.finished(scenes[-1]), Trace.in_turn(traces)
