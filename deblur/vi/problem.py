"""A variational inequality."""

from .algebra import Map
from .sets import LevelSet, WholeSpace


class Problem:
    """VI(C, A). `operator` is A: it maps a batch of points to a batch of the same shape, each by itself."""

    def __init__(self, operator: Map, constraint: LevelSet | None = None) -> None:
        if constraint is not None and not isinstance(constraint, LevelSet):
            raise TypeError(f"constraint must be a vi.LevelSet, got {type(constraint).__name__}")
        self.operator = operator
        self.constraint = constraint or WholeSpace()
