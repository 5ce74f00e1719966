"""The prior for photon counts: smoothed total variation of the slope and of the curvature, on the noise's own scale.

R(x) = Σ a ρ(|∇x|²/level) + b ρ((Δx)²/level), with ρ(t) = ε² √(1 + t/ε²). The noise's variance is the local level, so
bright and faint parts are smoothed alike. For a fixed level, R is convex.
"""

import torch
from torch import Tensor

from ...tensors.filters import local_max, spatial
from ..formation import Photons


class Roughness:
    def __init__(self, photons: Photons, strength: Tensor, level: Tensor, spacing: tuple[float, ...]) -> None:
        self._factors = {axis: step**-2 for axis, step in zip(spatial(level), spacing, strict=True)}
        inverse = level.reciprocal()
        self._scales = inverse / photons.edge**2, inverse / photons.corner**2
        self._of_slope, self._of_bend = (
            strength * weight * inverse for weight in (photons.slope_weight, photons.bend_weight)
        )

    def stiffness(self) -> Tensor:
        """A diagonal that bounds the Hessian of R."""
        largest = 4 * sum(self._factors.values())
        return local_max(self._of_slope * largest + self._of_bend * largest**2, 1)

    def gradient(self, scene: Tensor) -> Tensor:
        differences = {axis: scene.roll(-1, axis).sub_(scene) for axis in self._factors}
        squares, bend = torch.zeros_like(scene), torch.zeros_like(scene)
        for axis, difference in differences.items():
            factor = self._factors[axis]
            squares.addcmul_(difference, difference, value=factor)
            bend.add_(difference.roll(1, axis), alpha=factor).sub_(difference, alpha=factor)
        slope_pull = self._of_slope * (squares * self._scales[0]).add_(1).rsqrt_()
        bend_pull = bend * self._of_bend * (bend.square() * self._scales[1]).add_(1).rsqrt_()
        gradient = torch.zeros_like(scene)
        for axis, difference in differences.items():
            flux = bend_pull.roll(-1, axis).sub_(bend_pull).addcmul_(slope_pull, difference)
            gradient.add_(flux.roll(1, axis), alpha=self._factors[axis]).sub_(flux, alpha=self._factors[axis])
        return gradient
