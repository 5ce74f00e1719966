"""What the engine asks of a prior. A new one is a subclass in a file of its own, and a line in `named.py`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from ...tensors.colour import to_opponent, to_rgb
from ..canvas import Canvas
from ..model import Photons, Piece, Statistics


class Regulariser(NamedTuple):
    """A `Prior` for one batch of pictures. RGB scenes are in the opponent planes of `tensors.colour`."""

    slope: Callable[[Tensor], Tensor] | None  # times `weight`, this is ∇R
    weight: Tensor
    curvature: Tensor  # a spectrum near R's Hessian at its stiffest, to precondition with
    first_penalty: Tensor  # the spectrum of the Wiener filter that gives the first guess
    stiffness: Tensor | None = None  # (B, 3, 1, ...): a factor on all of these for each plane

    def gradient(self, scene: Tensor) -> Tensor:
        if self.slope is None:
            return torch.zeros_like(scene)
        return to_rgb(
            self.slope(to_opponent(scene)) * (self.weight * (1 if self.stiffness is None else self.stiffness))
        )


class PriorChoice:
    """What `prior=` stands for. It is fitted to each batch of pictures."""

    name: str
    schedule: str | None = None  # these three, where it needs its own
    tolerance: float | None = None
    most_iterations: int | None = None
    takes_photons = True
    counts_photons = False  # it measures photon noise itself, and takes no other
    is_default = False  # the examination may put a better one in its place
    is_users_own = False  # it sees whole pictures in their stored values, so it takes no tiles and no tone curve
    is_smooth = True  # the scene is no set of points
    photon_iterations: int | None = None  # where they differ from the usual

    def check(self, has_solver: bool, noise: object, volume: bool) -> None:
        """Raises a ValueError for options that it cannot take. `has_solver`: a solver or a constraint was chosen."""

    def for_photons(self, photons: Photons, canvas: Canvas) -> Photons:
        return photons


class ConvexPrior(PriorChoice, ABC):
    """One that makes a monotone variational inequality."""

    @abstractmethod
    def regulariser(self, piece: Piece, found: Statistics, canvas: Canvas) -> Regulariser: ...


class StagedPrior(PriorChoice, ABC):
    """One that brings its own iteration."""

    @abstractmethod
    def stages(self, piece: Piece, canvas: Canvas, noise: Tensor, noise_colour: Tensor) -> Iterator[Tensor]: ...
