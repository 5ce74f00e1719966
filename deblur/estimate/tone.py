"""Whether the blur acted on the light, as in a camera, or on the stored values, as in an editor.

A blur leaves nothing but noise at its kernel's zeros. A tone curve that comes after it puts power there, near
strong edges, in a pattern that the rest of the spectrum predicts. The test is whether the picture has that pattern.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ..engine.canvas import Canvas, filled
from ..engine.formation import selected
from ..tensors import fourier
from ..tensors.colour import ToneCurve
from ..tensors.filters import inpainted, local_max
from .statistics import sampled

STOP_SMOOTHNESS, PASS_SMOOTHNESS = 3e-4, 6e-3
LEAST_LEAD = 0.05  # a tie goes to the stored values, since the wrong choice of light costs more
BOTH = 1.3  # a picture of only two tones, such as print, shows both patterns
SMALLEST_SIDE, MOST_PIXELS = 32, 400_000


def blurred_in_light(
    batch: Tensor, valid: Tensor | None, kernel: Tensor, tone: ToneCurve, clippings: list[float | None]
) -> list[bool]:
    ones = [slice(n, n + 1) for n in range(len(batch))]
    return [
        lead_of_light(batch[one], selected(valid, one), selected(kernel, one), tone, clipping) > LEAST_LEAD
        for one, clipping in zip(ones, clippings, strict=True)
    ]


def lead_of_light(
    picture: Tensor, valid: Tensor | None, kernel: Tensor, tone: ToneCurve, clipping: float | None
) -> float:
    """The share of its pattern that blurred light finds in the stored values, less that of the converse."""
    if min(picture.shape[2:]) < SMALLEST_SIDE:
        return 0.0
    stored = sampled(picture, kernel)[0].transpose(0, 1).to(kernel)
    busiest = stored.std((2, 3)).mean(1).argsort(descending=True)[: max(1, MOST_PIXELS // stored[0, 0].numel())]
    stored = stored[busiest]
    usable = stored.clone().lt_(clipping or torch.inf)
    if valid is not None:
        known = sampled(valid, kernel)[0].transpose(0, 1).to(kernel)[busiest]
        stored, usable = inpainted(stored, known), usable * known
    canvas = Canvas(stored, kernel)
    stop_band = canvas.unexplained(STOP_SMOOTHNESS * canvas.laplacian)
    data = filled(canvas.data, 1 - canvas.observed, stop_band, [None] * 3)
    band = stop_band * torch.exp(-canvas.laplacian)  # the highest frequencies hold only noise
    pass_band = 1 - canvas.unexplained(PASS_SMOOTHNESS * canvas.laplacian)
    slope = tone.slope(fourier.filtered(data, torch.exp(-2 * canvas.laplacian)).clamp_min(0.15 * tone.white))
    weights = 1 - local_max(1 - canvas.embed(usable), min(max(kernel.shape[2:]) // 2 + 2, 8))

    def share(values: Tensor, curve: Callable[[Tensor], Tensor], slope: Tensor, weights: Tensor) -> float:
        # The prediction comes from the pass band alone, so that it shares no noise with the residual.
        clean = fourier.filtered(values, pass_band)
        predicted = fourier.filtered(clean, band) - fourier.filtered(curve(clean), band) / slope
        weights = weights * predicted
        return float((weights * fourier.filtered(values, band)).sum() / ((weights * predicted).sum() + 1e-20))

    light = filled(tone.to_light(canvas.data), 1 - canvas.observed, stop_band, [None] * 3)
    for_light = share(data, tone.to_light, slope, weights * slope**3)
    for_stored = share(light, tone.to_stored, 1 / slope, weights)
    if for_light + for_stored > BOTH:
        return 0.0
    # Without zeros among the frequencies that pass, as under a Gaussian, the converse is found in every picture.
    return for_light - (for_stored if _has_zeros(canvas.blur.power) else LEAST_LEAD)


def _has_zeros(power: Tensor) -> bool:
    """Whether |K|² rises again on the way out along either axis."""
    lines = power[0, 0, 0], power[0, 0, : power.shape[2] // 2, 0]
    return any(bool((line - line.cummin(0).values).max() > 1e-3) for line in lines) or bool(power[..., -1].max() > 0.01)
