"""What the engine asks of a prior. A new one is a subclass in a file of its own, and a line in `accept.PRIORS`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

from torch import Tensor

from ..canvas import Canvas
from ..model import Formation, Observation, Photons, Statistics


class Regulariser(NamedTuple):
    """A convex R for one batch of pictures. RGB scenes are in the opponent planes of `tensors.colour`."""

    slope: Callable[[Tensor], Tensor] | None  # times `weight`, this is ∇R
    weight: Tensor
    curvature: Tensor  # a spectrum near R's Hessian at its stiffest, to precondition with
    first_penalty: Tensor  # the spectrum of the Wiener filter that gives the first guess
    stiffness: Tensor | None = None  # (B, 3, 1, ...): a factor on all of these for each plane


class Prior:
    name: str
    tolerance = 0.13  # a step of this many sigmas of the noise no longer shows
    counts_photons = False  # it measures photon noise itself, and takes no other
    is_default = False  # the examination may put a better one in its place
    is_users_own = False  # it sees whole pictures in their stored values, and its minimum is wanted exactly
    is_smooth = True  # the scene is no set of points
    photon_iterations: int | None = None  # where they differ from the usual

    def check(self, has_solver: bool, noise: object, volume: bool) -> None:
        """Raises a ValueError for options that it cannot take. `has_solver`: a solver or a constraint was chosen."""

    def for_photons(self, photons: Photons, canvas: Canvas) -> Photons:
        return photons


class ConvexPrior(Prior, ABC):
    """One that makes a monotone variational inequality."""

    @abstractmethod
    def regulariser(self, observation: Observation, found: Statistics, canvas: Canvas) -> Regulariser: ...


class StagedPrior(Prior, ABC):
    """One that brings its own iteration."""

    @abstractmethod
    def stages(self, formation: Formation, canvas: Canvas, noise: Tensor, noise_colour: Tensor) -> Iterator[Tensor]: ...
