"""Whether the file's own tone curve came after the blur, as in a camera, or before it, as in an editor.

A blur leaves nothing but noise at its kernel's zeros. A tone curve that comes after it puts power there, near
strong edges, in a pattern that the rest of the spectrum predicts. The test is whether the picture has that pattern.
"""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from ...engine.canvas import Canvas, filled
from ...tensors import fourier, patches
from ...tensors.colour import ToneCurve
from ...tensors.filters import inpainted, local_max, unit_sum
from ...tensors.varying import PlacedGrid
from ..input import Input
from ..noise.statistics import sampled, shows_zeros

STOP_SMOOTHNESS, DEEP_SMOOTHNESS, PASS_SMOOTHNESS = 3e-4, 3e-5, 6e-3
BROAD = 2e-3  # a stop band that shows more of the pattern along a motion's zeros, but also more of print itself
LEAST_LEAD = 0.05  # a tie goes to the stored values, since the wrong choice of light costs more
WITHOUT_ZEROS = 0.23  # of the pattern, which an unsharp mask or a picture with no noise also leaves
DRAWN = 0.2  # of the pixels, in the middle of 5x5 equal ones
CELL = 192  # pixels a side, over which a field's kernel is taken to hold
LEAST_LEAD_UNDER_FIELD = -0.5  # a field is a camera's doing, and its changing zeros show the pattern poorly
BOTH = 1.3  # a picture of only two tones, such as print, shows both patterns
MOST_PIXELS = 150_000


def tone_of(source: Input, blur: Tensor | PlacedGrid, clipping: float | None) -> ToneCurve | None:
    """One picture's own curve, if a blur that is only roughly known came before that."""
    picture, valid, tone = source.pixels, source.valid, source.tone
    if not source.has_tone_curve:
        return None
    if isinstance(blur, PlacedGrid):
        leads = [lead_of_light(*cell, tone, clipping) for cell in _cells(picture, valid, blur)]
        return tone if sum(leads) / len(leads) > LEAST_LEAD_UNDER_FIELD else None
    lead = partial(lead_of_light, picture, valid, blur, tone, clipping)
    return tone if lead() > LEAST_LEAD and lead(BROAD) >= 0 else None


def _cells(picture: Tensor, valid: Tensor | None, field: PlacedGrid) -> list[tuple[Tensor, Tensor | None, Tensor]]:
    """Some parts of the frame, each with the kernel nearest to its middle."""
    frame, parts = tuple(picture.shape[2:]), []
    patch = tuple(
        min(length, max(CELL, 3 * reach)) for length, reach in zip(frame, field.kernels.shape[2:], strict=True)
    )
    for corner in patches.corners(frame, patch, 3):
        kernel = field.nearest([start + side / 2 for start, side in zip(corner, patch, strict=True)])[None, None]
        parts.append(
            (
                patches.window(picture, corner, patch),
                None if valid is None else patches.window(valid, corner, patch),
                kernel,
            )
        )
    return parts


def lead_of_light(
    picture: Tensor,
    valid: Tensor | None,
    kernel: Tensor,
    tone: ToneCurve,
    clipping: float | None,
    smoothness: float = STOP_SMOOTHNESS,
) -> float:
    """The share of its pattern that blurred light finds in the stored values, less that of the converse."""
    if min(picture.shape[2:]) < patches.SMALLEST_SIDE:
        return 0.0
    canvas, weights = _busiest(picture, valid, kernel, clipping)
    has_zeros, stop_band = shows_zeros(canvas.blur.power), stop_band_of(canvas, smoothness)
    data = filled(canvas.data, 1 - canvas.observed, stop_band, [None] * 3)
    band = stop_band * torch.exp(-canvas.laplacian)  # the highest frequencies hold only noise
    pass_band = 1 - canvas.unexplained(PASS_SMOOTHNESS * canvas.laplacian)
    slope = tone.slope(fourier.filtered(data, torch.exp(-2 * canvas.laplacian)).clamp_min(0.15 * tone.white))

    def share(values: Tensor, curve: Callable[[Tensor], Tensor], slope: Tensor, weights: Tensor) -> float:
        # The prediction comes from the pass band alone, so that it shares no noise with the residual.
        clean, residual = fourier.filtered(values, pass_band), fourier.filtered(values, band)
        predicted = fourier.filtered(clean, band) - fourier.filtered(curve(clean), band) / slope
        weights = weights * predicted
        found = (weights * residual).sum()
        if not has_zeros:  # so faint a pattern must pass what the noise could feign
            found -= (residual.square().mean() / band.square().mean()).sqrt() * fourier.filtered(weights, band).norm()
        return float(found / ((weights * predicted).sum() + 1e-20))

    for_light = share(data, tone.to_light, slope, weights * slope**3 if has_zeros else weights)
    # Without zeros among the frequencies that pass, as under a Gaussian, the converse is found in every picture.
    if has_zeros:
        light = filled(tone.to_light(canvas.data), 1 - canvas.observed, stop_band, [None] * 3)
        for_stored = share(light, tone.to_stored, 1 / slope, weights)
        return 0.0 if for_light + for_stored > BOTH else for_light - for_stored
    # Then the pattern is weak evidence, and sixteen bits more often hold a sensor's linear counts than a tone curve.
    # So do drawings, such as a screenshot, whose flat parts show that no camera took them.
    is_drawn = canvas.crop(flat_in(canvas.data) * weights).mean() > DRAWN
    return for_light - WITHOUT_ZEROS if picture.dtype.itemsize == 1 and not is_drawn else 0.0


