"""The Gaussian, disk or straight motion that best explains a spectrum."""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from ...kernels.specs import Spec
from ...tensors.filters import local_max, padded
from .candidates import Candidate
from .likelihood import Likelihood, Model, losses
from .pyramid import Pyramid

WIDEST = 84.0  # pixels across, for a blur of any family
# Losses this close are a tie, which goes to a plain Gaussian.
TIE = 3e-3
# Gains in likelihood past which a fit is exact. Shake often resembles a motion, and rarely a round blur.
EXACT, LARGE = {"gaussian": 0.065, "disk": 0.065, "motion": 0.1}, 1_500_000
DECIBELS_PER_NAT = 10  # the judge sees that a result is good, but the spectrum tells which of two good ones is right
NO_BLUR = Spec("box", (1,))


class Fit(NamedTuple):
    loss: float
    spec: Spec


def fitted_blurs(pyramids: Sequence[Pyramid], pixel: float = 1) -> list[list[Candidate]]:
    """For each picture, the best of each family that could still win, in a copy with pixels this many times as wide."""
    views = [one.spectral_view(256, 16) if pixel == 1 else one.spectral_view(160, 9, pixel) for one in pyramids]
    likelihoods = [view.likelihood() for view in views]
    found = _refined(likelihoods, [sorted(fits) for fits in _best(likelihoods, list(map(_families, likelihoods)))])
    # Zeros are deepest under the right curve.
    toned = [n for n, fits in enumerate(found) if pyramids[n].tone is not None and fits[0].spec.family != "gaussian"]
    in_light = _refined(
        [views[n].likelihood(in_light=True) for n in toned], [[Fit(0, found[n][0].spec)] for n in toned]
    )
    for n, (fit,) in zip(toned, in_light, strict=True):
        found[n][0] = min(found[n][0], fit)
    return [_candidates(fits, pyramid, pixel) for fits, pyramid in zip(found, pyramids, strict=True)]


def wider(candidate: Candidate, factor: float) -> Candidate:
    other = Candidate.of(_enlarged(Spec.parse(candidate.name), factor))
    return candidate._replace(kernel=other.kernel, name=other.name)


def _candidates(fits: list[Fit], pyramid: Pyramid, pixel: float) -> list[Candidate]:
    # In a large frame, the bright core of a long shake can pass for the whole blur.
    spec, gain = fits[0].spec, -fits[0].loss
    is_exact = gain > EXACT[spec.family] * (1 if math.prod(pyramid.shape(0)) < LARGE else 2)
    return [
        Candidate.of(_enlarged(_understated(fit.spec), pixel))._replace(
            support=-DECIBELS_PER_NAT * fit.loss, is_exact=is_exact
        )
        for fit in fits[: 1 if is_exact else None]
        if fit.loss < 0
    ]


def _families(likelihood: Likelihood) -> list[list[Spec]]:
    room = min(WIDEST, 0.4 * min(likelihood.shape))  # a longer blur leaves too few periods in a crop
    cut_off = [
        Spec("gaussian", (size, round(share * size, 2)))
        for size in range(3, 17, 2)
        if size < room
        for share in (0.28, 0.6)
    ]
    return [
        [_gaussian(sigma) for sigma in _ladder(0.7, room / 6, 1.25)],
        cut_off,
        [_disk(radius) for radius in _ladder(1.3, room / 2, 1.065)],
        _likely_motions(likelihood, room),
    ]


def _refined(likelihoods: list[Likelihood], coarse: list[list[Fit]]) -> list[list[Fit]]:
    """A pattern search with shrinking steps, for each picture's fits that could still win. The best come first."""
    found = [[fit for fit in fits if fit.loss < fits[0].loss + 0.05] for fits in coarse]
    for step in 1.0, 0.6, 0.3, 0.15:
        near = _best(likelihoods, [[_neighbours(fit.spec, step) for fit in fits] for fits in found])
        found = [list(map(min, *both)) for both in zip(found, near, strict=True)]
    return [sorted(fits, key=lambda fit: fit.loss - TIE * _is_whole_gaussian(fit.spec)) for fits in found]


def _understated(spec: Spec) -> Spec:
    """A Gaussian has no zeros to pin its size, takes in the scene's own softness, and rings if it is too wide."""
    return _gaussian(0.94 * spec.numbers[1]) if _is_whole_gaussian(spec) else spec


def _enlarged(spec: Spec, zoom: float) -> Spec:
    size, *others = spec.numbers
    if zoom == 1:
        return spec
    if spec.family == "gaussian":
        cut_off = Spec("gaussian", (2 * round((zoom * size - 1) / 2) + 1, round(zoom * others[0], 2)))
        return _gaussian(zoom * others[0]) if _is_whole_gaussian(spec) else cut_off
    return _disk(zoom * size) if spec.family == "disk" else _motion(zoom * size, others[0])


