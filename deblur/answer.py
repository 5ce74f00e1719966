"""The way of a picture after it is accepted: examine, solve, and put the pieces together as the answer."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from .accept import Request
from .engine import tiles
from .engine.coarse_to_fine import is_large_photograph
from .engine.constraints import meet
from .engine.model import Photons
from .engine.priors.base import StagedPrior
from .engine.schedules import ROUGH_ITERATIONS, Method
from .engine.solving import squared_error
from .engine.trace import Trace
from .estimate.blur.support import stacked
from .estimate.examine import Examined, Findings, examine
from .estimate.given import Given
from .judge.mixing import level_for, mix
from .metrics import snr_of
from .tensors import arrays

Progress = Callable[[str, float], None]  # the step, and the share of it that is done
FEATHER = 6  # pixels over which a region blends into its surroundings
OVERFLOW = "samples outgrow the picture's integer type and are clipped; to measure them, convert it to floats first"


class Answer(NamedTuple):
    image: Tensor  # (B, C, ...), in the type and on the device of the request's
    kernel: Tensor  # as it was given, or (B, 1, h, w)
    noise: Tensor
    trace: Trace
    input_snr: Tensor | None
    snr: Tensor | None  # (iterations, B)
    findings: list[Findings]


def silent(step: str, share: float) -> None:
    """Shows no progress."""


def answer(request: Request, progress: Progress = silent) -> Answer:
    if request.region is not None:
        return _in_region(request, progress)
    batch, given = request.batch, request.given
    with arrays.full_precision(given.strength.device):
        groups = examine(batch, given, request.method, lambda share: progress("examining", share))
        parts = [
            solved(group, request, tiles.part_of(lambda share: progress("solving", share), n, len(groups)))
            for n, group in enumerate(groups)
        ]
        whole = parts[0] if len(parts) == 1 else _in_order(parts, groups, estimated=given.kernel is None)
    if arrays.known_true(whole.trace.diverged, given.may_sync):
        raise RuntimeError("the solver diverged; use a smaller step, or the default solver")
    return whole._replace(kernel=whole.kernel[None, None]) if given.kernel is None and len(parts) == 1 else whole


def solved(group: Examined, request: Request, progress: tiles.Progress) -> Answer:
    observation, count, formation = group.observation, len(group.numbers), group.observation.formation
    apart, zeros = len(observation.picture) // count, torch.zeros_like(observation.strength).view(1, -1)
    if request.reference is not None:
        reference = (
            request.reference
            if count == len(request.batch)
            else torch.stack([request.reference[n] for n in group.numbers])
        )
        observation = observation._replace(reference=reference.reshape(observation.picture.shape))
    before = zeros if request.reference is None else squared_error(observation.picture, observation).detach()[None]
    method, restored_share = replace(request.method, prior=group.prior), 1.0
    method = replace(method, from_half_size=is_large_photograph(observation, method))
    if formation.kernel[0, 0].numel() > 1 or method.constraint is not None:
        method = replace(method, most_iterations=ROUGH_ITERATIONS) if group.is_rough else method
        image, trace = tiles.run(observation, method, tiles.part_of(progress, 0, 1 + len(group.rivals)))
        if group.is_judged:
            image, restored_share = _judged(image, group, method, progress)
        if restored_share < 1 and request.reference is not None:  # the last row describes the answer
            trace = trace._replace(
                error=torch.cat([trace.error[:-1], squared_error(image, observation).detach()[None]])
            )
    else:  # Nothing to undo. The history has one row, which describes the picture as it came.
        image, trace = (
            observation.picture.clone(),
            Trace(zeros, zeros, before, zeros[0].long(), zeros[0].bool(), zeros[0].long(), zeros[0] == 0),
        )

    input_snr = snr = None
    if request.reference is not None:
        # Errors are in units of each channel's own peak, where the channels were solved apart.
        peaks = formation.units.peak.detach().view(count, apart)
        weights = (peaks / peaks.amax(1, keepdim=True)).square()
        signal = squared_error(torch.zeros_like(observation.picture), observation).detach()[None]
        signal, before, after = (
            (part.view(-1, count, apart) * weights).sum(2) for part in (signal, before, trace.error)
        )
        input_snr, snr = snr_of(signal, before)[0], snr_of(signal, after)
    trace = trace.pooled(apart)
    findings = [one._replace(restored_share=restored_share) for one in _concluded(group, trace, method, request.given)]
    noise = group.noise.view(count, apart).mean(1)
    return Answer(image.reshape(count, *request.batch.shape[1:]), group.kernel, noise, trace, input_snr, snr, findings)


def _judged(main: Tensor, group: Examined, method: Method, progress: tiles.Progress) -> tuple[Tensor, float]:
    """The mix of one picture's candidates, and the share of the frame that it restores."""
    observation, count = group.observation, 1 + len(group.rivals)
    method = replace(method, most_iterations=ROUGH_ITERATIONS)  # they only fill in where the main one fails
    others = [tiles.run(one, method, tiles.part_of(progress, n, count))[0] for n, one in enumerate(group.rivals, 1)]
    # Channels that were solved apart are judged together.
    picture, *results = (one.flatten(0, 1)[None] for one in (observation.picture, main, *others))
    valid, kernel = observation.formation.valid, observation.formation.kernel
    image, share = mix(
        picture,
        None if valid is None else valid.flatten(0, 1)[None],
        results,
        level_for(kernel, picture.shape[2:]),
        kernel.device,
        group.is_exact,
        # The learned prior was trained under wrong kernels, and holds back by itself.
        is_cautious=group.is_doubted and not (group.is_exact or isinstance(method.prior, StagedPrior)),
    )
    if method.constraint is None:
        return image.view_as(main), share
    return meet(method.constraint, image.to(kernel)).to(main), share


