"""A user's own convex penalty: ½‖Dx − v‖² + strength · penalty(x), in the picture's units."""

from collections.abc import Callable

import torch
from torch import Tensor

from ...tensors import arrays, fourier
from ...tensors.colour import to_opponent, to_rgb
from ...tensors.filters import picture_axes, spatial
from ..canvas import Canvas
from ..model import Piece, Statistics
from ..probing import white_grain
from .base import ConvexPrior, Regulariser
from .tv import TotalVariation

Penalty = Callable[[Tensor], Tensor]
BANDS = 12  # of frequencies, in each of which the curvature is measured


class UsersPenalty(ConvexPrior):
    name = "own"
    is_users_own, takes_photons, schedule = True, False, "penalty"

    def __init__(self, penalty: Penalty) -> None:
        self._penalty = penalty

    def check(self, has_solver: bool, noise: object, volume: bool) -> None:
        if isinstance(noise, str):
            raise ValueError("a penalty of your own goes with Gaussian noise, not with photon noise")

    def regulariser(self, piece: Piece, found: Statistics, canvas: Canvas) -> Regulariser:
        units, smoothness = (
            piece.units,
            TotalVariation.fitted_to(found, piece, canvas.data.shape[1]).first_smoothness,
        )
        outside = 1 - canvas.embed(torch.ones_like(canvas.crop(canvas.observed)))

        def own_slope(scene: Tensor) -> Tensor:
            gradient = torch.func.grad(self._total)(units.apply(canvas.crop(scene)))
            return canvas.embed(gradient * (piece.strength / units.scale))

        def slope(planes: Tensor) -> Tensor:
            total = to_opponent(own_slope(to_rgb(planes)))
            # The penalty sees only the frame, so the scene round it is just kept smooth.
            for axis in spatial(planes):
                steps = (planes.roll(-1, axis) - planes) * torch.maximum(outside, outside.roll(-1, axis)) * smoothness
                total = total + steps.roll(1, axis) - steps
            return total

        if not arrays.is_finite(own_slope(canvas.data)):
            raise ValueError(
                "the prior or its gradient is NaN or infinite; a root or a norm needs a small constant inside"
            )
        curvature = _curvature(own_slope, found.noise, canvas).maximum(0.1 * smoothness * canvas.laplacian)
        return Regulariser(slope, torch.ones_like(smoothness), curvature, smoothness * canvas.laplacian)

    def _total(self, pictures: Tensor) -> Tensor:
        values = self._penalty(pictures)
        if not isinstance(values, Tensor) or values.numel() != len(pictures) or values.ndim > 1:
            got = f"shape {tuple(values.shape)}" if isinstance(values, Tensor) else type(values).__name__
            raise ValueError(
                f"the prior must give a tensor of shape ({len(pictures)},), one value a picture; got {got}"
            )
        # A NaN in the value must reach the gradient, where it is looked for.
        return (values * (1 + 0 * values.detach())).sum()


def _curvature(slope: Callable[[Tensor], Tensor], noise: Tensor, canvas: Canvas) -> Tensor:
    """How the slope answers a faint grain on a blank scene, where a penalty that keeps edges is stiffest."""
    probe = noise / 3**0.5 * canvas.embed(canvas.crop(white_grain(canvas.data)))
    asked, answered = (fourier.forward(one, canvas.shape) for one in (probe, (slope(probe) - slope(-probe)) / 2))
    position = (canvas.laplacian / canvas.laplacian.max()).sqrt() * (BANDS - 1)
    curvature = torch.zeros_like(noise)
    for band in range(BANDS):
        share = (1 - (position - band).abs()).clamp_min(0)
        energies = [
            (share * fourier.power(one)).sum(picture_axes(one), keepdim=True) + 1e-20 for one in (answered, asked)
        ]
        curvature = curvature + share * (energies[0] / energies[1]).sqrt()
    return curvature
