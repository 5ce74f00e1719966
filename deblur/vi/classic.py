"""Algorithms 1.1 to 1.4, whose fixed step must suit the operator's Lipschitz constant L."""

from dataclasses import dataclass

from torch import Tensor

from .algebra import Map, descend, half_space_projection
from .cuts import Cut
from .parameters import require
from .problem import Problem
from .solver import Solver, State, Update


@dataclass(frozen=True)
class _FixedStep(Solver):
    step: float

    def __post_init__(self) -> None:
        require("step", self.step)


class ProjectedGradient(_FixedStep):
    """Algorithm 1.1. It needs A to be α-strongly monotone, and step < 2α/L²."""

    def advance(self, problem: Problem, state: State, n: int) -> Update:
        P, x = problem.constraint.exact(), state.x
        Ax = problem.operator(x)
        return Update(P(descend(x, state.step, Ax)), P.residual(x, Ax))  # (1.2)


class Extragradient(_FixedStep):
    """Algorithm 1.2 (Korpelevich), for step < 1/L."""

    def advance(self, problem: Problem, state: State, n: int) -> Update:
        return extragradient(problem.operator, problem.constraint.exact(), state.x, state.step)  # (1.3)


class SubgradientExtragradient(_FixedStep):
    """Algorithm 1.3 (Censor, Gibali and Reich), for step < 1/L."""

    def advance(self, problem: Problem, state: State, n: int) -> Update:
        A, P, x, step = problem.operator, problem.constraint.exact(), state.x, state.step
        Ax = A(x)
        u = descend(x, step, Ax)
        y = P(u)
        P_T = half_space_projection(u - y, y)
        return Update(P_T(descend(x, step, A(y))), P.residual(x, Ax))  # (1.4)


class TwoSubgradient(_FixedStep):
    """Algorithm 1.4 (Censor, Gibali and Reich). The paper leaves wₙ undefined in Cₙ: it is read as xₙ."""

    def advance(self, problem: Problem, state: State, n: int) -> Update:
        return extragradient(problem.operator, problem.constraint.cut(state.x), state.x, state.step)  # (1.5)


def extragradient(A: Map, P: Cut, x: Tensor, step: Tensor) -> Update:
    Ax = A(x)
    y = P(descend(x, step, Ax))
    return Update(P(descend(x, step, A(y))), P.residual(x, Ax))
