"""A metric and a set as they look from another origin."""

from torch import Tensor

from .. import vi
from ..vi.cuts import Cut
from .protocols import Metric


class ShiftedMetric:
    def __init__(self, inner: Metric, origin: Tensor) -> None:
        self._inner, self._origin, self.unit = inner, origin, inner.unit

    def point(self, scene: Tensor) -> Tensor:
        return self._inner.point(scene) - self._origin

    def scene(self, point: Tensor) -> Tensor:
        return self._inner.scene(point + self._origin)

    def lifted(self, gradient: Tensor, point: Tensor) -> Tensor:
        return self._inner.lifted(gradient, point + self._origin)


class ShiftedSet(vi.LevelSet):
    def __init__(self, inner: vi.LevelSet, origin: Tensor) -> None:
        project, self._is_box = inner.project, isinstance(inner, vi.Box)
        super().__init__(
            lambda point: inner.c(point + origin),
            lambda point: inner.gradient(point + origin),
            None if project is None else lambda point: project(point + origin) - origin,
        )

    def cut(self, w: Tensor) -> Cut:
        return self.exact() if self._is_box else super().cut(w)
