"""The prior for photon counts: smoothed total variation of the slope and of the curvature, on the noise's own scale.

R(x) = Σ a ρ(|∇x|²/level) + b ρ((Δx)²/level), with ρ(t) = ε² √(1 + t/ε²). The noise's variance is the local level, so
bright and faint parts are smoothed alike. For a fixed level, R is convex.
"""

import torch
from torch import Tensor

from ...tensors.filters import ends, local_max, spatial
from ..model import Photons


class Roughness:
    def __init__(self, photons: Photons, strength: Tensor, level: Tensor, spacing: tuple[float, ...]) -> None:
        self._factors = {axis: step**-2 for axis, step in zip(spatial(level), spacing, strict=True)}
        inverse = level.reciprocal()
        self._scales = inverse / photons.edge**2, inverse / photons.corner**2
        self._of_slope, self._of_bend = (
            strength * weight * inverse for weight in (photons.slope_weight, photons.bend_weight)
        )

    def curvature(self) -> Tensor:
        """A diagonal that bounds the Hessian of R."""
        largest = 4 * sum(self._factors.values())
        return local_max(self._of_slope * largest + self._of_bend * largest**2, 1)

    def gradient(self, scene: Tensor) -> Tensor:
        differences = {axis: scene.diff(dim=axis) for axis in self._factors}
        squares, bend = torch.zeros_like(scene), torch.zeros_like(scene)
        for axis, difference in differences.items():
            ends(squares, axis)[0].addcmul_(difference, difference, value=self._factors[axis])
            self._add_transposed(bend, difference, axis)
        one = scene.new_ones(())
        slope_pull = self._of_slope * torch.addcmul(one, squares, self._scales[0]).rsqrt_()
        bend_pull = (bend * self._of_bend).mul_(torch.addcmul(one, bend.square(), self._scales[1]).rsqrt_())
        gradient = torch.zeros_like(scene)
        for axis, difference in differences.items():
            flux = bend_pull.diff(dim=axis).addcmul_(ends(slope_pull, axis)[0], difference)
            self._add_transposed(gradient, flux, axis)
        return gradient

    def _add_transposed(self, total: Tensor, differences: Tensor, axis: int) -> None:
        """Adds ∇ᵀ along one axis. In place, since a volume is bound by memory."""
        ends(total, axis)[1].add_(differences, alpha=self._factors[axis])
        ends(total, axis)[0].sub_(differences, alpha=self._factors[axis])
