"""The second step of the way: how was each picture made? What the user did not say is estimated."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..engine.model import Observation, selected
from ..engine.priors.base import Prior
from ..engine.priors.points import Points
from ..engine.schedules import Method
from ..kernels.cleaning import cleaned_bead
from ..tensors import arrays
from ..tensors.varying import PlacedGrid
from .blur.candidates import Candidate, Estimate
from .conditions import conditions_of
from .given import Given
from .noise.measuring import observed
from .search.blind import estimated_blurs
from .search.sharpening import with_mask

VARIES = "the blur varies across the frame; --save-kernel FILE.npz keeps all of its kernels"
BY_COLOUR = "each colour has a blur of its own, and is restored under that; the one reported is typical of them"


class Findings(NamedTuple):
    """What was found in one picture, and done about it."""

    blur: str  # as --blur takes it, or "given"
    notes: tuple[str, ...] = ()
    description: str = ""  # of an estimated blur; or, where there is none, what to try
    strength_factor: float = 1.0  # the factor on the strength
    grid: Tensor | None = None  # of a field
    # These are known once it is solved.
    linear: bool = False
    photons: bool = False
    prior: str = "tv"
    stopped: str = "converged"
    restored_share: float = 1.0


class Examined(NamedTuple):
    """Pictures that were made alike, and are solved together."""

    numbers: list[int]  # in the batch
    observation: Observation  # where channels are solved apart, each is a picture of its own here
    kernel: Tensor  # in the shape that it came in
    noise: Tensor  # for each picture of `observation`: that of one channel, in the picture's units
    prior: Prior
    findings: list[Findings]
    rivals: tuple[Observation, ...] = ()  # the same picture under other guesses
    is_judged: bool = False
    is_rough: bool = False  # as in `Candidate`
    is_exact: bool = False  # likewise
    is_doubted: bool = False  # as in `Estimate`


def examine(batch: Tensor, given: Given, method: Method, progress: Callable[[float], None]) -> list[Examined]:
    if given.kernel is None:
        # Each by itself, since the size of one picture's kernel must not affect another's result.
        return [
            under_estimate(batch[n : n + 1], selected(given, slice(n, n + 1)), method, n, estimate)
            for n, estimate in enumerate(estimated_blurs(batch, given, progress))
        ]
    may_be_bead = given.reads_pixels and given.field is None
    kernel, notes = cleaned_bead(given.kernel, batch.ndim - 2) if may_be_bead else (given.kernel, [])
    is_none, grid = kernel.numel() == 1, None if given.field is None else given.field.kernels
    findings = Findings("none" if is_none else "given", tuple(notes), grid=grid)
    return _examined(batch, given._replace(kernel=kernel), method, list(range(len(batch))), findings)


def under_estimate(picture: Tensor, given: Given, method: Method, number: int, estimate: Estimate) -> Examined:
    main, *rivals = estimate.candidates or [Candidate(estimate.kernel, "none", estimate.advice)]
    prior, given = method.prior, given._replace(doubts_kernel=False)
    if (
        main.name == "stars"
        and prior.is_default
        and not (given.noise is not None or method.is_users_own or given.linear)
    ):
        given, prior = given._replace(photons=True, linear=False), Points()
    if not method.is_left_to_us:  # one kernel's several solves would then all be the same
        rivals = [one for one in rivals if one.kernel is not main.kernel]
    grid = next((one.grid for one in (main, *rivals) if one.grid is not None), None)
    notes = estimate.notes + (VARIES,) * (main.grid is not None) + (BY_COLOUR,) * (main.by_channel is not None)
    findings = Findings(main.name, notes, main.description, main.strength_factor, grid)
    (group,) = _examined(picture, given, method, [number], findings, [main, *rivals])
    return group._replace(
        kernel=estimate.kernel,
        prior=prior,
        is_judged=estimate.is_judged,
        is_rough=main.is_rough,
        is_exact=main.is_exact,
        is_doubted=estimate.is_doubted,
    )


def _under(candidate: Candidate, given: Given, method: Method, frame: Sequence[int]) -> Given:
    like = given.strength
    return given._replace(
        kernel=candidate.kernels.to(like)[None],
        field=None if candidate.grid is None else PlacedGrid.over(candidate.grid.to(like), frame),
        kernel_error=torch.full_like(like, candidate.kernel_error) if candidate.kernel_error else None,
        strength=like * candidate.strength_factor,
        has_lamps=candidate.has_lamps and method.is_left_to_us,
        is_rough=candidate.has_lamps or candidate.is_rough,
    )


def _examined(
    batch: Tensor,
    given: Given,
    method: Method,
    numbers: list[int],
    findings: Findings,
    guesses: Sequence[Candidate] = (),
) -> list[Examined]:
    """With the kernel known, the pictures are sorted by the choices that the solve cannot make for each alone."""
    blur = guesses[0].kernels.to(given.strength) if guesses else given.kernel
    assert blur is not None
    given, main = given._replace(kernel=arrays.kernel_for(batch, blur)), next(iter(guesses), None)
    valid, conditions = conditions_of(batch, given, method, main, is_even=findings.grid is None)
    kinds = defaultdict(list)
    for n, (kind, _) in enumerate(conditions):
        kinds[kind].append(n)
    groups = []
    for kind, members in kinds.items():
        which = slice(None) if len(members) == len(batch) else members
        picture, own = _rows(batch, which), selected(given._replace(valid=valid), which)._replace(photons=kind.photons)
        if kind.is_sharpened and own.kernel is not None:
            own = own._replace(kernel=with_mask(own.kernel))
        versions = [(_under(one, own, method, picture.shape[2:]), one.in_light) for one in guesses] or [(own, None)]
        (observation, noise), *others = [
            observed(
                *(channels_as_pictures(picture, version) if kind.channels_apart else (picture, version)),
                kind.in_light if in_light is None else in_light,
                kind.clipping,
            )
            for version, in_light in versions
        ]
        said = [findings._replace(notes=findings.notes + conditions[n][1]) for n in members]
        rivals = tuple([other for other, _ in others])
        groups.append(Examined([numbers[n] for n in members], observation, blur, noise, method.prior, said, rivals))
    return groups


def _rows(batch: Tensor, which: slice | list[int]) -> Tensor:
    """torch cannot index the wide unsigned types by a list."""
    return batch[which] if isinstance(which, slice) else torch.stack([batch[n] for n in which])


def channels_as_pictures(batch: Tensor, given: Given) -> tuple[Tensor, Given]:
    def folded(values: Tensor) -> Tensor:
        return values.expand(*batch.shape[:2], *values.shape[2:]).flatten(0, 1)[:, None]

    kernel, valid, noise, error = (
        None if part is None else folded(part) for part in (given.kernel, given.valid, given.noise, given.kernel_error)
    )
    strength = folded(given.strength)
    return folded(batch), given._replace(kernel=kernel, valid=valid, noise=noise, strength=strength, kernel_error=error)
