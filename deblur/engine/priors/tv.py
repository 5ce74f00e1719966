"""Smoothed total variation: R(x) = Σ √(|∇x|² + ε²).

|∇x|² is taken in each 2x2 cell, as half the sum of its four squared differences. That favours no direction,
unlike forward differences, and is averaged over the planes, so that they share their edges. The planes of RGB are
those of `deblur.colour`, and the gradients of its two colour planes count for more.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...estimate.survey import Survey


class TotalVariation(NamedTuple):
    """Each is (B, 1, 1, 1), but for `stiffness`."""

    weight: Tensor  # λ
    epsilon: Tensor
    first_smoothness: Tensor  # of the Wiener filter that gives the first guess
    stiffness: Tensor | None = None  # (B, 3, 1, 1): the factor on each plane's |∇x|²

    @classmethod
    def fitted_to(cls, survey: Survey, strength: Tensor, channels: int) -> "TotalVariation":
        """Power laws that were fitted on the training pictures, under generated blurs (docs/method.md)."""
        noise, kept = survey.noise / 0.05, (survey.kept / 0.15).clamp(0.02, 4)
        detail = (survey.detail / 0.3).clamp(0.1, 5)
        colour = (1.5 * survey.colourfulness**-1.3).clamp(1, 30)
        return cls(
            3.3e-3 * strength * noise**1.18 * detail**-0.48 * kept**0.77,
            0.075 * noise**0.41 * detail**0.8 * kept**-0.36,
            0.011 * strength * noise**0.59 * detail**-0.79 * kept**0.71,
            torch.cat([torch.ones_like(colour), colour, colour], 1) if channels == 3 else None,
        )

    def slope(self, scene: Tensor) -> Tensor:
        """√2 ∇R for each plane, over its stiffness. Then the Jacobian of ∇R is at most ∇ᵀ∇ / ε."""
        wide = pad(scene, (1, 1, 1, 1), "circular")
        across, down = wide.diff(dim=3), wide.diff(dim=2)
        top, bottom, left, right = across[:, :, :-1], across[:, :, 1:], down[..., :-1], down[..., 1:]
        cells = (top * top).addcmul_(bottom, bottom).addcmul_(left, left).addcmul_(right, right)
        if scene.shape[1] > 1:
            cells = (cells if self.stiffness is None else cells.mul_(self.stiffness)).mean(1, keepdim=True)
        inverse = cells.add_(2 * self.epsilon.square()).rsqrt_()
        # Each difference is shared by the two cells on either side of it.
        across = _times(inverse[:, :, :-1] + inverse[:, :, 1:], across[:, :, 1:-1])
        down = _times(inverse[..., :-1] + inverse[..., 1:], down[..., 1:-1])
        return (across[..., :-1] - across[..., 1:]).add_(down[:, :, :-1]).sub_(down[:, :, 1:])


def _times(spare: Tensor, other: Tensor) -> Tensor:
    """In place where the shapes allow, since this step is bound by memory."""
    return spare.mul_(other) if spare.shape == other.shape else spare * other