def _concluded(group: Examined, trace: Trace, method: Method, given: Given) -> list[Findings]:
    formation, count = group.observation.formation, len(group.numbers)
    photons = isinstance(formation.noise, Photons)
    overflowed = trace.overflowed.tolist() if given.reads_pixels and photons else [0] * count
    settled = [False] * count if method.iterations else trace.settled.tolist()
    return [
        findings._replace(
            notes=findings.notes + (f"{lost:,} {OVERFLOW}",) * bool(lost),
            linear=formation.tone is not None,
            photons=photons,
            prior=group.prior.name,
            stopped="converged" if findings.blur == "none" else "small_change" if is_settled else "max_iterations",
        )
        for findings, lost, is_settled in zip(group.findings, overflowed, settled, strict=True)
    ]


def _in_order(parts: list[Answer], groups: list[Examined], estimated: bool) -> Answer:
    numbers = [number for group in groups for number in group.numbers]
    order = sorted(range(len(numbers)), key=numbers.__getitem__)
    images, findings = (
        [image for part in parts for image in part.image],
        [one for part in parts for one in part.findings],
    )
    trace = Trace(*[field[..., order] for field in Trace.joined([part.trace for part in parts])])
    input_snr = snr = None
    if parts[0].snr is not None:
        input_snr = torch.cat([part.input_snr for part in parts if part.input_snr is not None])[order]
        snr = Trace.joined([part.trace._replace(error=part.snr) for part in parts if part.snr is not None]).error[
            :, order
        ]
    kernel = stacked([part.kernel for part in parts])[:, None] if estimated else parts[0].kernel
    noise = torch.cat([part.noise for part in parts])[order]
    return Answer(
        torch.stack([images[n] for n in order]), kernel, noise, trace, input_snr, snr, [findings[n] for n in order]
    )


def _in_region(request: Request, progress: Progress) -> Answer:
    """The region is a picture of its own, since nothing round it lies under its blur."""
    assert request.region is not None
    (x, y, width, height), batch = request.region, request.batch
    window = (..., slice(y, y + height), slice(x, x + width))
    valid, reference = (None if part is None else part[window] for part in (request.given.valid, request.reference))
    if valid is not None and not valid.any():
        raise ValueError("the region holds no data")
    given = request.given._replace(valid=valid, field=request.given.field and request.given.field.from_corner((y, x)))
    inner = answer(Request(batch[window], given, request.method, reference, None), progress)
    ramps = []
    for start, size, length in (y, height, batch.shape[-2]), (x, width, batch.shape[-1]):
        places = torch.arange(size, device=batch.device)
        # At the picture's own edge there is nothing to blend into.
        inward = torch.minimum(
            places + (FEATHER if start == 0 else 0), size - 1 - places + (FEATHER if start + size == length else 0)
        )
        ramps.append(((inward + 1) / (FEATHER + 1)).clamp_max(1))
    before, after = (part.to(arrays.working_dtype(batch.dtype)) for part in (batch[window], inner.image))
    blended = arrays.cast(torch.lerp(before, after, torch.outer(*ramps).to(before)), batch.dtype)
    image = batch.clone()
    image[window] = blended if valid is None else arrays.where(valid, blended, batch[window])
    return inner._replace(image=image)
