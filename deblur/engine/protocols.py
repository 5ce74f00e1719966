"""The four parts of a restoration. Each takes plain tensors (B, C, ...), and knows nothing of the others."""

from typing import Protocol

from torch import Tensor


class Operator(Protocol):
    """The paper's D: one kernel, a field, or a user's own."""

    def A(self, scene: Tensor) -> Tensor: ...

    def A_adjoint(self, data: Tensor) -> Tensor: ...


class Fidelity(Protocol):
    """How far Ax is from the data, under weights for each pixel."""

    def gradient(self, predicted: Tensor) -> Tensor:
        """In Ax."""


class Prior(Protocol):
    """A convex R. Each also offers its curvature, in the form that its metric takes."""

    def gradient(self, scene: Tensor) -> Tensor: ...


class Metric(Protocol):
    """The solver takes plain inner products of points. This makes them the preconditioned product of scenes."""

    unit: float  # the length of a step that is as large as the noise

    def point(self, scene: Tensor) -> Tensor: ...

    def scene(self, point: Tensor) -> Tensor: ...

    def lifted(self, gradient: Tensor, point: Tensor) -> Tensor:
        """A gradient in the scene, as one in the point."""
