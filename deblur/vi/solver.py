"""The one loop. A method says how to take a step; stopping, history and divergence are handled here."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from .algebra import Map, chosen, norm
from .problem import Problem
from .solution import STATUSES, History, Solution, Status

# A residual this many times the largest of the first few iterations is running away.
RUNAWAY, FIRST_FEW = 1e6, 10


class State(NamedTuple):
    """What iteration n starts from. Numbers have shape (B, 1, ..., 1)."""

    x: Tensor  # xₙ
    previous: Tensor  # xₙ₋₁
    change: Tensor  # ‖xₙ − xₙ₋₁‖
    step: Tensor  # λₙ
    memory: tuple[Tensor, ...] = ()


class Update(NamedTuple):
    """What iteration n found. Only `x` is required."""

    x: Tensor  # xₙ₊₁
    residual: Tensor | None = None  # else the loop spends an operator call on it
    next_step: Tensor | None = None  # λₙ₊₁, if it differs
    memory: tuple[Tensor, ...] = ()  # comes back in the next State
    solved: Tensor | None = None  # true where `x` is proved to be a solution
    searched_step: Tensor | None = None  # λₙ, if a line search chose it
    idle_calls: Tensor | None = None  # operator calls that were made only for the sake of other problems


class Solver(ABC):
    """A method's settings. A subclass has a `step`, the first step size, and writes `advance`."""

    step: float

    def init(self, problem: Problem, x0: Tensor, x1: Tensor) -> State:
        change = norm(x1 - x0)
        return State(x1, x0, change, torch.full_like(change, self.step))

    @abstractmethod
    def advance(self, problem: Problem, state: State, n: int) -> Update:
        """Iteration n, counted from 1."""

    def solve(
        self,
        problem: Problem,
        x0: Tensor,
        x1: Tensor | None = None,
        *,
        max_iterations: int = 1000,
        tolerance: float = 1e-6,
        stop: Literal["residual", "change"] = "residual",
        min_iterations: int = 1,
        metrics: Mapping[str, Map] | None = None,
        callback: Callable[[int, Tensor], bool | None] | None = None,
    ) -> Solution:
        """Solve a batch of problems, each of which stops by itself.

        The default rule stops once both the residual and ‖xₙ₊₁ − xₙ‖ are under `tolerance`;
        `stop="change"` is the paper's rule, which looks at the second alone. Neither applies before
        `min_iterations`. With `tolerance=0` no value is read back to the host.

        `metrics` give one number per problem for the history.
        `callback(n, x)` sees each xₙ₊₁, and ends the solve by returning True.
        """
        x0, x1 = _starts(x0, x0 if x1 is None else x1)
        _check_limits(max_iterations, tolerance, stop)
        operator = _CountedOperator(problem.operator)
        problem = Problem(operator, problem.constraint)
        state = self.init(problem, x0, x1)
        progress = _Progress(state, tolerance, stop, min_iterations)
        rows: list[list[Tensor]] = []
        idle_calls, next_check = torch.zeros_like(progress.iterations), min_iterations

        for n in range(1, max_iterations + 1):
            update = self.advance(problem, state, n)
            change, residual = norm(update.x - state.x), update.residual
            if residual is None:
                residual = problem.constraint.cut(update.x).residual(update.x, operator(update.x))
            progress.judge(n, update, change, residual)
            if update.idle_calls is not None:
                idle_calls = idle_calls + update.idle_calls
            step = state.step if update.searched_step is None else update.searched_step
            violation = problem.constraint._value(progress.x).clamp_min(0)
            measured = [metric(progress.x) for metric in (metrics or {}).values()]
            rows.append([change, residual, violation, step, operator.calls - idle_calls, *measured])
            state = State(
                update.x, state.x, change, step if update.next_step is None else update.next_step, update.memory
            )

            if callback is not None and callback(n, progress.x) is True:
                progress.finish(progress.running, Status.CALLBACK)
            # Problems stop on the device, so asking only now and then changes no result.
            if callback is not None or (tolerance > 0 and n >= next_check):
                if not progress.running.any():
                    rows = rows[: int(progress.iterations.max())]
                    break
                next_check = n + 1 + min(n // 6, 15)

        iterations = progress.iterations.flatten()
        return Solution(
            progress.x, iterations, _history(rows, iterations, list(metrics or {})), progress.codes.flatten()
        )


class _Progress:
    """Which problems still run, and the result of each so far."""

    def __init__(self, state: State, tolerance: float, stop: str, min_iterations: int) -> None:
        self.tolerance, self.stop, self.min_iterations = tolerance, stop, min_iterations
        self.x = state.x
        self.running = torch.ones_like(state.step, dtype=torch.bool)
        self.iterations = torch.zeros_like(state.step, dtype=torch.long)
        self.codes = torch.full_like(self.iterations, STATUSES.index(Status.MAX_ITERATIONS))
        self.early_peak = torch.zeros_like(state.step)

    def judge(self, n: int, update: Update, change: Tensor, residual: Tensor) -> None:
        self.iterations = self.iterations + self.running
        distance = torch.maximum(change, residual).detach()
        if n <= FIRST_FEW:
            self.early_peak = torch.maximum(self.early_peak, distance)
        self.finish(~distance.isfinite() | (distance > RUNAWAY * self.early_peak), Status.DIVERGED)
        self.x = chosen(self.running, update.x.nan_to_num(0, 0, 0), self.x)
        if update.solved is not None:
            self.finish(update.solved, Status.CONVERGED)
        if n < self.min_iterations:
            return
        if self.stop == "change":
            self.finish(change < self.tolerance, Status.SMALL_CHANGE)
        else:
            self.finish(distance < self.tolerance, Status.CONVERGED)

    def finish(self, which: Tensor, status: Status) -> None:
        self.codes = self.codes.masked_fill(self.running & which, STATUSES.index(status))
        self.running = self.running & ~which


class _CountedOperator:
    def __init__(self, operator: Map) -> None:
        self.operator, self.calls = operator, 0

    def __call__(self, x: Tensor) -> Tensor:
        self.calls += 1
        value = self.operator(x)
        if value.shape != x.shape:
            raise ValueError(
                f"the operator maps shape {tuple(x.shape)} to {tuple(value.shape)}; it must keep the shape"
            )
        return value


def _history(rows: list[list[Tensor]], iterations: Tensor, names: list[str]) -> History:
    row = torch.arange(len(rows), device=iterations.device)[:, None].minimum(iterations - 1)
    columns = [torch.stack([entry.detach().reshape(-1) for entry in column]) for column in zip(*rows, strict=True)]
    for name, column in zip(names, columns[5:], strict=True):
        if column.shape != row.shape:
            raise ValueError(f"the metric {name!r} must give one value for each of the {len(iterations)} problems")
    change, residual, violation, step, calls, *measured = (column.gather(0, row) for column in columns)
    return History(change, residual, violation, step, calls, dict(zip(names, measured, strict=True)))


def _starts(x0: Tensor, x1: Tensor) -> tuple[Tensor, Tensor]:
    x0, x1 = (x if isinstance(x, Tensor) else torch.as_tensor(x) for x in (x0, x1))
    if x0.shape != x1.shape:
        raise ValueError(f"x0 and x1 differ in shape: {tuple(x0.shape)} and {tuple(x1.shape)}")
    if x0.ndim < 2:
        raise ValueError(
            f"x0 has shape {tuple(x0.shape)}, but its first axis is the batch: for one problem pass x0[None]"
        )
    if x0.is_complex() or x1.is_complex():
        raise ValueError("x0 and x1 must be real: see torch.view_as_real")
    dtype = torch.promote_types(x0.dtype, x1.dtype)
    dtype = dtype if dtype.is_floating_point else torch.get_default_dtype()
    return x0.to(dtype), x1.to(dtype)


def _check_limits(max_iterations: int, tolerance: float, stop: str) -> None:
    if max_iterations < 1:
        raise ValueError(f"max_iterations must be at least 1, got {max_iterations}")
    if not 0 <= tolerance < math.inf:
        raise ValueError(f"tolerance must be finite and not negative, got {tolerance}")
    if stop not in ("residual", "change"):
        raise ValueError(f"stop must be 'residual' or 'change', got {stop!r}")
