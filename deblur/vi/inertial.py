"""Algorithm 3.2: the inertial two-subgradient extragradient method."""

from dataclasses import dataclass

import torch

from .algebra import capped_ratio, chosen, descend, norm
from .parameters import Schedule, paper_alpha, require, term
from .problem import Problem
from .solver import Solver, State, Update


def _paper_phi(n: int) -> float:
    return 20 / (2 * n + 5) ** 2


@dataclass(frozen=True)
class InertialTwoSubgradient(Solver):
    """Algorithm 3.2, which converges to the solution of least norm and needs no Lipschitz constant.

    The theorem asks for δ < √(1 + K²) − K, where ‖Ax‖ ≤ K‖c′(x)‖ on the boundary of C, and for
    αₙ → 0, Σαₙ = ∞, ξₙ/αₙ → 0 and Σφₙ < ∞. Each term's range is checked, but limits cannot be.
    """

    delta: float = 0.4
    theta: float = 0.87
    step: float = 0.93  # λ₁
    alpha: Schedule = paper_alpha
    beta: Schedule | None = None  # (1 − αₙ) / 2
    xi: Schedule | None = None  # αₙ²
    phi: Schedule = _paper_phi

    def __post_init__(self) -> None:
        require("delta", self.delta, 0, 1)
        require("theta", self.theta)
        require("step", self.step)
        self._terms(1)

    def _terms(self, n: int) -> tuple[float, float, float, float]:
        alpha = term("alpha", self.alpha, n, 1)
        beta = (1 - alpha) / 2 if self.beta is None else term("beta", self.beta, n, 1 - alpha)
        xi = alpha**2 if self.xi is None else term("xi", self.xi, n, or_zero=True)
        return alpha, beta, xi, term("phi", self.phi, n, or_zero=True)

    def advance(self, problem: Problem, state: State, n: int) -> Update:
        A, C, step = problem.operator, problem.constraint, state.step
        alpha, beta, xi, phi = self._terms(n)

        theta = capped_ratio(xi, state.change, torch.full_like(step, self.theta))  # Step 1, (3.2)
        w = torch.lerp(state.x, state.previous, -theta)  # Step 2: xₙ + θₙ(xₙ − xₙ₋₁)

        P = C.cut(w)  # Step 3
        Aw = A(w)
        y = P(descend(w, step, Aw))
        Ay = A(y)
        z = P(descend(w, step, Ay))
        # The residual is zero just where wₙ = yₙ, but a tiny step cannot round it to zero.
        residual = P.residual(w, Aw)
        solved = (C._value(y) <= 0) & ((residual == 0) | (norm(Ay) == 0))

        x = ((1 - alpha - beta) * w).add_(z, alpha=beta)  # Step 4
        next_step = capped_ratio(self.delta * norm(w - y), norm(Aw - Ay) + P.bend(y), step + phi)  # Step 5, (3.3)
        return Update(chosen(solved, y, x), residual, next_step, solved=solved)
