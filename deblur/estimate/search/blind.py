"""An unknown blur, for each picture of a batch: from its stars, from an earlier frame of its film, or by a search."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import torch

from ...engine.inequality import Progress
from ...engine.model import selected
from ...engine.options import Options
from ...tensors import arrays
from ...tensors.memory import halving
from ...tensors.patches import SMALLEST_SIDE
from ...tensors.stacking import count_that_fits
from ..blur.candidates import Candidate
from ..blur.pyramid import Pyramid
from ..blur.smear import SMEARED, Smear
from ..blur.stars import star_blur
from ..field.streaks import Streaks
from ..input import Input
from ..pixels.clipping import clipping_levels
from ..pixels.outliers import without_outliers
from .film import Keyframes, shared
from .proposers import searched
from .scoring import Scorer
from .state import Search
from .subject import is_streaked, sharpness_of, subject_odds

SHARP_ODDS = 2.0  # the log odds of a sharp subject, past which only a smeared or streaked frame is searched
SHARP = "it is sharp, or has a sharp subject; --blur defocus undoes depth of field, --region a subject that moved"
FLAT = "it is too small or too blank to tell"


@torch.no_grad()
def estimated_blurs(
    source: Input, options: Options, progress: Progress, films: Sequence[Keyframes | None] = (), single: bool = False
) -> list[tuple[list[Candidate], float | None]]:
    """Each picture's candidates, the main one first, and its sharpness. With `single`, only one kernel is wanted."""
    count, is_film = len(source.pixels), any(keyframes is not None for keyframes in films)
    # A film's frame may take an earlier one's estimate.
    together = 1 if is_film else count_that_fits(math.prod(source.pixels.shape[2:]), source.like.device)
    clippings, found = clipping_levels(source, options.exact), []

    def side_by_side(numbers: Sequence[int]) -> list[tuple[list[Candidate], float | None]]:
        def shown(share: float) -> None:
            progress((numbers[0] + share * len(numbers)) / count)

        run = partial(searched, sought=options.sought, progress=shown, single=single)
        opened = [
            _opened(selected(source, slice(n, n + 1)), options, clippings[n], films[n] if films else None, run)
            for n in numbers
        ]
        verdicts = iter(run([one for one, _ in opened if isinstance(one, Search)]))
        return [(next(verdicts) if isinstance(one, Search) else one, sharpness) for one, sharpness in opened]

    for first in range(0, count, together):
        found += halving(side_by_side, range(count)[first : first + together])
    return [
        ([main._replace(stand_in=arrays.as_blur(main.reported.to(source.like))), *others], sharpness)
        for (main, *others), sharpness in found
    ]


def pyramid_of(source: Input, options: Options, clipping: float | None) -> Pyramid | None:
    """Of one picture, less its outliers. None where it is too small or too flat to tell anything."""
    pixels, valid = source.pixels, source.valid
    valid = valid if options.exact else without_outliers(source, None, clipping, is_sure=False)
    may_be_light = options.linear is None and source.has_tone_curve and not options.exact
    tone = source.tone if options.linear or may_be_light else None
    pyramid = Pyramid(pixels, valid, tone, clipping, source.like.device)
    return None if min(pyramid.shape(0)) < SMALLEST_SIDE or pyramid.is_flat else pyramid


def _opened(
    source: Input,
    options: Options,
    clipping: float | None,
    keyframes: Keyframes | None,
    run: Callable[[list[Search]], list[list[Candidate]]],
) -> tuple[Search | list[Candidate], float | None]:
    """One picture's candidates, or else its search."""
    # Stars are counts from a sensor. Eight bits have been through a tone curve, and take the usual way.
    if options.sought == "stars" or (options.sought == "auto" and source.pixels.dtype != torch.uint8):
        valid = None if source.valid is None else source.valid[0]
        if (stars := star_blur(source.pixels[0], valid, clipping, insist=options.sought == "stars")) is not None:
            return [stars], None
    if (pyramid := pyramid_of(source, options, clipping)) is None:
        return [Candidate.none(FLAT)], None

    def search() -> tuple[Search | list[Candidate], float | None]:
        # The user chose a region as blurred, so sharp bits of background in it do not count.
        is_open = options.sought == "auto" and options.region is None
        odds = subject_odds(pyramid) if is_open else -math.inf
        sharpness = sharpness_of(pyramid, odds) if is_open else None
        smear, streaks = Smear(pyramid), Streaks(pyramid)
        if odds > SHARP_ODDS and smear.common < SMEARED and not is_streaked(pyramid, streaks):
            return [Candidate.none(SHARP)], sharpness
        linear = options.linear if pyramid.tone is not None else False
        scorer = Scorer(source._replace(valid=pyramid.valid), clipping, linear)
        is_blank = options.sought == "auto" and scorer.is_blank
        return [Candidate.none(FLAT)] if is_blank else Search(pyramid, scorer, odds, smear, streaks), sharpness

    def finished() -> list[Candidate]:
        return run([found])[0] if isinstance(found := search()[0], Search) else found

    return search() if keyframes is None else (shared(keyframes, pyramid, finished), None)
