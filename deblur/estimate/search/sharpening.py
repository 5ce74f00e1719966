"""A camera or an editor may have sharpened a picture after its blur. Undoing the blur alone would then overshoot."""

import torch
from torch import Tensor
from torch.nn.functional import conv2d

from ...engine.model import Model
from ...judge.halos import log_gains
from ...judge.mixing import AGREEMENT, DOUBTFUL
from ...kernels.shapes import gaussian
from ...tensors.filters import padded
from ...tensors.units import thinned
from ..blur.candidates import Candidate
from ..blur.variants import warped
from ..input import Input
from ..noise.statistics import passed_by
from ..pixels.stop_band import MUCH_BLACK
from ..pixels.tone import shows_zeros
from .scoring import Scorer

AMOUNT, RADIUS = 1.2, 1.7  # of a strong unsharp mask. A weak one does no harm
# As the network reads it, with the judge and without. Both were chosen on 400 simulated pictures.
LEAST_AMOUNT, PLAIN_AMOUNT = 0.6, 1.1
NARROWER = 0.85  # the spectrum cannot tell so small an error in a blur that has no zeros
SHARPENED = "it seems to have been sharpened after the blur, so that is undone too; --exact skips this"
CRISPER = "the given blur seems too wide, or else the picture was sharpened, so it is narrowed; --exact keeps it"
TOO_WIDE = f"the given blur seems too wide, so it is scaled by {NARROWER}; --exact keeps it"
RINGS = "the result rings under the given blur, so it is kept only where it helps; --exact keeps all of it"
SUSPECT = 0.85  # the judge's confidence, under which another kernel is tried
MASK_TRUST, LEAST_TRUST = 0.03, 0.12  # rises of the confidence, under which two kernels are too alike to tell
SMALLEST_SIDE, LONGEST = 96, 40  # pixels, of the picture and of the kernel. A mask is too fine to spoil a longer one


def gentler(source: Input, model: Model) -> tuple[Tensor, str]:
    """Where the result under the given kernel overshoots: a better one, and the cause."""
    kernel, pixels = model.kernel, source.pixels
    if pixels.dtype.itemsize > 1 or min(pixels.shape[2:]) < SMALLEST_SIDE or max(kernel.shape) > LONGEST:
        return kernel, ""
    if (thinned(pixels) == 0).float().mean() > MUCH_BLACK:  # whose rims read as halos
        return kernel, ""
    scorer = Scorer(source, model.clipping, model.tone is not None)

    def candidate(taps: Tensor) -> Candidate:
        return Candidate(taps[0].mean(0), "given", "given", in_light=model.tone is not None)

    per_amount = log_gains(torch.ones((), device="cpu"), torch.tensor(RADIUS, device="cpu")).expm1()
    amount = float((scorer.mask_gains(candidate(kernel)).cpu().expm1() / per_amount).mean())
    masked = with_mask(kernel, min(max(amount, AMOUNT), 2 * AMOUNT))
    if amount > PLAIN_AMOUNT:  # a mask on a blur that has no zeros is just a narrower blur
        return masked, SHARPENED if shows_zeros(passed_by(kernel, (SMALLEST_SIDE,) * 2)) else CRISPER
    (plain,) = scorer.scores([candidate(kernel)])
    is_faint = amount > LEAST_AMOUNT and _has_grain(pixels)
    if is_faint and scorer.scores([candidate(masked)])[0].confidence > plain.confidence + MASK_TRUST:
        return masked, CRISPER
    if plain.confidence >= SUSPECT:
        return kernel, ""
    (score,) = scorer.scores([candidate(narrower := warped(kernel, NARROWER, 0))])
    is_better = score.gain > max(plain.gain, 0) and score.confidence > plain.confidence + LEAST_TRUST
    rings = is_faint and plain.confidence < AGREEMENT - DOUBTFUL  # the judge alone also doubts a full page of print
    return (narrower, TOO_WIDE) if is_better else (kernel, RINGS * rings)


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
