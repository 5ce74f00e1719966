"""The last steps of the way: solve each model of a plan, and blend the results with the picture."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from .blending import blended, faded
from .engine import tiles
from .engine.inequality import Progress
from .engine.mending import by_weights, mended, noise_where
from .engine.model import Model, Piece, Statistics
from .engine.options import Options
from .engine.priors.base import StagedPrior
from .engine.priors.named import PRIORS
from .engine.solving import squared_error
from .engine.trace import Trace, lengthened
from .estimate.input import Access, Input, window_of
from .estimate.noise.measuring import measured
from .metrics import snr_of
from .plan import Plan
from .tensors import arrays, heap

DIVERGED = "the solver diverged; use a smaller step, or the default solver"
UNSETTLED = "the penalty's minimum was not reached; a kink needs a small constant inside, and ‖x‖₁ is prior='l1'"
OVERFLOW = "samples outgrow the picture's integer type and are clipped; to measure them, convert it to floats first"


class Restored(NamedTuple):
    image: Tensor  # (B, C, ...), in the type and on the device of the input
    trace: Trace
    noise: Tensor
    snr: Tensor | None  # (1 + iterations, B), from the picture as it came
    shares: list[float]  # of each frame, that the judge let be restored

    def stopped(self, plans: Sequence[Plan], options: Options) -> list[str]:
        """Why, as in `vi.Status`."""
        settled = [False] * len(plans) if options.iterations else self.trace.settled.tolist()
        return [
            "converged" if plan.blur == "none" else "small_change" if is_settled else "max_iterations"
            for plan, is_settled in zip(plans, settled, strict=True)
        ]

    def notes(self, plans: Sequence[Plan], source: Input, options: Options) -> list[tuple[str, ...]]:
        counted = [options.applied_to(plan.models[0]).fidelity == "poisson" for plan in plans]
        lost = self.trace.overflowed.tolist() if source.access == Access.PIXELS and any(counted) else [0] * len(plans)
        is_sought = options.prior.schedule == "penalty" and not options.iterations
        settled = self.trace.settled.tolist() if is_sought else [True] * len(plans)
        return [
            plan.notes + (f"{count:,} {OVERFLOW}",) * bool(count and is_counted) + (UNSETTLED,) * (not is_settled)
            for plan, count, is_counted, is_settled in zip(plans, lost, counted, settled, strict=True)
        ]


def executed(source: Input, options: Options, plans: Sequence[Plan], progress: Progress) -> Restored:
    """`plans` has one for each picture."""
    if not _is_lean(source, options, plans):
        return _in_groups(source, options, plans, progress)
    with torch.inference_mode():
        image, trace, noise, snr, shares = _in_groups(source, options, plans, progress)
    # Copies are ordinary tensors, which the caller may change, or train on.
    return Restored(
        image.clone(), Trace(*map(torch.clone, trace)), noise.clone(), snr if snr is None else snr.clone(), shares
    )


def _is_lean(source: Input, options: Options, plans: Sequence[Plan]) -> bool:
    """Whether to spare autograd's bookkeeping, a tenth of a small solve. A user's own code may need it."""
    if source.access < Access.PIXELS or source.pixels.numel() > heap.LARGE:
        return False
    models = [model for plan in plans for model in plan.models]
    blurs = [model.kernel if model.field is None else model.field.kernels for model in models]
    is_ours = options.is_left_to_us and isinstance(options.solver, str)
    return is_ours and not arrays.is_differentiated(source.pixels, options.noise, options.strength, *blurs)


def _in_groups(source: Input, options: Options, plans: Sequence[Plan], progress: Progress) -> Restored:
    """Those that are alike are solved as one batch."""
    groups: list[list[int]] = []
    for n, plan in enumerate(plans):
        group = next((group for group in groups if _are_alike(plans[group[0]], plan)), None)
        groups.append([n]) if group is None else group.append(n)
    with arrays.full_precision(source.like.device):
        parts = [
            _together(*_some(source, options, plans, group), tiles.part_of(progress, n, len(groups)))
            for n, group in enumerate(groups)
        ]
        whole = parts[0] if len(parts) == 1 else _in_order(parts, [n for group in groups for n in group])
    if arrays.known_true(whole.trace.diverged, source.access >= Access.FAULTS):
        raise RuntimeError(DIVERGED)
    return whole


def _are_alike(one: Plan, other: Plan) -> bool:
    def settings(plan: Plan) -> list[object]:
        models = [(model.kernel.shape, *model[2:]) for model in plan.models]
        mask = None if plan.valid is None else plan.valid.shape
        return [plan.splits_channels, plan.downscale, plan.blend, plan.region, mask, models]

    if len(one.models) > 1 or one.flaws or other.flaws:  # which further models are solved depends on their kernels
        return one is other
    return one.models[0].field is other.models[0].field and settings(one) == settings(other)


def _some(
    source: Input, options: Options, plans: Sequence[Plan], numbers: list[int]
) -> tuple[Input, Options, list[Plan]]:
    def rows(batch: Tensor) -> Tensor:
        if len(batch) == len(numbers):
            return batch
        return torch.stack([batch[n] for n in numbers])  # torch cannot index the wide unsigned types by a list

    own = [plans[n] for n in numbers]
    masks = [plan.valid for plan in own if plan.valid is not None]
    valid = None if not masks else masks[0] if len(masks) == 1 else torch.cat(masks)
    noise, strength, reference = (
        None if part is None else rows(part) for part in (options.noise, options.strength, options.reference)
    )
    options = replace(options, noise=noise, strength=strength, reference=reference)
    return source._replace(pixels=rows(source.pixels), valid=valid), options, own


def _together(whole: Input, options: Options, plans: list[Plan], progress: Progress) -> Restored:
    first, source, count = plans[0], whole.within(plans[0].region), len(plans)
    if first.region is not None and options.reference is not None:
        options = replace(options, reference=options.reference[window_of(first.region)])
    # Under another prior, the several solves of one kernel would all be the same.
    ranks = [
        rank
        for rank, model in enumerate(first.models)
        if not rank or options.is_left_to_us or not torch.equal(model.kernel, first.models[0].kernel)
    ]
    if isinstance(options.prior, StagedPrior) and first.models[0].field is not None:
        ranks = [0]  # it mends a field's errors by itself, and the other guesses would only dilute that
    main, *others = [
        _solved(
            source,
            replace(options, reference=None) if rank else options,
            [plan.models[rank] for plan in plans],
            first,
            tiles.part_of(progress, n, len(ranks)),
        )
        for n, rank in enumerate(ranks)
    ]
    piece, image, trace, noise = main
    if first.flaws is not None and first.flaws.weights is not None and options.noise is None:
        # The noisy parts need a stronger prior too.
        worst = noise_where(source.pixels, first.flaws.weights).to(noise)
        raw = replace(first, flaws=None)
        calm = _solved(source, replace(options, noise=worst), [first.models[0]], raw, lambda share: None)[1]
        image = by_weights(image, calm, first.flaws.weights)
    shares = [1.0] * count
    if first.blend is not None:
        image, shares = blended(source, [image, *(other[1] for other in others)], plans, options)
    image = faded(source, image, options.amount, first.region, whole.pixels.shape[-2:])
    apart = len(piece.pixels) // count
    snr = None if options.reference is None else _snr(piece, image.reshape(piece.pixels.shape), trace, apart)
    if first.region is not None:
        inside, image = image, whole.pixels.clone()
        image[window_of(first.region)] = inside
    return Restored(image, trace.pooled(apart), noise.view(count, apart).mean(1), snr, shares)


def _solved(
    source: Input, options: Options, models: list[Model], plan: Plan, progress: Progress
) -> tuple[Piece, Tensor, Trace, Tensor]:
    models = [options.applied_to(model) for model in models]
    if plan.flaws is not None:
        source = source._replace(pixels=mended(source.pixels, source.valid, models[0].kernel, plan.flaws))
    piece, noise = measured(source, models, options, plan.splits_channels)
    # A coloured noise's weights are for the full size, and one iteration cannot be shared between two sizes.
    is_white = isinstance(piece.noise, Statistics) and piece.noise.weights is None
    if is_white and options.is_left_to_us and options.iterations != 1 and not plan.splits_channels:
        piece = piece._replace(downscale=plan.downscale)
    if piece.model.kernel[0, 0].numel() > 1 or options.constraint is not None:
        prior = PRIORS[piece.model.prior] if options.prior.is_default else options.prior
        image, trace = tiles.run(piece, replace(options, prior=prior), progress)
    else:  # Nothing to undo. The history has one row, which describes the picture as it came.
        image, zeros = piece.pixels.clone(), torch.zeros_like(piece.strength).view(1, -1)
        trace = Trace(zeros, zeros, zeros, zeros[0].long(), zeros[0].bool(), zeros[0].long(), zeros[0] == 0)
    return piece, image.reshape(source.pixels.shape), trace, noise


def _snr(piece: Piece, image: Tensor, trace: Trace, apart: int) -> Tensor:
    """Errors are in units of each channel's own peak, where the channels were solved apart."""
    signal, before, after = (
        squared_error(one, piece).detach()[None] for one in (torch.zeros_like(image), piece.pixels, image)
    )
    # From a picture's last iteration on, a row describes the result, which the blend may have changed.
    rows = torch.arange(1, len(trace.error) + 1, device=after.device)[:, None]
    last = trace.iterations.view(-1, apart).amax(1).repeat_interleave(apart)
    errors = torch.cat([before, torch.where(rows < last, trace.error, after)])
    peaks = piece.units.peak.detach().view(-1, apart)
    weights = (peaks / peaks.amax(1, keepdim=True)).square()
    return snr_of(*((part.unflatten(1, (-1, apart)) * weights).sum(2) for part in (signal, errors)))


def _in_order(parts: list[Restored], numbers: list[int]) -> Restored:
    order = sorted(range(len(numbers)), key=numbers.__getitem__)
    images, shares = [one for part in parts for one in part.image], [one for part in parts for one in part.shares]
    trace = Trace(*[field[..., order] for field in Trace.joined([part.trace for part in parts])])
    series = [lengthened(part.snr, 1 + len(trace.error)) for part in parts if part.snr is not None]
    return Restored(
        torch.stack([images[n] for n in order]),
        trace,
        torch.cat([part.noise for part in parts])[order],
        torch.cat(series, 1)[:, order] if series else None,
        [shares[n] for n in order],
    )
