"""The user's keywords, once they are checked. Nothing rewrites them with what was estimated."""

from dataclasses import dataclass

from torch import Tensor

from .. import vi
from ..tensors.varying import PlacedGrid
from .model import Model
from .priors.base import PriorChoice

Region = tuple[int, int, int, int]  # x, y, width and height


@dataclass(frozen=True)
class Options:
    """None stands for "find out". Numbers for each picture are (B, 1, 1, ...)."""

    prior: PriorChoice
    solver: str | vi.Solver = "itsegm"
    constraint: vi.LevelSet | None = None
    iterations: int | None = None
    noise: Tensor | None = None
    strength: Tensor | None = None
    amount: float = 1.0
    reference: Tensor | None = None
    # These bear on the plan.
    kernel: Tensor | None = None  # in the shape that it came in; of a field, the middle one
    field: PlacedGrid | None = None
    sought: str = "auto"  # without a kernel, what to look for
    fidelity: str | None = None  # "poisson", if the user says that the pixels are counts
    linear: bool | None = None
    region: Region | None = None
    exact: bool = False

    @property
    def is_users_own(self) -> bool:
        """Then every pixel may be tied to every other, in the stored values."""
        return self.constraint is not None or self.prior.is_users_own

    @property
    def is_left_to_us(self) -> bool:
        """Then the best picture is wanted, and not the solution of one particular problem."""
        return self.prior.is_default and not self.is_users_own

    def applied_to(self, model: Model) -> Model:
        """What was found gives way to what is asked for, so that one plan serves any prior and noise level."""
        counts = self.prior.takes_photons and self.noise is None and self.constraint is None
        is_open = {"l2": True, "log": self.is_left_to_us, "poisson": counts}[model.fidelity]
        prior = model.prior if self.prior.is_default and is_open else self.prior.name
        return model._replace(fidelity=model.fidelity if is_open else "l2", prior=prior)
