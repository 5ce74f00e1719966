"""Algorithms 7.1 to 7.4, with which the paper compares its own."""

from dataclasses import dataclass

import torch
from torch import Tensor

from .algebra import Map, capped_ratio, descend, half_space_projection, norm
from .classic import extragradient
from .parameters import Schedule, paper_alpha, require, term
from .problem import Problem
from .solver import Solver, State, Update


def _paper_rho(n: int) -> float:
    return n / (4 * n + 1)


def _third(x: Tensor) -> Tensor:
    return x / 3


@dataclass(frozen=True)
class CaoGuo(Solver):
    """Algorithm 7.1: the two-subgradient method with inertia ρₙ < 1/3 and a fixed step τ."""

    step: float = 0.0018  # τ
    rho: Schedule = _paper_rho

    def __post_init__(self) -> None:
        require("step", self.step)
        self._rho(1)

    def _rho(self, n: int) -> float:
        return term("rho", self.rho, n, 1 / 3, or_zero=True)

    def advance(self, problem: Problem, state: State, n: int) -> Update:
        w = state.x + self._rho(n) * (state.x - state.previous)  # Step 1
        return extragradient(problem.operator, problem.constraint.cut(w), w, state.step)  # Step 2


@dataclass(frozen=True)
class MaWang(Solver):
    """Algorithm 7.2, with x₋₁ = x0 and y₋₁ = x₀ = x1. The undefined wₙ in Cₙ is read as xₙ."""

    step: float = 0.0018  # λ₋₁
    phi: float = 0.6
    mu: float = 0.8

    def __post_init__(self) -> None:
        require("step", self.step)
        require("phi", self.phi, 0, 1)
        require("mu", self.mu, 0, 1)

    def _next_step(self, step: Tensor, p: Tensor, difference: Tensor) -> Tensor:
        return torch.where(step * norm(difference) <= self.phi * norm(p), step, self.mu * step)  # Step 1

    def init(self, problem: Problem, x0: Tensor, x1: Tensor) -> State:
        state, A = super().init(problem, x0, x1), problem.operator
        return state._replace(step=self._next_step(state.step, x0 - x1, A(x0) - A(x1)))

    def advance(self, problem: Problem, state: State, n: int) -> Update:
        A, x, step = problem.operator, state.x, state.step
        P = problem.constraint.cut(x)
        Ax = A(x)
        y = P(descend(x, step, Ax))  # Step 2
        difference = A(y) - Ax
        return Update(P(descend(y, step, difference)), P.residual(x, Ax), self._next_step(step, x - y, difference))


@dataclass(frozen=True)
class _Viscous(Solver):
    """xₙ₊₁ = αₙ f(xₙ) + (1 − αₙ) zₙ, for a contraction f."""

    mu: float = 0.8
    alpha: Schedule = paper_alpha
    contraction: Map = _third

    def __post_init__(self) -> None:
        require("mu", self.mu, 0, 1)
        term("alpha", self.alpha, 1, 1)
        if not callable(self.contraction):
            raise ValueError(f"contraction must be a function of x, got {self.contraction!r}")

    def _blend(self, x: Tensor, z: Tensor, n: int) -> Tensor:
        alpha = term("alpha", self.alpha, n, 1)
        return alpha * self.contraction(x) + (1 - alpha) * z


@dataclass(frozen=True)
class ShehuIyiola(_Viscous):
    """Algorithm 7.3. Its line search tries 1, shrink, shrink², ... and reads a value back to the host each time."""

    shrink: float = 0.018  # l
    step = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require("shrink", self.shrink, 0, 1)

    def advance(self, problem: Problem, state: State, n: int) -> Update:
        A, P, x = problem.operator, problem.constraint.exact(), state.x
        Ax = A(x)
        step, idle_calls = torch.ones_like(state.step), torch.zeros_like(state.step, dtype=torch.long)
        while True:  # Step 1
            u = descend(x, step, Ax)
            y = P(u)
            Ay = A(y)
            # A trial point may overflow where a shorter step would not. A step of 0 ends any search.
            accepted = (step * norm(Ax - Ay) <= self.mu * norm(x - y)) | ~norm(Ax).isfinite()
            accepted = accepted | (step < torch.finfo(step.dtype).tiny)
            if accepted.all():
                break
            step, idle_calls = torch.where(accepted, step, self.shrink * step), idle_calls + accepted
        z = half_space_projection(u - y, y)(descend(x, step, Ay))  # Step 2
        return Update(self._blend(x, z, n), P.residual(x, Ax), searched_step=step, idle_calls=idle_calls)  # Step 3


@dataclass(frozen=True)
class YangLiu(_Viscous):
    """Algorithm 7.4: Tseng's step, with a step size that only shrinks."""

    step: float = 0.93  # λ₁

    def __post_init__(self) -> None:
        super().__post_init__()
        require("step", self.step)

    def advance(self, problem: Problem, state: State, n: int) -> Update:
        A, P, x, step = problem.operator, problem.constraint.exact(), state.x, state.step
        Ax = A(x)
        y = P(descend(x, step, Ax))  # Step 1
        residual = P.residual(x, Ax)
        solved = residual == 0  # xₙ = yₙ
        difference = Ax - A(y)
        z = y + step * difference  # Step 2
        next_step = capped_ratio(self.mu * norm(x - y), norm(difference), step)
        return Update(torch.where(solved, x, self._blend(x, z, n)), residual, next_step, solved=solved)
