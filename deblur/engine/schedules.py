"""How to restore: the solvers' settings, and when they stop."""

from dataclasses import dataclass
from typing import Any

from .. import vi
from .priors.base import Prior

CLOSE_TOLERANCE = 0.005  # in place of the prior's: a user's own problem is solved closely, whether that shows or not
WITHOUT_INERTIA = 0.15  # of the tolerance. With θ near 0.9, Algorithm 3.2's steps add up to several times its residual
# Inertia takes this many iterations to build up, and until then a small step says nothing of what is left.
LEAST_ITERATIONS = 4
MOST_ITERATIONS = 300
LAMP_ITERATIONS = 12
ROUGH_ITERATIONS = 5  # at most, where a kernel's own error, or a grid of half the size, limits the gain


@dataclass(frozen=True)
class Method:
    prior: Prior
    solver: str | vi.Solver = "itsegm"
    constraint: vi.LevelSet | None = None
    iterations: int | None = None
    most_iterations: int = MOST_ITERATIONS
    from_half_size: bool = False  # as in `coarse_to_fine`

    @property
    def is_users_own(self) -> bool:
        """Then every pixel may be tied to every other, in the stored values."""
        return self.constraint is not None or self.prior.is_users_own

    @property
    def is_left_to_us(self) -> bool:
        """Then the best picture is wanted, and not the solution of one particular problem."""
        return self.prior.is_default and not self.is_users_own

    @property
    def tolerance(self) -> float:
        """For a step, in units of the noise."""
        tolerance = CLOSE_TOLERANCE if self.is_users_own else self.prior.tolerance
        has_inertia = self.solver == "itsegm" or isinstance(self.solver, vi.InertialTwoSubgradient)
        return 0 if self.iterations else tolerance if has_inertia else WITHOUT_INERTIA * tolerance


def _alpha(n: int) -> float:
    """Tends to 0 with an infinite sum, as the paper asks, but is too small to dim the picture."""
    return 1e-7 / (n + 1)


def _xi(n: int) -> float:
    """ξₙ/αₙ tends to 0, as the paper asks, but ξₙ is too large to curb the inertia."""
    return 1e9 / n**2


def _itsegm(delta: float, theta: float, step: float) -> vi.Solver:
    return vi.InertialTwoSubgradient(delta, theta, step, alpha=_alpha, beta=0.999, xi=_xi, phi=0.0)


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
# A clipped lamp has far to rise. Elsewhere this much inertia would ring on: five times as long, under little noise.
CLIPPED_ITSEGM = _itsegm(delta=0.9, theta=0.95, step=0.95)
# A step near the longest that is safe hardly damps the stiffest modes, which are a fine ripple on flat parts. The tone
# curve would magnify that in the shadows. An extragradient step damps them best at half that length.
LIGHT_ITSEGM = _itsegm(delta=0.7, theta=0.95, step=0.6)
# `on_points` scales c so that the paper's K is near 1, which bounds δ by √2 − 1.
CONSTRAINED_ITSEGM = _itsegm(delta=0.4, theta=0.8, step=0.5)
NEED_PROJECTION = (vi.ProjectedGradient, vi.Extragradient, vi.SubgradientExtragradient, vi.ShehuIyiola, vi.YangLiu)


def photon_solver(method: Method, done: int) -> vi.Solver:
    """Inertia grows with the iterations that are done, as in Nesterov's method: early on it would overshoot."""
    return _itsegm(0.99, 1 - 2 / (done + 11), 0.9) if method.solver == "itsegm" else solver_for(method)


def lamp_solver(solver: str | vi.Solver) -> vi.Solver:
    return _itsegm(0.99, 0.85, 0.6) if solver == "itsegm" else _looked_up(solver)


def solver_for(method: Method, clipped: bool = False, in_light: bool = False) -> vi.Solver:
    if method.solver == "itsegm" and (clipped or in_light or method.constraint is not None):
        return CONSTRAINED_ITSEGM if method.constraint is not None else LIGHT_ITSEGM if in_light else CLIPPED_ITSEGM
    return _looked_up(method.solver)


def _looked_up(solver: str | vi.Solver) -> vi.Solver:
    return SOLVERS[solver] if isinstance(solver, str) else solver


def stopping(method: Method) -> dict[str, Any]:
    """The one rule: stop once a step, which is the residual with its inertia, is small beside the noise."""
    counts = {"min_iterations": LEAST_ITERATIONS, "max_iterations": method.iterations or method.most_iterations}
    return counts | {"tolerance": method.tolerance, "stop": "change"}
