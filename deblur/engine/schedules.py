"""Which solver runs, with which parameters, and when it stops."""

from dataclasses import replace
from typing import Literal, NamedTuple

from .. import vi
from .model import Model
from .options import Options

CLOSE_TOLERANCE = 0.005  # a user's own problem is solved closely, whether that shows or not
WITHOUT_INERTIA = 0.15  # of the tolerance. With θ near 0.9, Algorithm 3.2's steps add up to several times its residual
FEW_ITERATIONS = 5  # at most, where a kernel's own error, or a grid of half the size, limits the gain


class Schedule(NamedTuple):
    solver: vi.Solver
    most: int = 300
    tolerance: float = 0.13  # a step of this many sigmas of the noise no longer shows; 0 runs the whole count
    least: int = 4  # inertia takes this long to build up, and until then a small step says nothing of what is left
    run: int | None = None  # iterations between renewals of the metric and the weights
    warm_up: int | None = None  # with one, θ = 1 − 2 / (done + warm_up), as in Nesterov's method
    stop: Literal["change", "residual"] = "change"  # as in `vi.Solver.solve`
    is_anchored: bool = False  # the solver's αₙ may pull toward zero, so zero must stand for the first guess
    is_checkpointed: bool = True  # not where the operator itself calls torch.func, which cannot run in a checkpoint

    def projects(self, options: Options) -> bool:
        """Whether the solver takes a constraint's own projection."""
        return options.constraint is not None and isinstance(self.solver, NEED_PROJECTION)

    def solver_after(self, done: int) -> vi.Solver:
        if self.warm_up is None or not isinstance(self.solver, vi.InertialTwoSubgradient):
            return self.solver
        return replace(self.solver, theta=1 - 2 / (done + self.warm_up))


def _alpha(n: int) -> float:
    """The presets do without the paper's pull toward zero, which would dim the picture. But αₙ may not be 0."""
    return 1e-7 / (n + 1)


def _itsegm(delta: float, theta: float, step: float) -> vi.Solver:
    """Without that pull there is nothing for ξₙ to protect, so it never curbs the inertia: θₙ = θ."""
    return vi.InertialTwoSubgradient(delta, theta, step, alpha=_alpha, beta=0.999, xi=1e9, phi=0.0)


SCHEDULES = {
    "l2": Schedule(_itsegm(delta=0.9, theta=0.9, step=0.95)),
    # A clipped highlight has far to rise. Elsewhere this much inertia would ring on, five times as long.
    "clipped": Schedule(_itsegm(delta=0.9, theta=0.95, step=0.95)),
    # A step near the longest that is safe hardly damps the stiffest modes, which are a fine ripple on flat parts. The
    # tone curve would magnify that in the shadows. An extragradient step damps them best at half that length.
    "light": Schedule(_itsegm(delta=0.7, theta=0.95, step=0.6)),
    # A step also turns small where a kink has shortened it, so here the residual must be small too.
    "penalty": Schedule(
        _itsegm(delta=0.9, theta=0.9, step=0.95), tolerance=CLOSE_TOLERANCE, stop="residual", is_checkpointed=False
    ),
    "l1": Schedule(_itsegm(delta=0.99, theta=0.8, step=0.9), most=200, tolerance=0, run=10, warm_up=11),
    "general": Schedule(_itsegm(delta=0.9, theta=0.9, step=0.9), most=200, tolerance=0.01, least=76, run=15),
    "log": Schedule(_itsegm(delta=0.99, theta=0.85, step=0.6), most=12, tolerance=0),
    "lamps": Schedule(_itsegm(delta=0.99, theta=0.95, step=0.6), most=40, tolerance=0),
    "poisson": Schedule(_itsegm(delta=0.99, theta=0.8, step=0.9), most=49, tolerance=0, run=7, warm_up=11),
}
# `on_points` scales c so that the paper's K is near 1, which bounds δ by √2 − 1.
CONSTRAINED = _itsegm(delta=0.4, theta=0.8, step=0.5)
# The metrics hold the Lipschitz constant near 1, whatever the picture.
RIVALS = {
    "gm": vi.ProjectedGradient(1.0),
    "egm": vi.Extragradient(0.55),
    "segm": vi.SubgradientExtragradient(0.55),
    "tsegm": vi.TwoSubgradient(0.55),
    "cao-guo": vi.CaoGuo(0.45, rho=0.3),
    "ma-wang": vi.MaWang(0.6, phi=0.9),
    "shehu-iyiola": vi.ShehuIyiola(mu=0.9, alpha=_alpha, shrink=0.5),
    "yang-liu": vi.YangLiu(mu=0.9, alpha=_alpha, step=0.6),
}
NEED_PROJECTION = (vi.ProjectedGradient, vi.Extragradient, vi.SubgradientExtragradient, vi.ShehuIyiola, vi.YangLiu)


def schedule_for(model: Model, options: Options, name: str | None = None) -> Schedule:
    """`name` is that of the usual one, where the model does not tell it."""
    name, prior = name or model.fidelity, options.prior
    if name == "l2":
        name = "light" if model.tone is not None else "clipped" if model.clipping is not None else name
    schedule = SCHEDULES[prior.schedule or name]
    if model.fidelity == "poisson":
        schedule = schedule._replace(most=prior.photon_iterations or schedule.most)
    elif schedule.tolerance:
        most = model.most_iterations or (None if schedule.run else prior.most_iterations) or schedule.most
        schedule = schedule._replace(most=most, tolerance=prior.tolerance or schedule.tolerance)
        if options.constraint is not None:
            schedule = schedule._replace(solver=CONSTRAINED, tolerance=CLOSE_TOLERANCE, is_checkpointed=False)

    solver = RIVALS.get(options.solver) if isinstance(options.solver, str) else options.solver
    if solver is not None:
        share = 1 if isinstance(solver, vi.InertialTwoSubgradient) else WITHOUT_INERTIA
        schedule = schedule._replace(solver=solver, tolerance=share * schedule.tolerance, warm_up=None)
        schedule = schedule._replace(is_anchored=solver is options.solver)
    return schedule._replace(most=options.iterations, tolerance=0) if options.iterations else schedule
