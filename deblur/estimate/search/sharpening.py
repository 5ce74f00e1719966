"""A camera or an editor may have sharpened a picture after its blur. Undoing the blur alone would then overshoot."""

from torch import Tensor
from torch.nn.functional import conv2d

from ...engine.model import Model
from ...kernels.shapes import gaussian
from ...tensors.filters import padded
from ..blur.candidates import Candidate
from ..input import Input
from .scoring import Scorer

AMOUNT, RADIUS = 1.2, 1.7  # of a strong unsharp mask. A weak one does no harm
SUSPECT = 0.85  # the judge's confidence, under which the mask is tried
LEAST_TRUST = 0.12  # a rise of the confidence, under which the two are too alike to tell
SMALLEST_SIDE, LONGEST = 96, 40  # pixels, of the picture and of the kernel. A mask is too fine to spoil a longer one


def is_sharpened(source: Input, model: Model) -> bool:
    """Whether the judge doubts the result under the given kernel, and likes that under `with_mask` better."""
    if (
        source.pixels.dtype.itemsize > 1
        or min(source.pixels.shape[2:]) < SMALLEST_SIDE
        or max(model.kernel.shape) > LONGEST
    ):
        return False
    scorer, kernel = Scorer(source, model.clipping, model.tone is not None), model.kernel[0].mean(0)
    (plain,) = scorer.scores([Candidate(kernel, "given", "given")])
    if plain.confidence >= SUSPECT:
        return False
    (masked,) = scorer.scores([plain.candidate._replace(kernel=with_mask(kernel))])
    return masked.gain > max(plain.gain, 0) and masked.confidence > plain.confidence + LEAST_TRUST


def with_mask(kernels: Tensor) -> Tensor:
    """Kernels (..., h, w), followed by the unsharp mask."""
    reach = round(3 * RADIUS)
    window = gaussian(2 * reach + 1, RADIUS).to(kernels)[None, None]
    smooth = conv2d(kernels.reshape(-1, 1, *kernels.shape[-2:]), window, padding=2 * reach)
    wide = padded(kernels, tuple(smooth.shape[2:]))
    return wide + AMOUNT * (wide - smooth.view_as(wide))