def _is_whole_gaussian(spec: Spec) -> bool:
    return spec.family == "gaussian" and spec == _gaussian(spec.numbers[1])


def _best(likelihoods: list[Likelihood], families: list[list[list[Spec]]]) -> list[list[Fit]]:
    """For each picture, the best of each of its families. Losses count from that of no blur."""
    specs = [[NO_BLUR, *chain.from_iterable(own)] for own in families]
    passed = [_passed(own, one.model) for one, own in zip(likelihoods, specs, strict=True)]
    found = []
    for own, tried, loss in zip(families, specs, losses(likelihoods, passed), strict=True):
        by_spec = dict(zip(tried, (loss - loss[0]).tolist(), strict=True))
        found.append([min(Fit(by_spec[spec], spec) for spec in family) for family in own])
    return found


def _passed(specs: list[Spec], model: Model) -> Tensor:
    """Most are tried on every picture, so their rows are kept."""
    known = _known_rows(model)
    if new := [spec for spec in specs if spec not in known]:
        kernels = [spec.kernel() for spec in new]
        shape = tuple(max(kernel.shape[axis] for kernel in kernels) for axis in (0, 1))
        rows = model.passed(torch.stack([padded(kernel, shape) for kernel in kernels]).to(model.basis))
        known.update(zip(new, rows, strict=True))
    if len(known) > 512:
        _known_rows.cache_clear()
    return torch.stack([known[spec] for spec in specs])


@lru_cache(2)
def _known_rows(model: Model) -> dict[Spec, Tensor]:
    return {}


def _neighbours(spec: Spec, step: float) -> list[Spec]:
    ways = (-step, step)
    if spec.family == "disk":
        return [_disk(spec.numbers[0] * 1.025**way) for way in ways]
    if spec.family == "motion":
        length, angle = spec.numbers
        pixels = 0.7 + length / 80
        longer = [_motion(max(1.5, length + pixels * way), angle) for way in ways]
        return longer + [_motion(length, angle + math.degrees(pixels * way / length)) for way in ways]
    size, sigma = spec.numbers
    if _is_whole_gaussian(spec):
        return [_gaussian(sigma * 1.09**way) for way in ways]
    return [Spec("gaussian", (size, round(sigma * 1.4**way, 2))) for way in ways]


def _likely_motions(likelihood: Likelihood, longest: float) -> list[Spec]:
    """Short motions in every direction, and the deepest dips of the cepstrum, where a motion's far end shows."""
    short = [
        _motion(length, 180 * turn / turns) for length, turns in ((3, 4), (4.5, 8), (6.5, 10)) for turn in range(turns)
    ]
    spectrum = likelihood.periodogram.log()[None]
    along_rows = avg_pool2d(spectrum, (1, 31), 1, (0, 15), count_include_pad=False)
    along_columns = avg_pool2d(torch.cat([spectrum[:, -15:], spectrum, spectrum[:, :15]], 1), (31, 1), 1)
    ripple = spectrum - (along_rows + along_columns) / 2
    found = []
    for band in 0.05, 0.15, 0.4:  # the longer the motion, the sooner noise drowns its ripple
        cepstrum = torch.fft.irfft2(ripple * (-((likelihood.model.radius / band) ** 2)).exp(), s=likelihood.shape)
        depth = -torch.fft.fftshift(cepstrum, (1, 2))
        y, x = torch.meshgrid(
            *(torch.arange(side, device=depth.device) - side // 2 for side in likelihood.shape), indexing="ij"
        )
        length = (y * y + x * x).sqrt()
        dips = (depth == local_max(depth[None], 1)[0])[0] & (y <= 0) & (length >= 5) & (length <= longest)
        deepest = (depth[0] * length.sqrt())[dips].argsort(descending=True)[:4]
        for down, across in torch.stack([y[dips], x[dips]], 1)[deepest].tolist():
            found.append(_motion(math.hypot(down, across), math.degrees(math.atan2(-down, across))))
    return list(dict.fromkeys(short + found))


def _ladder(low: float, high: float, ratio: float) -> list[float]:
    return [low * ratio**rung for rung in range(1 + max(0, int(math.log(high / low, ratio))))]


def _gaussian(sigma: float) -> Spec:
    return Spec("gaussian", (2 * math.ceil(3.3 * round(sigma, 2)) + 1, round(sigma, 2)))


def _disk(radius: float) -> Spec:
    return Spec("disk", (round(radius, 2),))


def _motion(length: float, angle: float) -> Spec:
    return Spec("motion", (round(length, 1), round(angle % 180, 1)))
