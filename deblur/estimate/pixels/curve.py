"""An editor's tone curve, or the stretch of a sky: the one of a family that leaves the likeliest stop band.

The limits were set by hand, on the kinds "spoilt" and "given" of scripts/quality.py and on other scenes like them.
"""

import math
from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...engine.canvas import Canvas, filled
from ...tensors import fourier, patches
from ...tensors.colour import ToneCurve
from ...tensors.filters import inpainted, local_max
from ..input import Input
from ..noise.statistics import sampled
from .glare import quantiles
from .stop_band import ROUNDING
from .tone import BOTH, BROAD, LEAST_LEAD, STOP_SMOOTHNESS, WITHOUT_ZEROS, flat_in, lead_of_light, stop_band_of

MOST_PIXELS = 70_000
PHOTON_SHARES = 0.0, 0.1, 0.3, 0.7, 1.5, 3.5, 10.0, 50.0  # of the variance at the mean light, over that at the darkest
RAISED, STARRY = 0.08, 10  # set by hand, so that they hold for most stretched skies of scripts/quality.py
GAUSSIAN = 1.15  # the mean square of what a curve leaves, over that which its median implies. Noise has 1
MOVES = (0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (-1, -1), (1, -1)
# Nats a pixel, for each unit away from a stretch (a = 0) or an S (a = b). Photon noise makes many bends fit alike.
ODD_PRICE = 0.005
MILD = 5  # the steepest slope over the least. Print feigns such a curve, so it needs as many times the lead
LEAKED = 0.7  # of the pattern. What only the broad band shows is the scene's own, as on a page
DAZZLE = 20  # times the usual bend
STEEPEST = -3.0  # a + b of a bend. A strong S curve has about -2.4
CURVE_LEAD, PLAIN_LEAD = 0.004, 0.05  # nats a pixel: over what chance gives, and over what JPEG mostly does


def curve_of(source: Input, kernel: Tensor, clipping: float | None, own: ToneCurve | None) -> ToneCurve | None:
    """An editor's curve, which only a kernel that is right can tell. `own` is the file's, if that came after."""
    picture, valid, tone = source.pixels, source.valid, source.tone
    if not source.has_tone_curve and not _is_for_a_screen(picture, tone):
        return None
    if clipping is not None and clipping < tone.white / 2:  # a sensor's own counts, which no editor has touched
        return None
    if (likeliest := _likeliest(picture, valid, kernel, tone, clipping)) is None:
        return None
    curve, over_none, over_own, tails = likeliest
    narrow, broad = (lead_of_light(picture, valid, kernel, curve, clipping, band) for band in (STOP_SMOOTHNESS, BROAD))
    if (pattern := max(narrow, broad)) > narrow + LEAKED:
        return None
    if tails < GAUSSIAN and over_own > (0 if own is None else CURVE_LEAD) and -WITHOUT_ZEROS <= pattern < BOTH:
        return curve
    # What is left is not just noise, as after JPEG, and may favour a curve by chance.
    is_plain = pattern > LEAST_LEAD and min(over_none, over_own) > PLAIN_LEAD
    return curve if is_plain and sum(curve.bend or ()) > STEEPEST else None


def may_be_stretched(pictures: Tensor) -> Tensor:
    """A quick look at floats: an even sky that was raised to where a screen shows it, under stars that stay below 1."""
    (dark, sky, lit), top = quantiles(pictures, 32**2, 0.05, 0.5, 0.8), pictures.amax((1, 2, 3), keepdim=True)
    is_even = (top - sky > STARRY * (sky - dark).maximum((lit - sky) / 3)) & (sky > dark)
    return ((top <= 1) & (sky > RAISED * top) & is_even).flatten()


def _is_for_a_screen(picture: Tensor, tone: ToneCurve) -> bool:
    """Floats are light as a rule. But an editor, which may have stretched them, keeps them from 0 to white."""
    return picture.is_floating_point() and bool(picture.min() >= 0) and bool(picture.max() <= tone.white)


def _likeliest(
    picture: Tensor, valid: Tensor | None, kernel: Tensor, tone: ToneCurve, clipping: float | None
) -> tuple[ToneCurve, float, float, float] | None:
    """The bent curve that leaves the likeliest stop band, its leads over none and `tone`, and that band's tails."""
    if min(picture.shape[2:]) < 4 * patches.SMALLEST_SIDE:
        return None
    stored = sampled(picture, kernel)[0].transpose(0, 1).to(kernel)
    busiest = stored.std((2, 3)).mean(1).argsort(descending=True)[: max(1, MOST_PIXELS // stored[0, 0].numel())]
    stored, channel = stored[busiest], slice(stored.shape[1] // 2, stored.shape[1] // 2 + 1)
    stored, kernel = stored[:, channel], kernel[:, channel] if kernel.shape[1] > 1 else kernel
    usable = (stored > 0) & (stored < (clipping or torch.inf))
    if valid is not None:
        usable &= sampled(valid, kernel)[0].all(0)[:, None].to(usable.device)[busiest]
    usable &= ~_dazzling(stored, kernel)
    canvas = Canvas(inpainted(stored, usable.to(stored)) / tone.white, kernel)
    band, unknown = stop_band_of(canvas), 1 - canvas.embed(usable.to(stored))
    lamps = canvas.embed((stored >= (clipping or torch.inf)).to(stored))
    judged = (1 - local_max(unknown, 3)) * (1 - local_max(lamps, max(kernel.shape[2:])))
    judged *= ~flat_in(canvas.data)  # what is flat has no noise to be likely
    if judged.sum() < 0.3 * usable.numel():
        return None
    places = judged.flatten().nonzero()[:, 0]
    shares, smooth = (
        one.flatten()[places] for one in (canvas.data, fourier.filtered(canvas.data, (-canvas.laplacian).exp()))
    )

    def fit(curve: ToneCurve | None) -> tuple[float, Tensor]:
        """The loss, and the squared residuals in units of the noise."""
        light = canvas.data if curve is None else curve.to_light(canvas.data)
        squares = fourier.filtered(filled(light, unknown, band, [None] * 2), band).flatten()[places].square()
        # Noise that grows with the light would also favour a curve, so each may have some of that.
        excess = (light := smooth if curve is None else curve.to_light(smooth)) - light.min()
        variances = 1 + excess / (excess.mean() + 1e-12) * excess.new_tensor(PHOTON_SHARES)[:, None]
        losses = ((squares / variances).mean(1).log() + variances.log().mean(1)) / 2
        # `slope` looks one step ahead. Uncentred, it would favour any bend in a dark picture.
        stretch = 0 if curve is None else curve.slope(shares - 0.5 / 255).clamp_min(1e-6).log().mean()
        return float(losses.min() - stretch), squares / variances[losses.argmin()]

    loss_of, plain = cache(lambda curve: fit(curve)[0]), fit(None)[0]
    if (curve := _searched(loss_of, plain)) is None:
        return None
    # S curves and stretches hold the highlights back. It is clipped lamps that suggest the opposite.
    top = shares.max().clamp_max(0.98)
    if curve.slope(top) <= curve.slope(0.95 * top):
        return None
    (loss, squares), own = fit(curve), fit(tone._replace(white=1.0))[0]
    is_rounding = picture.dtype.itemsize == 1 and plain < math.log(2 * ROUNDING * band.square().mean()) / 2
    tails = math.inf if is_rounding else float(0.455 * squares.mean() / squares.median())
    return curve._replace(white=tone.white), plain - loss, own - loss, tails


def _dazzling(stored: Tensor, kernel: Tensor) -> Tensor:
    """Round lights whose edges are so far over the noise that they leak into the stop band under any curve."""
    bends = pad(stored.diff(n=2, dim=2).diff(n=2, dim=3).abs(), (1, 1, 1, 1))
    return local_max(bends > DAZZLE * bends[bends > 0].median(), max(kernel.shape[2:]) // 2 + 1)


def _searched(loss_of: Callable[[ToneCurve], float], plain: float) -> ToneCurve | None:
    """A pattern search over the bends, and then one over the stretches. `plain` is the loss with no curve."""

    def priced(bend: tuple[float, float]) -> float:
        loss = loss_of(ToneCurve(1.0, bend=bend)) if any(bend) else plain
        return loss + ODD_PRICE * min(abs(bend[0]), abs(bend[0] - bend[1]))

    def stretch(octaves: float) -> ToneCurve:
        return ToneCurve(1.0, bend=(0.0, -2.0), pole=1 + 2**octaves)

    bend, octaves = (0.0, 0.0), -3.0
    for step in 0.5, 0.5, 0.5, 0.5, 0.25, 0.25, 0.25, 0.12:
        bend = min(((bend[0] + a * step, bend[1] + b * step) for a, b in MOVES), key=priced)
        if not any(bend) or loss_of(curve := ToneCurve(1.0, bend=bend)) > plain - CURVE_LEAD / 2:
            return None
    for step in 2, 1, 1, 0.5, 0.25, 0.12, 0.06:
        octaves = min(octaves, octaves - step, octaves + step, key=lambda one: loss_of(stretch(one)))
    curve = stretch(octaves) if loss_of(stretch(octaves)) < priced(bend) else curve
    slopes = curve.slope(torch.linspace(0, 0.99, 12, device="cpu"))
    lead = CURVE_LEAD if slopes.max() > MILD * slopes.min() else MILD * CURVE_LEAD
    return curve if loss_of(curve) < plain - lead else None
