"""Free-form proposals, from coarse to fine. New ones start at each scale, and only the best go on to the next."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ...tensors.filters import block_mean, local_max, padded, resized, unit_sum
from ...tensors.stacking import stacked_calls
from . import free_form, support
from .candidates import Candidate
from .evidence import weighed
from .polish import polished
from .pyramid import Pyramid, View

LONGEST_SHARE = 0.33  # of the picture's shorter side, for the largest support
FIRST_SIDE = 11
FIRST_EDGE_COST, LAST_EDGE_COST = 0.3, 0.04  # the price falls, so that the strongest edges decide first
STAGES = (130**2, 280**2, 565**2)  # pixels of a level
# By stage: small, medium and large levels; then those seen only in a crop, at full size and in a camera's whole frame.
ROUNDS, SURVIVORS = (14, 12, 7, 4, 14), (4, 3, 2, 1, 1)
CROP, WHOLE_FRAME = 400, 4
NEW_STARTS_UNDER = (22, 22, 9, 0, 0)  # the leader's reach
LIGHT_IF_OVER = -0.2  # cameras blur the light, so a near tie goes to that
LONGEST_BY_EDGES = (math.inf, math.inf, 24, 0, 12)  # the reach past which no finer level looks at edges
POLISH_SUPPORT = 0.3  # dB. The judge cannot see the fine structure that the spectrum gave a kernel
# Of 55 long kernels, those from brickwork had under 0.6 of their weight in one part, and the others over 0.85.
SCATTERED_SIDE, LEAST_PART, PATTERN_PRICE = 40, 0.7, 5.0  # pixels, a share, and dB
HARDER_CUT, GENTLE_CUT = 0.12, 0.0075


class Recipe(NamedTuple):
    """No one setting suits all pictures."""

    in_light: bool
    skips_highlights: bool
    evenness: float
    balances_directions: bool
    keeps_tails: bool
    expects_ink: bool
    adapts: float  # the power of the picture's gradient energy that scales the price of an edge


RECIPES = (
    Recipe(False, False, 0.0, False, False, True, 0.0),
    Recipe(True, True, 1.0, False, True, False, 1.0),
    Recipe(False, True, 1.0, True, True, False, 1.0),
)


class Proposal(NamedTuple):
    kernel: Tensor  # (1, 1, side, side), at the current level
    recipe: Recipe


Rivals = dict[Pyramid, list[Proposal]]  # for each picture


def shakes(pyramids: Sequence[Pyramid]) -> list[list[Candidate]]:
    """For each of several pictures of one size. They go through the levels side by side."""
    if not pyramids:
        return []
    shape = pyramids[0].shape
    longest = min(support.SIDES[-1], LONGEST_SHARE * min(shape(0)))
    top = max(0, round(math.log2(longest / FIRST_SIDE)))
    going: Rivals = {pyramid: [] for pyramid in pyramids}
    found = {}
    for level in range(top, -1, -1):
        pixels, most = math.prod(shape(level)), int(longest / 2**level) | 1
        stage = sum(pixels > limit for limit in STAGES) + (pixels > STAGES[-1] and level > 0)
        entrants = {pyramid: _entrants(pyramid, proposals, stage, most) for pyramid, proposals in going.items()}
        going = _refined(entrants, level, stage)
        # Twice as long, its faint parts would be lost in a crop's noise, so the spectrum takes over from here.
        done = [
            pyramid
            for pyramid, (first, *_) in going.items()
            if level == 0 or max(support.reaches(first.kernel)) > LONGEST_BY_EDGES[stage]
        ]
        if stage == WHOLE_FRAME:
            going = {pyramid: _under_one_curve(pyramid, proposals, level) for pyramid, proposals in going.items()}
        else:
            cleared = stacked_calls(_cleared, [[going[pyramid][0].kernel] for pyramid in done])
            for pyramid, kernel in zip(done, cleared, strict=True):
                going[pyramid].append(Proposal(kernel, going[pyramid][0].recipe))
        going |= _ranked({pyramid: proposals for pyramid, proposals in going.items() if len(proposals) > 1}, level)
        for pyramid in done:
            kernel, recipe = going.pop(pyramid)[0]
            # Elsewhere a recipe may have won for reasons other than its tone curve.
            found[pyramid] = _finished(pyramid, kernel, level, stage == WHOLE_FRAME and recipe.in_light)
    return [found[pyramid] for pyramid in pyramids]


def _under_one_curve(pyramid: Pyramid, proposals: list[Proposal], level: int) -> list[Proposal]:
    """Each kernel favours the tone curve that it was fitted under, so both have a vote."""
    if len(proposals) != 2:
        return proposals
    enlarged = (support.resampled(kernel, kernel.shape[-1] << level | 1, 2**level) for kernel, _ in proposals)
    return [proposals[sum(map(pyramid.lead_of_light, enlarged)) > LIGHT_IF_OVER]]


def _cleared(kernels: Tensor) -> Tensor:
    return support.without_islands(unit_sum(support.denoised(kernels, HARDER_CUT)))


def _ranked(rivals: Rivals, level: int) -> Rivals:
    scores = weighed(list(rivals), level, [[one.kernel[0, 0] for one in proposals] for proposals in rivals.values()])
    return {
        pyramid: [one for _, one in sorted(zip(own, proposals, strict=True), key=lambda pair: -pair[0])]
        for own, (pyramid, proposals) in zip(scores, rivals.items(), strict=True)
    }


def _finished(pyramid: Pyramid, kernel: Tensor, level: int, in_light: bool) -> list[Candidate]:
    """At full size: polished by the spectrum, and as the edges left it."""
    rough = support.resampled(kernel, kernel.shape[-1] << level | 1, 2**level)
    for finer in range(max(0, level - 1), -1, -1):
        kernel = support.resampled(kernel, 2 * kernel.shape[-1] + 1, 2) if level else kernel
        kernel = polished(pyramid, finer, kernel, in_light, level > 0)
    fine, coarse = (Candidate.of_shake(support.trimmed(one)) for one in (kernel, rough))
    found = fine, coarse._replace(support=coarse.support - POLISH_SUPPORT)
    price = PATTERN_PRICE * any(_is_scattered(one.kernel) for one in found)  # a haze may join the parts of either
    return [one._replace(support=one.support - price) for one in found]


def _is_scattered(kernel: Tensor) -> bool:
    """A camera's path hangs together. Heavy parts that lie far apart are the repeats of a pattern, such as bricks."""
    if (side := max(kernel.shape) | 1) < SCATTERED_SIDE:
        return False
    kernel = padded(kernel, (side, side))[None, None]
    return float(support.part_weights(kernel, local_max(kernel, side // 16) > 0).max()) < LEAST_PART


def _entrants(pyramid: Pyramid, ranked: list[Proposal], stage: int, most: int) -> list[Proposal]:
    """The best of the coarser level, enlarged to a side of at most `most`, and new starts."""
    survivors = [one._replace(kernel=_enlarged(one.kernel, most)) for one in ranked[: SURVIVORS[stage]]]
    if survivors and stage == WHOLE_FRAME and pyramid.tone is not None:  # worth trying under both curves
        (leader,) = survivors
        return [leader._replace(recipe=leader.recipe._replace(in_light=light)) for light in (False, True)]
    # A new start can only win where the leader is hardly longer than it could become.
    if survivors and max(support.reaches(survivors[0].kernel)) >= NEW_STARTS_UNDER[stage]:
        return survivors
    return survivors + [Proposal(_first_kernel(pyramid.device), recipe) for recipe in RECIPES[: 3 if stage < 2 else 1]]


def _first_kernel(device: torch.device) -> Tensor:
    line = (2 - (torch.arange(FIRST_SIDE, device=device) - FIRST_SIDE // 2).abs()).clamp_min(0).float() ** 2.5
    return unit_sum(torch.outer(line, line)[None, None])


def _enlarged(kernel: Tensor, most: int) -> Tensor:
    """At twice the size, with room to grow."""
    wanted = 2 * (2.6 * max(support.reaches(kernel)) + 4) + 1
    return support.resampled(kernel, min(most, support.side_for(wanted)), 2)


def _refined(rivals: Rivals, level: int, stage: int) -> Rivals:
    calls = []
    for pyramid, proposals in rivals.items():
        view = pyramid.view(level, max(CROP, 5 * max(one.kernel.shape[-1] for one in proposals)))
        calls += [_arguments(view, one, stage) for one in proposals]
    kernels = iter(stacked_calls(free_form.refined, calls))
    return {pyramid: [one._replace(kernel=next(kernels)) for one in own] for pyramid, own in rivals.items()}


def _arguments(view: View, proposal: Proposal, stage: int) -> tuple[Tensor, ...]:
    """One row of each argument of `free_form.refined`."""
    kernel, recipe = proposal
    picture = view.light if recipe.in_light else view.stored
    first = FIRST_EDGE_COST if stage < 2 or kernel.shape[-1] == FIRST_SIDE else 2 * LAST_EDGE_COST
    costs = free_form.edge_costs(picture, first, LAST_EDGE_COST, ROUNDS[stage], recipe.adapts)
    trusted = view.unclipped if recipe.skips_highlights else view.known
    emphasis = _balanced(picture) if recipe.balances_directions else torch.ones_like(picture)
    # A long kernel's broad parts grow fainter with every level, and by then the coarse ones have vouched for them.
    cut = GENTLE_CUT if stage == WHOLE_FRAME and kernel.shape[-1] > 25 else support.PEAK_CUT
    values = recipe.evenness, cut, recipe.keeps_tails, recipe.expects_ink
    settings = (kernel.new_full((1, 1, 1, 1), value) for value in values)
    return picture, view.known, trusted, emphasis, kernel, costs[None], *settings


def _balanced(picture: Tensor) -> Tensor:
    """A weight that is small on edges of the commonest directions, along which a kernel would grow streaks."""
    across, down = (pad(picture.diff(dim=axis), margin) for axis, margin in ((3, (0, 1)), (2, (0, 0, 0, 1))))
    tensor = torch.cat([across**2 + down**2, across**2 - down**2, 2 * across * down], 1)
    energy, cosine, sine = resized(block_mean(tensor, 4), tuple(picture.shape[2:])).split(1, 1)
    cosine, sine = cosine / (energy + 1e-12), sine / (energy + 1e-12)
    harmonics = torch.cat([cosine, sine, (cosine**2 - sine**2) / 2**0.5, 2**0.5 * cosine * sine], 1)
    usual = (harmonics * energy).sum((2, 3), keepdim=True) / (energy.sum() + 1e-12)
    return (1.3 + 4 / 3 * (harmonics * usual).sum(1, keepdim=True).clamp_min(-0.6)) ** -2
