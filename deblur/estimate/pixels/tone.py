"""The tone curve that came after the blur: none, as in an editor; the file's own, as in a camera; or one of a family.

A blur leaves nothing but noise at its kernel's zeros. A tone curve that comes after it puts power there, near
strong edges, in a pattern that the rest of the spectrum predicts. The test is whether the picture has that pattern.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ...engine.canvas import Canvas, filled
from ...tensors import fourier, patches
from ...tensors.colour import ToneCurve
from ...tensors.filters import inpainted, local_max
from ...tensors.varying import PlacedGrid
from ..input import Input
from ..noise.statistics import sampled
from .glare import quantiles

STOP_SMOOTHNESS, DEEP_SMOOTHNESS, PASS_SMOOTHNESS = 3e-4, 3e-5, 6e-3
LEAST_LEAD = 0.05  # a tie goes to the stored values, since the wrong choice of light costs more
WITHOUT_ZEROS = 0.23  # of the pattern, which an unsharp mask or a picture with no noise also leaves
DRAWN = 0.2  # of the pixels, in the middle of 5x5 equal ones
CELL = 192  # pixels a side, over which a field's kernel is taken to hold
LEAST_LEAD_UNDER_FIELD = -0.5  # a field is a camera's doing, and its changing zeros show the pattern poorly
BOTH = 1.3  # a picture of only two tones, such as print, shows both patterns
MOST_PIXELS, CURVE_PIXELS = 150_000, 70_000
PHOTON_SHARES = 0.0, 0.1, 0.4, 1.5, 8.0  # of the variance at the mean light, over that at the darkest
RAISED, STARRY = 0.08, 10  # set by hand, so that they hold for most stretched skies of scripts/quality.py
CURVE_LEAD, PLAIN_LEAD = 0.015, 0.05  # nats a pixel: over what chance gives, and over what JPEG mostly does


def tone_of(
    source: Input, blur: Tensor | PlacedGrid, clipping: float | None, may_bend: bool = False
) -> ToneCurve | None:
    """Of one picture. Only under a kernel that is right can an editor's curve be told, and it `may_bend`."""
    picture, valid, tone = source.pixels, source.valid, source.tone
    if not source.has_tone_curve and not (may_bend and _is_for_a_screen(picture, tone)):
        return None
    if isinstance(blur, PlacedGrid):
        leads = [lead_of_light(*cell, tone, clipping) for cell in _cells(picture, valid, blur)]
        return tone if sum(leads) / len(leads) > LEAST_LEAD_UNDER_FIELD else None
    if may_bend and (likeliest := _likeliest(picture, valid, blur, tone, clipping)) is not None:
        curve, over_none, over_own = likeliest
        pattern = lead_of_light(picture, valid, blur, curve, clipping)
        # Where no pattern can be read, the likelihood is enough in deep pictures, which have not been through JPEG.
        is_enough = pattern == 0 and picture.dtype.itemsize > 1 and over_own > 0
        if is_enough or (min(over_none, over_own) > PLAIN_LEAD and pattern > LEAST_LEAD):
            return curve
    return tone if source.has_tone_curve and lead_of_light(picture, valid, blur, tone, clipping) > LEAST_LEAD else None


def may_be_stretched(pictures: Tensor) -> Tensor:
    """A quick look at floats: an even sky that was raised to where a screen shows it, under stars that stay below 1."""
    (dark, sky), top = quantiles(pictures, 32**2, 0.05, 0.5), pictures.amax((1, 2, 3), keepdim=True)
    return ((top <= 1) & (sky > RAISED * top) & (top - sky > STARRY * (sky - dark))).flatten()


