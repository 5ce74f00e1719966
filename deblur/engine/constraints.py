"""A user's constraint on the picture, carried over to the points that the solver sees."""

import torch
from torch import Tensor

from .. import vi
from ..tensors.units import Units
from ..vi.algebra import norm, per_problem
from .canvas import Canvas
from .metrics import FourierMetric

NEWTON_STEPS = 20


def on_points(
    constraint: vi.LevelSet, metric: FourierMetric, canvas: Canvas, units: Units, start: Tensor, project: bool
) -> vi.LevelSet:
    def picture(point: Tensor) -> Tensor:
        return units.apply(canvas.crop(metric.scene(point)))

    def c(point: Tensor) -> Tensor:
        return constraint._value(picture(point)).flatten()

    def gradient(point: Tensor) -> Tensor:
        return metric.transposed(canvas.embed(constraint.gradient(picture(point)) * units.scale))

    def projection(point: Tensor) -> Tensor:
        before = picture(point)
        shift = canvas.embed((constraint.exact()(before) - before) / units.scale)
        return point + metric.point(shift)

    # Scaling c leaves the set as it is, but (3.3) compares c′ with A. Scale it by its Lagrange multiplier,
    # of which one Newton step from the start gives an estimate.
    slope = norm(gradient(start)).detach().flatten()
    sloped = slope > 0
    slope = torch.where(sloped, slope, 1)
    multiplier = torch.where(sloped, (c(start).detach() / slope).clamp_min(0.01) / slope, 1e-6)
    return vi.LevelSet(
        lambda point: multiplier * c(point),
        lambda point: per_problem(multiplier, point) * gradient(point),
        projection if project else None,
    )


def meet(constraint: vi.LevelSet, picture: Tensor) -> Tensor:
    """Close the last gap: the iterates of a subgradient method reach the set only in the limit."""
    if constraint.project is not None:
        return constraint.project(picture)
    for _ in range(NEWTON_STEPS):
        picture = constraint.cut(picture)(picture)
    return picture
