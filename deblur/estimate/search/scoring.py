"""The one score: each candidate is restored on a few grey crops, and the judge says what that gained."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import adaptive_avg_pool2d, avg_pool2d

from ...engine import tiles
from ...engine.model import Statistics
from ...engine.options import Options
from ...engine.priors.tv import TotalVariationPrior
from ...judge import halos
from ...judge.greys import Greys
from ...judge.mixing import busyness, judged, level_for, stored
from ...judge.network import PLACE, by_place
from ...tensors import patches
from ...tensors.colour import luma
from ...tensors.filters import block_mean, padded, resized
from ...tensors.fourier import Shape
from ...tensors.units import thinned
from ..blur import support
from ..blur.candidates import Candidate
from ..input import Input
from ..noise.measuring import measured
from ..noise.spectrum import COLOURED
from ..pixels.blocks import has_blocks
from ..pixels.clipping import clipped_in
from ..pixels.tone import LEAST_LEAD, lead_of_light

CROP = 192  # pixels a side, at the scale at which a candidate is judged
PARTS = 4  # along each side of a crop, whose gains are kept apart
RIVAL_CONFIDENCE = 0.75  # of the leader's
TONE_WEIGHT = 3.0  # dB for a pattern that is wholly there
# JPEG leaves no pattern that a rough kernel could read. But such a blur in one is nearly always a camera's. This lead
# outweighs what the judge has against light in 9 of 10 pictures of scripts/survey.py.
CAMERA_LEAD = 0.3
BLANK = 0.003  # as `busyness`: about half of one of 255 levels, over its floor
STRAY = 1e-4  # of the pixels, which noise alone may clip
QUICK = {"l2": 3, "log": 7}  # iterations, by fidelity

Key = tuple[object, ...]  # all that a score depends on


class Score(NamedTuple):
    candidate: Candidate
    gains: Tensor  # in dB, for each part of each crop, times its share of what there is to see
    confidence: float  # the share of its change that the judge keeps
    level: int  # how often the crops were halved
    unexplained: float = 0.0  # the log of what its zeros hold, over the quietest frequencies

    @property
    def gain(self) -> float:
        return float(self.gains.sum())

    @property
    def leaves_white_noise(self) -> bool:
        """Of a named blur. A kernel of any shape was fitted to do so."""
        return not self.candidate.kernel_error and self.unexplained < COLOURED

    @property
    def merit(self) -> float:
        """The judge is too hopeful of the little that it keeps of a poor guess."""
        return self.gain * math.sqrt(self.confidence)


class Crops(NamedTuple):
    grey: Tensor  # (P, 1, h, w), in the picture's units
    valid: Tensor | None
    middles: Tensor  # (P, 2): x and y, from -1 to 1 over the frame


class Scorer:
    """One picture's crops: the busiest of each quarter of the frame."""

    def __init__(self, source: Input, clipping: float | None, linear: bool | None) -> None:
        self._picture, self._valid = picture, valid = source.pixels.detach(), source.valid
        self._source, self._clipping, self._linear = source, clipping, linear
        self.knows_black = source.white is not None  # ratios of light need that
        self.clips = clipping is not None and bool(clipped_in(thinned(picture), clipping).float().mean() > STRAY)
        self._greys, self._crops = Greys(picture, valid, source.like.device), dict[int, Crops]()
        self._scored: dict[Key, Score] = {}
        self._map_level = max(0, math.ceil(math.log2(max(picture.shape[2:]) / 700)))
        self._busyness = busyness(self._greys(picture, self._map_level))
        if valid is not None:
            known = by_place(valid[:, :1].float(), PLACE << self._map_level).to(self._busyness)
            self._busyness *= resized(known, tuple(self._busyness.shape[2:])) ** 8  # a crop should have no holes

    @property
    def is_blank(self) -> bool:
        """A ramp's rounded steps are no edges, and nor is grain."""
        if _is_grain(self._greys(self._picture, self._map_level)):
            return True
        inner = self._busyness[..., 3:-3, 3:-3]  # at the rim, a ramp differs from its one-sided mean
        return inner.numel() > 0 and float(inner.flatten().quantile(0.99)) < BLANK

    @cached_property
    def _is_jpeg(self) -> bool:
        return has_blocks(luma(patches.middle(self._picture, 4 * CROP).to(self._source.like)))

    def in_best_tone(self, candidates: Sequence[Candidate]) -> list[Score]:
        """The pattern at the first kernel's zeros tells the tone curve. Under a rough kernel, the judge helps."""
        if self._linear is not None or not candidates:
            return self.scores(candidates)
        if candidates[0].is_exact or not self._is_jpeg:
            kernel = candidates[0].kernel.to(self._source.like)[None, None]
            lead = lead_of_light(self._picture, self._valid, kernel, self._source.tone, self._clipping)
            if candidates[0].is_exact or abs(lead) * TONE_WEIGHT > 1:
                return self.scores([one._replace(in_light=lead > LEAST_LEAD) for one in candidates])
        else:
            lead = CAMERA_LEAD
        light, as_stored = (self.scores([one._replace(in_light=tone) for one in candidates]) for tone in (True, False))
        return light if best(light).merit - best(as_stored).merit + TONE_WEIGHT * lead > 0 else as_stored

    def scores(self, candidates: Sequence[Candidate], least_level: int = 0) -> list[Score]:
        """In the same order. Those that are alike in scale, tone curve and solve are solved as one batch."""
        kinds, keys = defaultdict[tuple[int, bool | None, str], dict[Key, Candidate]](dict), []
        candidates = [
            one._replace(in_light=self._linear is not False) if one.in_light is None else one for one in candidates
        ]
        for one in candidates:
            kind = max(level_for(one.kernel, self._picture.shape[2:]), least_level), one.in_light, one.fidelity
            keys.append(key := (one.kernel, one.kernel_error, one.strength_factor, *kind))
            if key not in self._scored:
                kinds[kind][key] = one
        for (level, *_), new in kinds.items():
            crops = self._crops[level] = self._crops.get(level) or self._busy_crops(level)
            self._scored.update(zip(new, self._scores(list(new.values()), crops, level), strict=True))
        return [self._scored[key]._replace(candidate=one) for key, one in zip(keys, candidates, strict=True)]

    def mask_gains(self, candidate: Candidate) -> Tensor:
        """Of an unsharp mask that came after this blur, as `halos.log_gains`."""
        crops = self._crops[0] = self._crops.get(0) or self._busy_crops(0)
        grey, (results, _) = self._greys(crops.grey), self._restored([candidate], crops, 0)
        return halos.mask_gains(stored("halos").like(grey), grey.transpose(0, 1), results.transpose(0, 1))[0]

    def _restored(self, candidates: list[Candidate], crops: Crops, level: int) -> tuple[Tensor, list[float]]:
        """The crops under each candidate in turn, and its `Score.unexplained`."""
        grids = (one.kernel[None, None] if one.grid is None else one.grid for one in candidates)
        count, kernels = len(crops.grey), [support.at_places(grid, crops.middles, level) for grid in grids]
        side, valid = max(kernel.shape[-1] for kernel in kernels), crops.valid
        source = self._source._replace(
            pixels=crops.grey.repeat(len(candidates), 1, 1, 1),
            valid=None if valid is None else valid.repeat(len(candidates), 1, 1, 1),
        )
        # On a crop, a field is the kernel at its middle.
        models = [
            one._replace(kernel=kernel, grid=None, by_channel=None).model(source, self._clipping)
            for one, own in zip(candidates, kernels, strict=True)
            for kernel in padded(own, (side, side))
        ]
        # It is by its black rims that the judge tells where least squares fails, so they are not lifted here.
        models = [model._replace(shadow_error=0) for model in models]
        options = Options(TotalVariationPrior(), iterations=QUICK[candidates[0].fidelity], linear=self._linear)
        piece = measured(source, models, options)[0]
        assert isinstance(piece.noise, Statistics)
        restored = tiles.run(piece, options, lambda share: None)[0]
        unexplained = piece.noise.noise_colour.view(-1, count).mean(1).tolist()
        restored = restored.clamp(0, self._source.white) if self._source.white else restored
        return self._greys(restored), unexplained

    def _scores(self, candidates: list[Candidate], crops: Crops, level: int) -> list[Score]:
        count, grey = len(crops.grey), self._greys(crops.grey)
        results, unexplained = self._restored(candidates, crops, level)
        said = judged(grey.repeat(len(candidates), 1, 1, 1), results)
        gain, confidence = (part.unflatten(0, (-1, count)) for part in (said.gain, said.confidence.clamp(0, 1)))
        change = by_place((results.unflatten(0, (-1, count)) - grey).square().flatten(0, 1)).view_as(gain)
        weights = busyness(grey)
        gains = (gain * weights / weights.mean()).flatten(0, 1).cpu()  # MPS pools only whole blocks
        if count == 1:  # the whole frame, whose quarters stand for the crops
            gains = adaptive_avg_pool2d(gains, 2 * PARTS).view(-1, 2, PARTS, 2, PARTS).transpose(2, 3)
        gains = (gains if count == 1 else adaptive_avg_pool2d(gains, PARTS)).reshape(len(candidates), -1)
        gains *= 10 / math.log(10) / gains.shape[1]
        confidences = (confidence * change).flatten(1).sum(1) / (change.flatten(1).sum(1) + 1e-20)
        rows = zip(candidates, gains, confidences.nan_to_num(0).tolist(), unexplained, strict=True)
        return [Score(one, own, confidence, level, rest) for one, own, confidence, rest in rows]

    def _busy_crops(self, level: int) -> Crops:
        frame = tuple(self._picture.shape[2:])
        patch = tuple(min(length, CROP << level) for length in frame)
        if math.prod(frame) <= 3 * math.prod(patch):
            return self._cut([(0, 0)], frame, level)
        return self._cut(self._busiest(frame, patch), patch, level)

    def _cut(self, corners: list[Shape], patch: Shape, level: int) -> Crops:
        like, frame = self._source.like, tuple(self._picture.shape[2:])
        grey = luma(patches.cut_out(self._picture, corners, patch)[0].transpose(0, 1).to(like))
        valid = None
        if self._valid is not None:
            valid = patches.cut_out(self._valid, corners, patch)[0].all(0)[:, None].to(like.device)
            grey, valid = torch.where(valid, grey, 0), block_mean(valid.to(like), 2**level) > 0.99
        return Crops(block_mean(grey, 2**level), valid, patches.middles(corners, patch, frame, like))

    def _busiest(self, frame: Shape, patch: Shape) -> list[Shape]:
        step = PLACE << self._map_level
        size = [min(max(side // step, 1), length) for side, length in zip(patch, self._busyness.shape[2:], strict=True)]
        means = avg_pool2d(avg_pool2d(self._busyness, (size[0], 1), 1), (1, size[1]), 1)[0, 0].cpu()
        # Each quarter's crop keeps mostly to its own side, so that no two are the same.
        halves = [[(0, -(-2 * length // 5)), (3 * length // 5, length)] for length in means.shape]
        corners: list[Shape] = []
        for (top, bottom), (left, right) in ((rows, columns) for rows in halves[0] for columns in halves[1]):
            y, x = divmod(int(means[top:bottom, left:right].argmax()), right - left)
            corners.append((min((top + y) * step, frame[0] - patch[0]), min((left + x) * step, frame[1] - patch[1])))
        return corners


def _is_grain(grey: Tensor) -> bool:
    """White noise keeps a sixteenth of its power in blocks of 4x4. Any scene keeps far more."""
    fine, coarse = (
        sum(one.diff(n=2, dim=axis).square().mean() for axis in (2, 3)) for one in (grey, block_mean(grey, 4))
    )
    return bool(16 * coarse < 1.5 * fine)


def best(scores: Sequence[Score]) -> Score:
    return max(scores, key=lambda one: one.merit + one.candidate.support)


def complements(leader: Score, scores: Sequence[Score], least_gain: float, most: int) -> list[Score]:
    """Each that adds at least `least_gain` to the mix of the leader and those before it."""
    # At the leader's size a longer blur is past judging, and where a far worse guess seems right, that is luck.
    scores = [
        one
        for one in scores
        if one.level <= leader.level
        and (one.confidence >= RIVAL_CONFIDENCE * leader.confidence or one.candidate.shares_kernel(leader.candidate))
    ]
    chosen, reached = list[Score](), leader.gains.clamp_min(0)
    while len(chosen) < most:
        added = [float((one.gains - reached).clamp_min(0).sum()) for one in scores]
        if not max(added) > least_gain:
            break
        chosen.append(scores[added.index(max(added))])
        reached = reached.maximum(chosen[-1].gains)
    return chosen