def quieting(source: Input, kernel: Tensor, clipping: float | None) -> float:
    """The log of how much less the stop band holds once the picture's curve is undone. The kernel must be right."""
    if min(source.pixels.shape[2:]) < patches.SMALLEST_SIDE:
        return 0.0
    canvas, weights = _busiest(source.pixels, source.valid, kernel, clipping)
    if source.pixels.dtype.itemsize > 1 and not shows_zeros(canvas.blur.power):
        return 0.0
    stop_band, shape = canvas.unexplained(STOP_SMOOTHNESS * canvas.laplacian), tuple(canvas.data.shape[2:])
    band, unseen, tone = stop_band * torch.exp(-canvas.laplacian), 1 - canvas.observed, source.tone
    data, light = (filled(one, unseen, stop_band, [None] * 4) for one in (canvas.data, tone.to_light(canvas.data)))
    # The noise of the stored values goes through the curve's slope, and then spreads as the band's squared response.
    slope = tone.slope(fourier.filtered(data, torch.exp(-2 * canvas.laplacian)).clamp_min(0.02 * tone.white))
    spread = fourier.forward(unit_sum(fourier.inverse(band + 0j, shape).square(), 2), shape).real
    as_stored = fourier.filtered(data, band).square()
    as_light = fourier.filtered(light, band).square() / fourier.filtered(slope.square(), spread).clamp_min(1e-4)
    usual = (as_stored * (weights := weights / weights.sum().clamp_min(1))).sum() + 1e-12
    return float((((as_stored + usual) / (as_light + usual)).log() * weights).sum())


def _busiest(picture: Tensor, valid: Tensor | None, kernel: Tensor, clipping: float | None) -> tuple[Canvas, Tensor]:
    """Patches, and 1 where they lie far from all that is black, clipped or unknown."""
    stored = sampled(picture, kernel)[0].transpose(0, 1).to(kernel)
    busiest = stored.std((2, 3)).mean(1).argsort(descending=True)[: max(1, MOST_PIXELS // stored[0, 0].numel())]
    stored = stored[busiest]
    usable = ((stored != 0) & (stored < (clipping or torch.inf))).to(stored)
    if valid is not None:
        known = sampled(valid, kernel)[0].transpose(0, 1).to(kernel)[busiest]
        stored, usable = inpainted(stored, known), usable * known
    canvas = Canvas(stored, kernel)
    return canvas, 1 - local_max(1 - canvas.embed(usable), min(max(kernel.shape[2:]) // 2 + 2, 8))


def flat_in(values: Tensor) -> Tensor:
    """The middles of 5x5 equal pixels."""
    return local_max(values, 2) == -local_max(-values, 2)


def stop_band_of(canvas: Canvas, smoothness: float = STOP_SMOOTHNESS) -> Tensor:
    """Without zeros, the scene itself leaks into the band's rim and feigns a curve, so the band lies deeper."""
    return canvas.unexplained((smoothness if shows_zeros(canvas.blur.power) else DEEP_SMOOTHNESS) * canvas.laplacian)
