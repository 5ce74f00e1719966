"""Smoothed total variation: R(x) = Σ √(|∇x|² + ε²).

|∇x|² is taken in each 2x2 cell, as half the sum of its four squared differences. That favours no direction,
unlike forward differences, and is averaged over the channels, so that they share their edges.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..estimate.survey import Survey


class TotalVariation(NamedTuple):
    """Each is (B, 1, 1, 1)."""

    weight: Tensor  # λ
    epsilon: Tensor
    first_smoothness: Tensor  # of the Wiener filter that gives the first guess

    @classmethod
    def fitted_to(cls, survey: Survey, strength: Tensor) -> "TotalVariation":
        """Power laws that were fitted on the training pictures, under generated blurs (docs/method.md)."""
        noise, kept = survey.noise / 0.05, (survey.kept / 0.15).clamp(0.02, 4)
        detail = (survey.detail / 0.3).clamp(0.1, 5)
        return cls(
            3.3e-3 * strength * noise**1.18 * detail**-0.48 * kept**0.77,
            0.075 * noise**0.41 * detail**0.8 * kept**-0.36,
            0.011 * strength * noise**0.59 * detail**-0.79 * kept**0.71,
        )

    def slope(self, scene: Tensor) -> Tensor:
        """√2 ∇R for each channel. The Jacobian of ∇R is at most ∇ᵀ∇ / ε."""
        wide = pad(scene, (1, 1, 1, 1), "circular")
        across, down = wide.diff(dim=3), wide.diff(dim=2)
        top, bottom, left, right = across[:, :, :-1], across[:, :, 1:], down[..., :-1], down[..., 1:]
        cells = torch.addcmul(2 * self.epsilon.square(), top, top).addcmul_(bottom, bottom)
        cells = cells.addcmul_(left, left).addcmul_(right, right)
        inverse = (cells if scene.shape[1] == 1 else cells.mean(1, keepdim=True)).rsqrt_()
        # Each difference is shared by the two cells on either side of it.
        across = _times(inverse[:, :, :-1] + inverse[:, :, 1:], across[:, :, 1:-1])
        down = _times(inverse[..., :-1] + inverse[..., 1:], down[..., 1:-1])
        return (across[..., :-1] - across[..., 1:]).add_(down[:, :, :-1]).sub_(down[:, :, 1:])


def _times(spare: Tensor, other: Tensor) -> Tensor:
    """In place where the shapes allow, since this step is bound by memory."""
    return spare.mul_(other) if spare.shape == other.shape else spare * other
