"""Which blur a picture has, if any: blurs are proposed, one score judges them, and the winner must beat no blur."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ...kernels.shapes import gaussian
from . import parametric, support
from .edges import blockiness, edge_width_under, edge_widths, grain, has_edges
from .judge import Evidence, judged
from .proposals import Shake, best_shake
from .pyramid import Pyramid, View
from .together import Search, run_together

SMALLEST_SIDE = 24
# Edge widths in pixels: the most for a sharp picture, and the least for a plainly blurred one.
SHARP, BLURRED = 3.4, 4.6
SHARP_SUBJECT = 3.1  # the most for one sharp part, such as a subject on a soft background
SLIGHT, SLIGHT_IF_ROUND = 3.0, 3.45  # a blur that leaves edges narrower than this is not worth undoing
GRAINY = 0.2  # noise past this share of the contrast passes for narrow edges
# The least gain in likelihood for a blur: sharp edges take a lot to overrule.
GAIN_IF_SHARP, GAIN_IF_SOFT, GAIN_IF_BLURRED = 0.07, 0.035, 0.012
WEAK_MARGIN = 0.015  # a gain no further above the least is weak evidence, unless its zeros pin the blur's size
PINNED = 0.008
# Past these gains no free-form kernel is tried. Shake often resembles a straight motion, and rarely a round blur.
DECISIVE_GAIN = {"gaussian": 0.045, "disk": 0.045, "motion": 0.1}
LARGE = 1_500_000  # pixels
WRONG_LOSS = 0.025
GENTLE = 3.0
# A free-form kernel's least score, under soft edges and under plainly blurred ones, and the lead that it needs over a
# parametric blur for its many more degrees of freedom. scripts/fit_judge.py scores the first two.
SCORE_IF_SOFT, SCORE_IF_BLURRED, FREE_FORM_MARGIN = 0.06, 0.015, 0.015
PLAINLY_BLURRED = 5.5
MOST_ERROR = 0.3  # under soft edges; quarters that disagree more show depth of field, not one blur
LEAST_SPARSITY = -0.05  # under soft edges; a regular pattern can fool the spectrum, but not this
# A free-form kernel that is hardly larger than JPEG's blocks also fits what those have done to the spectrum.
BLOCKY, BLOCK_MARGIN, BLOCK_REACH = 0.6, 0.06, 24
WEAK = "the evidence for this blur is weak, so it is restored gently"
RINGS = "the likeliest blur would leave it ringing, so it is left unchanged; give the blur if you know it"
TURNED_DOWN = (
    "it looks blurred, but no blur that was tried explains it, so it is left unchanged; give the blur if you know it"
)


class Estimate(NamedTuple):
    kernel: Tensor  # (h, w)
    name: str  # as --blur takes it
    notes: tuple[str, ...] = ()
    gentleness: float = 1.0  # the factor on the strength
    error: float | None = None  # of a free-form kernel, relative to its size


class Finalists(NamedTuple):
    """What the verdict is drawn from."""

    edge_width: float
    fitted: Estimate | None = None  # the best parametric blur, if it beats no blur
    fitted_evidence: Evidence | None = None
    shake: Shake | None = None
    softness: float = 0.0  # the best gain of any parametric blur, even one too slight to undo
    pin: float = 0.0  # how firmly its zeros fix the parametric blur's size
    blocky: float = 0.0  # from 0 to 1: how heavily JPEG has marked the picture


def find_blurs(
    pyramids: Sequence[Pyramid], free_form: bool, is_subject: bool, progress: Callable[[float], None]
) -> list[Estimate]:
    """`free_form` leaves out the choice. With `is_subject`, sharp edges do not rule a blur out."""
    searches = [
        finalists(one, free_form, is_subject, progress if n == 0 else lambda share: None)
        for n, one in enumerate(pyramids)
    ]
    return [verdict(found, free_form) for found in run_together(searches)]


def finalists(
    pyramid: Pyramid, free_form: bool, is_subject: bool, progress: Callable[[float], None]
) -> Search[Finalists]:
    if min(pyramid.shape(0)) < SMALLEST_SIDE or pyramid.is_flat:
        return Finalists(0)
    view = _spectral_view(pyramid, 256, 16)
    width, sharpest = edge_widths(view.stored, view.trusted)
    if free_form:
        return Finalists(width, shake=(yield from best_shake(pyramid, progress)))
    # Print and tiles have spectra much like a blur's, so narrow edges rule a blur out, unless they may be noise.
    clear = grain(view.stored) < GRAINY
    if clear and (width < SHARP or sharpest < SHARP_SUBJECT) and not is_subject:
        return Finalists(min(width, sharpest))
    found = Finalists(width, blocky=min(max(blockiness(view.stored) / BLOCKY - 0.5, 0), 1))
    edged = has_edges(view.stored)
    found, decisive = yield from _fitted(view, pyramid.tone is not None, found, clear and width < BLURRED, edged)
    # In a large frame, the bright core of a long shake can pass for the whole blur.
    decisive = decisive and math.prod(pyramid.shape(0)) < LARGE
    if decisive or not edged or (width < SHARP and not is_subject):
        return found
    shake = yield from best_shake(pyramid, progress)
    if found.fitted is None:
        return found._replace(shake=shake)
    rival = found.fitted.kernel.to(shake.kernel)
    rival = support.padded(rival, (max(rival.shape) + 2 | 1,) * 2)[None, None]
    for _ in range(shake.level):
        rival = support.halved(rival)
    (evidence,) = yield from judged(pyramid, shake.level, [rival[0, 0]])
    return found._replace(fitted_evidence=evidence, shake=shake)


def verdict(found: Finalists, free_form: bool = False) -> Estimate:
    plainly = found.edge_width >= PLAINLY_BLURRED
    if found.fitted and found.fitted_evidence and _is_suspect(found.fitted.kernel, found.edge_width):
        # A restored picture still lacks what its blur had erased, and that must not be undone a second time.
        is_round = not found.fitted.name.startswith("motion")
        found = found._replace(fitted=None) if is_round and found.fitted_evidence.sparsity < LEAST_SPARSITY else found
    fallback = found.fitted or Estimate(torch.ones(1, 1), "none", (TURNED_DOWN,) if plainly and found.shake else ())
    if found.shake is None:
        return fallback
    kernel, evidence, _, rings, error = found.shake
    blocky = found.blocky * (max(kernel.shape) < BLOCK_REACH)
    shake = Estimate(kernel, "shake", error=None if blocky > 0.5 else error)  # the noise estimate sees JPEG's error
    if free_form:
        return shake
    margin = evidence.score - (SCORE_IF_BLURRED if plainly else SCORE_IF_SOFT) - BLOCK_MARGIN * blocky**2
    if (
        margin < 0
        or evidence.likelihood < GAIN_IF_BLURRED  # on a mostly blank picture, any kernel's result is sparse
        or _is_beaten(found, evidence, blocky)
        or edge_width_under(kernel) < max(SLIGHT, 0.62 * found.edge_width)
    ):
        return fallback
    if rings or (not plainly and (evidence.sparsity < LEAST_SPARSITY or error > MOST_ERROR)):
        return found.fitted or fallback._replace(notes=(RINGS,) * plainly)
    return _by_margin(kernel, "shake", margin)._replace(error=shake.error)


def _is_suspect(kernel: Tensor, width: float) -> bool:
    """Whether the edges are hardly wide enough to have come from this blur."""
    return width < max(BLURRED, min(PLAINLY_BLURRED, edge_width_under(kernel)))


def _is_beaten(found: Finalists, evidence: Evidence, blocky: float) -> bool:
    """Whether a parametric blur, or the scene's own softness, explains the picture about as well."""
    margin = FREE_FORM_MARGIN + found.pin + BLOCK_MARGIN * blocky
    if found.edge_width < BLURRED and evidence.likelihood < found.softness + margin:
        return True
    if (
        found.fitted is None
        or found.fitted_evidence is None
        or evidence.likelihood > found.fitted_evidence.likelihood + margin
    ):
        return False
    # A soft scene has the spectrum of a Gaussian blur, but undoing that leaves its edges no crisper.
    is_soft = found.fitted.name.startswith("gaussian") and blocky < 0.5
    return not (is_soft and evidence.sparsity > max(0.02, 2.5 * found.fitted_evidence.sparsity))