def _is_for_a_screen(picture: Tensor, tone: ToneCurve) -> bool:
    """Floats are light as a rule. But an editor, which may have stretched them, keeps them from 0 to white."""
    return picture.is_floating_point() and bool(picture.min() >= 0) and bool(picture.max() <= tone.white)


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
    picture: Tensor, valid: Tensor | None, kernel: Tensor, tone: ToneCurve, clipping: float | None
) -> float:
    """The share of its pattern that blurred light finds in the stored values, less that of the converse."""
    if min(picture.shape[2:]) < patches.SMALLEST_SIDE:
        return 0.0
    stored = sampled(picture, kernel)[0].transpose(0, 1).to(kernel)
    busiest = stored.std((2, 3)).mean(1).argsort(descending=True)[: max(1, MOST_PIXELS // stored[0, 0].numel())]
    stored = stored[busiest]
    usable = stored.clone().lt_(clipping or torch.inf)
    if valid is not None:
        known = sampled(valid, kernel)[0].transpose(0, 1).to(kernel)[busiest]
        stored, usable = inpainted(stored, known), usable * known
    canvas = Canvas(stored, kernel)
    # Without zeros, the scene itself leaks into the stop band's rim, and dark lines there feign the pattern.
    has_zeros = shows_zeros(canvas.blur.power)
    stop_band = canvas.unexplained((STOP_SMOOTHNESS if has_zeros else DEEP_SMOOTHNESS) * canvas.laplacian)
    data = filled(canvas.data, 1 - canvas.observed, stop_band, [None] * 3)
    band = stop_band * torch.exp(-canvas.laplacian)  # the highest frequencies hold only noise
    pass_band = 1 - canvas.unexplained(PASS_SMOOTHNESS * canvas.laplacian)
    slope = tone.slope(fourier.filtered(data, torch.exp(-2 * canvas.laplacian)).clamp_min(0.15 * tone.white))
    weights = 1 - local_max(1 - canvas.embed(usable), min(max(kernel.shape[2:]) // 2 + 2, 8))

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
    is_drawn = (local_max(stored, 2) == -local_max(-stored, 2)).mul(usable).mean() > DRAWN
    return for_light - WITHOUT_ZEROS if picture.dtype.itemsize == 1 and not is_drawn else 0.0


def shows_zeros(power: Tensor) -> bool:
    """Whether |K|² rises again on the way out along either axis."""
    lines = power[0, 0, 0], power[0, 0, : power.shape[2] // 2, 0]
    return any(bool((line - line.cummin(0).values).max() > 1e-3) for line in lines) or bool(power[..., -1].max() > 0.01)


def _likeliest(
    picture: Tensor, valid: Tensor | None, kernel: Tensor, tone: ToneCurve, clipping: float | None
) -> tuple[ToneCurve, float, float] | None:
    """The curve of `ToneCurve.bend` that leaves the likeliest stop band, and its leads over none and over `tone`."""
    if min(picture.shape[2:]) < 4 * patches.SMALLEST_SIDE:
        return None
    stored = sampled(picture, kernel)[0].transpose(0, 1).to(kernel)
    busiest = stored.std((2, 3)).mean(1).argsort(descending=True)[: max(1, CURVE_PIXELS // stored[0, 0].numel())]
    stored, channel = stored[busiest], slice(stored.shape[1] // 2, stored.shape[1] // 2 + 1)
    stored, kernel = stored[:, channel], kernel[:, channel] if kernel.shape[1] > 1 else kernel
    usable = (stored > 0) & (stored < (clipping or torch.inf))
    if valid is not None:
        usable &= sampled(valid, kernel)[0].all(0)[:, None].to(usable.device)[busiest]
    canvas = Canvas(inpainted(stored, usable.to(stored)) / tone.white, kernel)
    band, unknown = canvas.unexplained(STOP_SMOOTHNESS * canvas.laplacian), 1 - canvas.embed(usable.to(stored))
    lamps = canvas.embed((stored >= (clipping or torch.inf)).to(stored))
    judged = (1 - local_max(unknown, 3)) * (1 - local_max(lamps, max(kernel.shape[2:])))
    if judged.sum() < 0.3 * usable.numel():
        return None
    places = judged.flatten().nonzero()[:, 0]
    shares = canvas.data.flatten()[places]

    def loss(curve: ToneCurve | None) -> float:
        light = canvas.data if curve is None else curve.to_light(canvas.data)
        squares = fourier.filtered(filled(light, unknown, band, [None] * 2), band).flatten()[places].square()
        # Noise that grows with the light would also favour a curve, so each may have some of that.
        excess = (light := light.flatten()[places]) - light.min()
        variances = 1 + excess / (excess.mean() + 1e-12) * excess.new_tensor(PHOTON_SHARES)[:, None]
        losses = ((squares / variances).mean(1).log() + variances.log().mean(1)) / 2
        return float(losses.min() - (0 if curve is None else curve.slope(shares).clamp_min(1e-6).log().mean()))

    tried: dict[tuple[float, float], float] = {(0.0, 0.0): loss(None)}
    bend = 0.0, 0.0
    for step in 0.5, 0.5, 0.5, 0.5, 0.25, 0.25, 0.12:
        for near in ((bend[0] + a * step, bend[1] + b * step) for a, b in ((1, 0), (-1, 0), (0, 1), (0, -1), (-1, -1))):
            tried[near] = tried[near] if near in tried else loss(ToneCurve(1.0, bend=near))
        bend = min(tried, key=tried.__getitem__)
        if tried[bend] > tried[0, 0] - CURVE_LEAD / 3:
            return None
    # S curves and stretches hold the highlights back. It is clipped lamps that suggest the opposite.
    if tried[bend] > tried[0, 0] - CURVE_LEAD or bend[1] >= 0:
        return None
    return ToneCurve(tone.white, bend=bend), tried[0, 0] - tried[bend], loss(tone._replace(white=1.0)) - tried[bend]
