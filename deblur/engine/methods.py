"""How to restore: the solvers' settings, and when they stop."""

from dataclasses import dataclass
from typing import Any

from .. import vi

USUAL_ITERATIONS = 20
SMALL = 110**2  # pixels


@dataclass(frozen=True)
class Method:
    prior: str = "tv"
    solver: str | vi.Solver = "itsegm"
    constraint: vi.LevelSet | None = None
    iterations: int | None = None
    paced_by: int | None = None  # the count of another tile of the same picture


def _alpha(n: int) -> float:
    """Tends to 0 with an infinite sum, as the paper asks, but is too small to dim the picture."""
    return 1e-5 / (n + 1)


def _xi(n: int) -> float:
    return 1e3 / n**2


def _phi(n: int) -> float:
    return 0.05 / n**2


def _faint_alpha(n: int) -> float:
    """Counts are not centred, so a pull towards zero would cost light."""
    return 1e-7 / (n + 1)


def _ample_xi(n: int) -> float:
    return 1e9 / n**2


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
LAMP_ITSEGM = _itsegm(delta=0.9, theta=0.95, step=0.95)
# `on_points` scales c so that the paper's K is near 1, which bounds δ by √2 − 1.
CONSTRAINED_ITSEGM = _itsegm(delta=0.4, theta=0.8, step=0.5)
NEED_PROJECTION = (vi.ProjectedGradient, vi.Extragradient, vi.SubgradientExtragradient, vi.ShehuIyiola, vi.YangLiu)


def photon_solver(method: Method, done: int) -> vi.Solver:
    """Inertia grows with the iterations that are done, as in Nesterov's method: early on it would overshoot."""
    if method.solver != "itsegm":
        return solver_for(method)
    return vi.InertialTwoSubgradient(
        0.99, 1 - 2 / (done + 8), 0.7, alpha=_faint_alpha, beta=0.999, xi=_ample_xi, phi=0.0
    )


def solver_for(method: Method, clipped: bool = False) -> vi.Solver:
    if method.solver == "itsegm" and (clipped or method.constraint is not None):
        return LAMP_ITSEGM if method.constraint is None else CONSTRAINED_ITSEGM
    return SOLVERS[method.solver] if isinstance(method.solver, str) else method.solver


def stopping(method: Method, clipped: bool, pixels: int) -> dict[str, Any]:
    """Tolerances are in units of the picture's noise."""
    least = 4 if pixels < SMALL else 1  # a small picture is mostly border, which the first guess held still
    if (
        clipped
        and method.iterations is None
        and (method.solver, method.prior, method.constraint) == ("itsegm", "tv", None)
    ):
        # A lamp may be many times brighter than white, and takes long to rise that far.
        return {"min_iterations": method.paced_by or least, "max_iterations": 150, "tolerance": 0.2, "stop": "change"}
    if count := method.iterations or method.paced_by:
        return {"max_iterations": count, "tolerance": 0}
    if method.constraint is not None:
        return {"max_iterations": 300, "tolerance": 0.01}
    if method.prior == "none":  # stopping early is all that holds the noise back
        return {"max_iterations": 4 if method.solver == "itsegm" else 12, "tolerance": 0}
    if method.solver == "itsegm":
        return {"min_iterations": least, "max_iterations": USUAL_ITERATIONS, "tolerance": 0.17, "stop": "change"}
    return {"min_iterations": 10, "max_iterations": 100, "tolerance": 0.03}
