"""The noise under any linear operator: what a smooth fit leaves, over the freedom that it leaves (MacKay 1992)."""

import torch
from torch import Tensor

from ...engine.probing import roughness, smooth_fit, white_grain
from ...engine.protocols import Operator
from ...vi.algebra import dot

ROUNDS, STEPS = 5, 20
FIRST_SMOOTHNESS, LEAST_SMOOTHNESS = 0.03, 1e-4


@torch.no_grad()
def noise_under(operator: Operator, data: Tensor, gains: Tensor, guess: Tensor) -> Tensor:
    """(B, 1, ...). `data` is (B, samples), and `gains` is as `probing.gains` gives it, with a mean of 1."""
    smoothness = torch.full_like(dot(guess, guess), FIRST_SMOOTHNESS)
    # Where the operator gives nothing, as in a hole, the data may be any filler.
    live = (operator.A(white_grain(guess)) != 0).to(data)
    probe, scene, echo = white_grain(data, 1).sign() * live, guess, torch.zeros_like(guess)
    for _ in range(ROUNDS):
        scene, echo = (smooth_fit(operator, *pair, gains, smoothness, STEPS) for pair in ((data, scene), (probe, echo)))
        # The fit's degrees of freedom are the trace of its map from data to data, which the probe shows.
        freedom, residual = dot(probe, operator.A(echo)).view_as(smoothness), (data - operator.A(scene)) * live
        left = (dot(live, live).view_as(freedom) - freedom).clamp_min(1)
        variance = dot(residual, residual).view_as(left) / left
        smoothness = (variance * freedom / (dot(scene, roughness(scene)) + 1e-20)).clamp(LEAST_SMOOTHNESS, 1e3)
    return variance.sqrt()
