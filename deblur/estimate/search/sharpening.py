"""Where the spectrum is unsure of a given kernel, the look of the result decides.

A camera or an editor may have sharpened a picture after its blur. Undoing the blur alone would then overshoot.
"""

import torch
from torch import Tensor
from torch.nn.functional import conv2d

from ...engine.model import Model
from ...judge.halos import log_gains
from ...judge.mixing import AGREEMENT, DOUBTFUL
from ...kernels.shapes import gaussian
from ...tensors import patches
from ...tensors.filters import padded
from ...tensors.units import thinned
from ..blur.candidates import Candidate
from ..blur.variants import Variant
from ..input import Input
from ..noise.statistics import passed_by, shows_zeros
from .scoring import Scorer

AMOUNT, RADIUS = 1.2, 1.7  # of a strong unsharp mask. A weak one does no harm
# As the network reads it, with the judge and without. Both were chosen on 400 simulated pictures.
LEAST_AMOUNT, PLAIN_AMOUNT = 0.6, 1.1
SHARPENED = "it seems to have been sharpened after the blur, so that is undone too; --exact skips this"
CRISPER = "the given blur seems too wide, or else the picture was sharpened, so it is narrowed; --exact keeps it"
RINGS = "the result rings under the given blur, so it is kept only where it helps; --exact keeps all of it"
CERTAIN = 4  # times the lead that a variant needs. Then the judge is not asked
SUSPECT, WRECKED = 0.85, 0.4  # the judge's confidence, under which a variant is tried, and the kernel given up
MASK_TRUST, LEAST_TRUST = 0.03, 0.12  # rises of the confidence, under which two kernels are too alike to tell
MUCH_BLACK, ONE_WAY = 0.1, 0.04  # of the pixels; and the weakest direction's slopes over the strongest's, squared
SMALLEST_SIDE, LONGEST = 96, 40  # pixels, of the picture and of the kernel. A mask is too fine to spoil a longer one


def borne_out(source: Input, model: Model, variant: Variant) -> Variant | None:
    """The judge's evidence adds to the spectrum's. With too little of both, the given kernel stands, or is given up."""
    if variant.evidence > CERTAIN:
        return variant
    scorer = Scorer(source, model.clipping, model.tone is not None)
    (given,) = scorer.scores([_candidate(model.kernel)])
    if variant.change and (given.confidence < SUSPECT or variant.evidence > 0.5):
        (score,) = scorer.scores([_candidate(variant.kernel)])
        rise = (score.confidence - given.confidence) / LEAST_TRUST
        if variant.evidence + (rise if score.gain > max(given.gain, 0) else min(rise, 0)) > 1:
            return variant if variant.evidence or variant.is_far else None  # the judge alone errs on one in thirty
        if rise < 0:  # then it was coarse grain that spoke for a narrower blur
            return None
    return Variant(model.kernel) if variant.is_far and given.confidence < WRECKED else None


def gentler(source: Input, model: Model) -> tuple[Tensor, str]:
    """Where the result under the given kernel has halos: a better one, and the cause."""
    kernel = model.kernel
    if not source.has_tone_curve or min(source.pixels.shape[2:]) < SMALLEST_SIDE or max(kernel.shape) > LONGEST:
        return kernel, ""
    source, clipping = _in_bytes(source, model.clipping)
    if _feigns_halos(pixels := source.pixels):
        return kernel, ""
    scorer = Scorer(source, clipping, model.tone is not None)
    per_amount = log_gains(torch.ones((), device="cpu"), torch.tensor(RADIUS, device="cpu")).expm1()
    given = _candidate(kernel)._replace(in_light=model.tone is not None)
    amount = float((scorer.mask_gains(given).cpu().expm1() / per_amount).mean())
    masked = with_mask(kernel, min(max(amount, AMOUNT), 2 * AMOUNT))
    if amount > PLAIN_AMOUNT:  # a mask on a blur that has no zeros is just a narrower blur
        return masked, SHARPENED if shows_zeros(passed_by(kernel, (SMALLEST_SIDE,) * 2)) else CRISPER
    if amount <= LEAST_AMOUNT or not _has_grain(pixels):
        return kernel, ""
    plain, score = (scorer.scores([one])[0] for one in (given, _candidate(masked)))
    if score.confidence > plain.confidence + MASK_TRUST:
        return masked, CRISPER
    return kernel, RINGS * (plain.confidence < AGREEMENT - DOUBTFUL)


def _in_bytes(source: Input, clipping: float | None) -> tuple[Input, float | None]:
    """As the network knows pictures. A sensor may fill only the lowest of sixteen bits."""
    if source.pixels.dtype == torch.uint8:
        return source, clipping
    step = min(257, 1 + float(thinned(source.pixels).float().max()) / 128)
    pixels = torch.cat([(rows / step).round_().clamp_max_(255).byte() for rows in source.pixels.split(256, 2)], 2)
    clipping = clipping and min(clipping / step, 255) // 1
    return source._replace(pixels=pixels, white=255.0, tone=source.tone._replace(white=255.0)), clipping


def _candidate(kernels: Tensor) -> Candidate:
    return Candidate(kernels[0].mean(0), "given", "given")


def _feigns_halos(pixels: Tensor) -> bool:
    """The rims of black areas do, and so do the bars of a code, whose slopes all run one way."""
    plane = patches.middle(pixels, 256).float().mean(1, keepdim=True)
    weak, strong = torch.linalg.eigvalsh(torch.stack(torch.gradient(plane, dim=(2, 3))).flatten(1).cov().cpu())
    return bool((thinned(pixels) == 0).float().mean() > MUCH_BLACK or weak < ONE_WAY * strong)


def _has_grain(pixels: Tensor) -> bool:
    """A mask would have raised even the noise of rounding, whose bends have a median size of 1."""
    rows = pixels[:, :1, : 2**20 // pixels.shape[3]].float()
    return bool(rows.diff(n=2, dim=2).diff(n=2, dim=3).abs().median() > 2)


def with_mask(kernels: Tensor, amount: float = AMOUNT) -> Tensor:
    """Kernels (..., h, w), followed by the unsharp mask."""
    reach = round(3 * RADIUS)
    window = gaussian(2 * reach + 1, RADIUS).to(kernels)[None, None]
    smooth = conv2d(kernels.reshape(-1, 1, *kernels.shape[-2:]), window, padding=2 * reach)
    wide = padded(kernels, tuple(smooth.shape[2:]))
    return wide + amount * (wide - smooth.view_as(wide))
