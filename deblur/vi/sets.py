"""Closed convex sets, each written as C = {x : c(x) ≤ 0}."""

import math

import torch
from torch import Tensor

from .algebra import Map, capped_ratio, dot, half_space_projection, norm, per_problem
from .cuts import Cut, Joint, NoCut, Tangent


class LevelSet:
    """{x : c(x) ≤ 0} for a convex `c` that gives one value for each problem of the batch.

    `gradient` is c′, by autograd unless given. `project` is the exact projection, where one is known.
    """

    def __init__(self, c: Map, gradient: Map | None = None, project: Map | None = None) -> None:
        self.c = c
        self.gradient = gradient or self._autograd
        self.project = project

    def _autograd(self, x: Tensor) -> Tensor:
        gradient: Tensor = torch.func.grad(lambda point: self.c(point).sum())(x)
        return gradient

    def _value(self, x: Tensor) -> Tensor:
        value = self.c(x)
        if value.numel() != x.shape[0]:
            raise ValueError(f"c must give one value for each of the {len(x)} problems, got shape {tuple(value.shape)}")
        return per_problem(value, x)

    def cut(self, w: Tensor) -> Cut:
        """The projection onto Cₙ, the half-space that holds C and comes from linearising c at `w`."""
        return Tangent(w, self._value(w), self.gradient)

    def exact(self) -> Cut:
        """The projection onto C."""
        if self.project is None:
            raise ValueError(
                "this method needs the exact projection, and the set has none: "
                "give LevelSet(c, project=...), or use a two-subgradient method"
            )
        return Cut(self.project)


class WholeSpace(LevelSet):
    """No constraint."""

    def __init__(self) -> None:
        super().__init__(_minus_one, torch.zeros_like, NoCut())

    def cut(self, w: Tensor) -> Cut:
        return NoCut()

    def exact(self) -> Cut:
        return NoCut()


class Ball(LevelSet):
    """‖x − center‖ ≤ radius, with c(x) = ‖x − center‖² − radius²."""

    def __init__(self, radius: float = 1.0, center: Tensor | float = 0.0) -> None:
        if not 0 < radius < math.inf:
            raise ValueError(f"radius must be positive and finite, got {radius}")
        super().__init__(self._c, self._gradient, self._project)
        self._radius, self._center = radius, center

    def _offset(self, x: Tensor) -> Tensor:
        return x - _like(self._center, x)

    def _c(self, x: Tensor) -> Tensor:
        return self._offset(x).square().flatten(1).sum(1) - self._radius**2

    def _gradient(self, x: Tensor) -> Tensor:
        return 2 * self._offset(x)

    def _project(self, x: Tensor) -> Tensor:
        offset = self._offset(x)
        return _like(self._center, x) + offset * capped_ratio(self._radius, norm(offset), 1.0)


class HalfSpace(LevelSet):
    """⟨normal, x⟩ ≤ offset."""

    def __init__(self, normal: Tensor, offset: float = 0.0) -> None:
        if not _tensor(normal).any():
            raise ValueError("normal must not be zero")
        super().__init__(self._c, self._gradient, self._project)
        self._normal, self._offset = normal, offset

    def _c(self, x: Tensor) -> Tensor:
        return dot(self._gradient(x), x).flatten() - self._offset

    def _gradient(self, x: Tensor) -> Tensor:
        return _like(self._normal, x).expand_as(x)

    def _project(self, x: Tensor) -> Tensor:
        return half_space_projection(self._gradient(x), x, self._value(x))(x)


class Box(LevelSet):
    """lower ≤ x ≤ upper in every entry, with c the distance to the box.

    No smooth c describes a corner, so each bound is linearised by itself, which gives the box as its own cut.
    """

    def __init__(self, lower: Tensor | float = -math.inf, upper: Tensor | float = math.inf) -> None:
        only_a_floor = (
            isinstance(lower, Tensor) and isinstance(upper, float) and upper == math.inf
        )  # nothing to read back
        if not only_a_floor and not (_tensor(lower) <= _tensor(upper)).all():
            raise ValueError("lower must not exceed upper")
        super().__init__(self._c, project=self._project)
        self._lower, self._upper = lower, upper

    def _c(self, x: Tensor) -> Tensor:
        return norm(x - self._project(x)).flatten()

    def _project(self, x: Tensor) -> Tensor:
        return x.clamp(_like(self._lower, x), _like(self._upper, x))

    def cut(self, w: Tensor) -> Cut:
        return self.exact()


class Intersection(LevelSet):
    """The points that lie in all of `sets`, with c the largest of theirs. Its cut is the intersection of theirs."""

    def __init__(self, *sets: LevelSet) -> None:
        if not sets:
            raise ValueError("an Intersection needs at least one set")
        self._sets = sets
        super().__init__(self._c, self._gradient, self.exact() if all(one.project for one in sets) else None)

    def _values(self, x: Tensor) -> Tensor:
        return torch.stack([one._value(x) for one in self._sets])

    def _c(self, x: Tensor) -> Tensor:
        return self._values(x).amax(0).flatten()

    def _gradient(self, x: Tensor) -> Tensor:
        gradients = torch.stack([one.gradient(x) for one in self._sets])
        return gradients.take_along_dim(self._values(x).argmax(0, keepdim=True), 0)[0]

    def cut(self, w: Tensor) -> Cut:
        return Joint([one.cut(w) for one in self._sets])

    def exact(self) -> Cut:
        return Joint([one.exact() for one in self._sets])


def _tensor(value: Tensor | float) -> Tensor:
    """`torch.as_tensor` would move a tensor to the default device."""
    return value if isinstance(value, Tensor) else torch.as_tensor(value, device="cpu")


def _like(value: Tensor | float, x: Tensor) -> Tensor:
    """A number is filled in on the device, since a copy from the host would wait for it."""
    return (
        x.new_full((), value)
        if isinstance(value, (int, float))
        else torch.as_tensor(value, dtype=x.dtype, device=x.device)
    )


def _minus_one(x: Tensor) -> Tensor:
    return x.new_full(x.shape[:1], -1.0)
