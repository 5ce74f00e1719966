"""What a solve returns."""

from dataclasses import dataclass
from enum import StrEnum

from torch import Tensor


class Status(StrEnum):
    """Why a problem stopped. A member equals its text, as in `status == "converged"`."""

    MAX_ITERATIONS = "max_iterations"
    CONVERGED = "converged"  # residual and change are within the tolerance, or the method proved a solution
    SMALL_CHANGE = "small_change"  # the paper's rule, which does not mean that a solution is near
    DIVERGED = "diverged"  # NaN, overflow or runaway growth
    CALLBACK = "callback"


STATUSES = tuple(Status)


@dataclass(frozen=True)
class History:
    """Tensors of shape (iterations, B). Once a problem has stopped, its last row repeats."""

    change: Tensor  # ‖xₙ₊₁ − xₙ‖
    residual: Tensor  # ‖p − P(p − Ap)‖ at the point p from which iteration n stepped
    violation: Tensor  # max(c(xₙ₊₁), 0)
    step_size: Tensor  # λₙ
    operator_calls: Tensor  # so far
    metrics: dict[str, Tensor]  # the caller's own, at xₙ₊₁


@dataclass(frozen=True)
class Solution:
    """`x` is a solution only where `converged`. A diverged problem keeps its last finite iterate."""

    x: Tensor
    iterations: Tensor
    history: History
    _codes: Tensor  # indices into STATUSES, left on the device until they are asked for

    @property
    def status(self) -> list[Status]:
        return [STATUSES[code] for code in self._codes.tolist()]

    @property
    def converged(self) -> Tensor:
        return self._codes == STATUSES.index(Status.CONVERGED)

    @property
    def diverged(self) -> Tensor:
        return self._codes == STATUSES.index(Status.DIVERGED)
