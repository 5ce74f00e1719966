"""A camera or an editor may have sharpened a picture after its blur. Undoing the blur alone would then overshoot."""

from torch import Tensor
from torch.nn.functional import conv2d

from ...engine.model import Model
from ...kernels.shapes import gaussian
from ...tensors.filters import padded
from ..blur.candidates import Candidate
from ..blur.variants import warped
from ..input import Input
from .scoring import Score, Scorer

AMOUNT, RADIUS = 1.2, 1.7  # of a strong unsharp mask. A weak one does no harm
NARROWER = 0.85  # the spectrum cannot tell so small an error in a blur that has no zeros
SHARPENED = "it seems to have been sharpened after the blur, so that is undone too; --exact skips this"
TOO_WIDE = f"the given blur seems too wide, so it is scaled by {NARROWER}; --exact keeps it"
SUSPECT = 0.85  # the judge's confidence, under which the mask is tried
LEAST_TRUST = 0.12  # a rise of the confidence, under which the two are too alike to tell
SMALLEST_SIDE, LONGEST = 96, 40  # pixels, of the picture and of the kernel. A mask is too fine to spoil a longer one


def gentler(source: Input, model: Model) -> tuple[Tensor, str]:
    """Where the judge doubts the result under the given kernel: one that it likes better, and the cause."""
    kernel, pixels = model.kernel, source.pixels
    if pixels.dtype.itemsize > 1 or min(pixels.shape[2:]) < SMALLEST_SIDE or max(kernel.shape) > LONGEST:
        return kernel, ""
    scorer = Scorer(source, model.clipping, model.tone is not None)

    def scores(*kernels: Tensor) -> list[Score]:
        return scorer.scores([Candidate(one[0].mean(0), "given", "given") for one in kernels])

    (plain,) = scores(kernel)
    if plain.confidence >= SUSPECT:
        return kernel, ""
    masked, narrower = with_mask(kernel), warped(kernel, NARROWER, 0)
    if_sharpened, if_too_wide = scores(masked, narrower)
    if not (if_sharpened.gain > max(plain.gain, 0) and if_sharpened.confidence > plain.confidence + LEAST_TRUST):
        return kernel, ""
    return (masked, SHARPENED) if if_sharpened.merit >= if_too_wide.merit else (narrower, TOO_WIDE)


def with_mask(kernels: Tensor) -> Tensor:
    """Kernels (..., h, w), followed by the unsharp mask."""
    reach = round(3 * RADIUS)
    window = gaussian(2 * reach + 1, RADIUS).to(kernels)[None, None]
    smooth = conv2d(kernels.reshape(-1, 1, *kernels.shape[-2:]), window, padding=2 * reach)
    wide = padded(kernels, tuple(smooth.shape[2:]))
    return wide + AMOUNT * (wide - smooth.view_as(wide))
