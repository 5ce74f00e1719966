"""Sets that hold C and are easy to project onto: the paper's Cₙ, or C itself."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .algebra import Map, half_space_projection, norm

DYKSTRA_SWEEPS = 1000


class Cut:
    """Call it to project."""

    def __init__(self, project: Map) -> None:
        self._project = project

    def __call__(self, u: Tensor) -> Tensor:
        return self._project(u)

    def residual(self, x: Tensor, Ax: Tensor) -> Tensor:
        """‖x − P(x − Ax)‖, which is zero just where x is a solution, whatever step a method takes."""
        return norm(x - self(x - Ax))

    def bend(self, y: Tensor) -> Tensor | float:
        """‖c′(w) − c′(y)‖ of (3.3), where w is the point at which the cut was made."""
        return 0.0


class NoCut(Cut):
    def __init__(self) -> None:
        super().__init__(lambda u: u)

    def residual(self, x: Tensor, Ax: Tensor) -> Tensor:
        return norm(Ax)


class Tangent(Cut):
    """{u : c(w) + ⟨c′(w), u − w⟩ ≤ 0}."""

    def __init__(self, w: Tensor, value: Tensor, gradient: Map) -> None:
        self._gradient, self._normal = gradient, gradient(w)
        super().__init__(half_space_projection(self._normal, w, value))

    def bend(self, y: Tensor) -> Tensor:
        return norm(self._normal - self._gradient(y))


class Joint(Cut):
    """The intersection of several cuts, projected onto by Dykstra's method."""

    def __init__(self, cuts: Sequence[Cut]) -> None:
        super().__init__(self._dykstra)
        self._cuts = cuts

    def _dykstra(self, u: Tensor) -> Tensor:
        corrections = [torch.zeros_like(u) for _ in self._cuts]
        rounding = 8 * torch.finfo(u.dtype).eps * norm(u)
        for _ in range(DYKSTRA_SWEEPS):
            travel = torch.zeros_like(rounding)
            for index, cut in enumerate(self._cuts):
                shifted = u + corrections[index]
                projected = cut(shifted)
                travel = travel + norm(projected - u)
                u, corrections[index] = projected, shifted - projected
            if not (travel > rounding).any():
                break
        return u

    def residual(self, x: Tensor, Ax: Tensor) -> Tensor:
        # The distances keep sets that do not meet from passing as solved.
        return sum((norm(x - cut(x)) for cut in self._cuts), super().residual(x, Ax))

    def bend(self, y: Tensor) -> Tensor | float:
        return sum(cut.bend(y) for cut in self._cuts)