def _by_margin(kernel: Tensor, name: str, margin: float) -> Estimate:
    return Estimate(kernel, name) if margin >= WEAK_MARGIN else Estimate(kernel, name, (WEAK,), GENTLE)


def _fitted(view: View, has_tone: bool, found: Finalists, narrow: bool, edged: bool) -> Search[tuple[Finalists, bool]]:
    """With the parametric blur that beats no blur, if one does; and whether that settles the matter."""
    width, likelihood = found.edge_width, view.likelihood()

    def plausible(fit: parametric.Fit, slack: float = 1.0) -> bool:
        own, family = edge_width_under(fit.spec.kernel()), fit.spec.family
        # A blur too slight to see, or too slight for these edges, is the picture's own softness misread.
        if own * slack < max(SLIGHT if family == "motion" else SLIGHT_IF_ROUND, 0.62 * width):
            return False
        if family == "gaussian":  # it has no zeros to vouch for it, and leaves no narrow edge
            return edged and own < 2.2 * width * slack
        return not narrow or own < 2 * width * slack

    coarse = yield from parametric.coarse_fits(likelihood, widest_sigma=width)
    found = found._replace(softness=-coarse[0].loss)
    if not any(fit.loss < 0 and plausible(fit, slack=1.2) for fit in coarse):
        return found, False
    fit = next(filter(plausible, (yield from parametric.refined_fits(likelihood, coarse))), None)
    least = GAIN_IF_SHARP if width < SHARP else GAIN_IF_SOFT if width < BLURRED else GAIN_IF_BLURRED
    if fit is None or -fit.loss < least:
        return found, False
    pin = yield from parametric.pinned_by(likelihood, fit)
    if pin < 0:  # a blur of another size does better still, so this one has caught a pattern in the scene
        return found, False
    if has_tone and fit.spec.family != "gaussian":  # the zeros are deepest, and truest, under the right curve
        (in_light,) = yield from parametric.refined_fits(view.likelihood(in_light=True), [fit._replace(loss=0)])
        fit = min(fit, in_light)
    spec = parametric.on_the_safe_side(fit.spec, found.blocky)
    decisive = -fit.loss > DECISIVE_GAIN[spec.family] and edge_width_under(spec.kernel()) > max(0.8 * width, 4)
    decisive = decisive and (spec.family == "motion" or not _is_suspect(spec.kernel(), width))
    margin = WEAK_MARGIN if width >= BLURRED and pin > PINNED else -fit.loss - least
    return found._replace(fitted=_by_margin(spec.kernel(), str(spec), margin), pin=pin), decisive


def plainly_wrong(pyramid: Pyramid, kernels: Tensor) -> bool:
    """Whether no blur, or a plain Gaussian, explains the picture much better than the given (1, C, h, w) does."""
    kernel = kernels[0].mean(0).float()
    if min(pyramid.shape(0)) < max(48, 4 * max(kernel.shape)) or max(kernel.shape) > 96 or pyramid.is_flat:
        return False
    likelihood = _spectral_view(pyramid, 128 if max(kernel.shape) < 32 else 256, 4).likelihood()
    rivals = kernel, torch.ones_like(kernel[:1, :1]), gaussian(9, 1.3), gaussian(17, 2.6)
    call = likelihood.losses([likelihood.model.passed(one.to(kernel)[None]) for one in rivals])
    losses = call.function(*call.tensors, *call.settings)
    return bool(losses[0] > losses[1:].min() + WRONG_LOSS)


def _spectral_view(pyramid: Pyramid, largest: int, most: int) -> View:
    # Smaller than the picture, so that several overlap: the window ignores most of each.
    shortest = min(pyramid.shape(0))
    return pyramid.view(0, min(largest, shortest * 3 // 4 // 16 * 16 if shortest >= 96 else 96), most, overlap=5)
