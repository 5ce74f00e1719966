"""What the judge learns from: a shot, and its restorations under right, nearly right and wrong blurs."""

from dataclasses import replace

import numpy as np
import torch
from numpy.random import Generator
from scipy import ndimage

from deblur.accept import accept
from deblur.engine import tiles
from deblur.engine.model import Model
from deblur.engine.schedules import SCHEDULES
from deblur.estimate.blur.parametric import fitted_blurs
from deblur.estimate.blur.proposals import shakes
from deblur.estimate.blur.pyramid import Pyramid
from deblur.estimate.field.streaks import Streaks
from deblur.estimate.field.turn import turn_from_rest, turn_near
from deblur.estimate.noise.measuring import measured
from deblur.estimate.pixels.clipping import clipping_levels
from deblur.estimate.search.scoring import QUICK
from deblur.judge.mixing import level_for
from deblur.kernels import Field
from deblur.tensors.colour import ToneCurve
from deblur.tensors.filters import block_mean

from .blurs import log_uniform, mistaken
from .shots import Album, Shot
from .spreads import NO_BLUR, Spread, any_blur, path, round_blur

SIDE, STREAKED_SIDE, SEARCHED_SIDE, TURNED_SIDE = 224, 288, 352, 448
CANDIDATES = 4
# A real search is slow, but its kernels fit the picture's own accidents as no others do.
SEARCHED_SHARE, TURNED_SHARE, STREAKED_SHARE = 0.27, 0.03, 0.2
LAMP_SHARE, OF_STREAKS = 0.25, 0.8  # of the candidates, which are solved as for lamps


@torch.no_grad()
def trial(album: Album, rng: Generator) -> np.ndarray:
    """Bytes of shape (2 + CANDIDATES, side, side): the sharp picture, the blurred one, and the candidates."""
    kind, spread = rng.random(), NO_BLUR if rng.random() < 0.1 else any_blur(rng)
    blurs: list[np.ndarray | Field]
    if kind < TURNED_SHARE:
        shot = album.turned_shot(rng, TURNED_SIDE)
        blurs = (_searched(shot, with_fields=True) * CANDIDATES)[:CANDIDATES]
    elif kind < TURNED_SHARE + SEARCHED_SHARE:
        shot = album.shot(rng, SEARCHED_SIDE, spread)
        blurs = [*(found := _searched(shot, with_fields=False)), found[0], _guess(shot.spreads[0], rng)][:CANDIDATES]
    elif kind > 1 - STREAKED_SHARE:  # half of them by day, when the marks that pass for streaks are something else
        spread = spread if rng.random() < 0.4 else path(rng, log_uniform(rng, 6, 45))
        shot = album.shot(rng, STREAKED_SIDE, spread, lighting=rng.uniform(0.8, 1) if rng.random() < 0.5 else None)
        blurs = [*map(Field, Streaks(_pyramid(shot)).fields()[-1:]), path(rng, log_uniform(rng, 8, 45)).kernel()]
        blurs[:0] = [_guess(shot.spreads[0], rng) for _ in range(CANDIDATES - len(blurs))]
    else:
        shot = album.shot(rng, SIDE + 64 * (spread.size > 10), spread)
        blurs = [_guess(shot.spreads[rng.integers(len(shot.spreads))], rng) for _ in range(CANDIDATES)]
        if rng.random() < 0.5:  # so that it also learns to choose between weights and tone curves
            blurs[1] = blurs[0]
    prior = "learned" if rng.random() < 0.03 else "tv"
    lamps = rng.random(CANDIDATES) < (OF_STREAKS if kind > 1 - STREAKED_SHARE else LAMP_SHARE)
    results = (restored(shot, blur, prior, rng, bool(one)) for blur, one in zip(blurs, lamps, strict=True))
    layers = np.stack([shot.sharp, shot.blurred, *results])
    if level_for(torch.as_tensor(blurs[0]), shot.sharp.shape) and len(shot.sharp) >= 256:  # as it is judged at work
        return block_mean(torch.from_numpy(layers)[None].float(), 2)[0].round().byte().numpy()
    return layers


def _guess(true: Spread, rng: Generator) -> np.ndarray:
    kind = rng.random()
    if true.size == 0 or kind < 0.08:
        return (any_blur(rng) if rng.random() < 0.4 else round_blur(rng, log_uniform(rng, 0.6, 3))).kernel()
    if kind < 0.28:
        return true.kernel()
    if kind < 0.38 or (kind < 0.7 and not true.is_path):
        return round_blur(rng, true.size * log_uniform(rng, 0.4, 1.0 if true.is_path else 1.5)).kernel()
    if kind < 0.42:
        return (true.scaled(-1) if true.is_path else path(rng, 3 * true.size)).kernel()
    guess = true.bent(log_uniform(rng, 0.02, 0.35), rng)
    if true.is_path:  # an estimate loses faint stretches, is thick, and has no other centre than its own
        guess = guess.part(rng) if rng.random() < 0.35 else guess
        guess = guess.paced(rng.uniform(0.3, 1.5), rng) if rng.random() < 0.5 else guess
        guess = guess.centred()._replace(softness=log_uniform(rng, 0.3, 0.8 + 0.2 * true.size))
    kernel = guess.kernel() ** (rng.uniform(0.7, 1.6) if rng.random() < 0.5 else 1)
    kernel = mistaken(torch.from_numpy(kernel), rng).numpy()
    if rng.random() < 0.15:  # a haze
        kernel = np.pad(kernel, len(kernel) // 4)
        kernel += rng.uniform(0.1, 0.8) * ndimage.gaussian_filter(
            kernel, true.size * rng.uniform(0.2, 0.7, 2), mode="constant"
        )
    if rng.random() < 0.15:  # a ghost
        kernel += rng.uniform(0.05, 0.25) * ndimage.shift(kernel, rng.normal(size=2) * true.size, order=1)
    return kernel / kernel.sum()


def _pyramid(shot: Shot) -> Pyramid:
    return Pyramid(torch.from_numpy(shot.blurred)[None, None], None, ToneCurve(255), 251, torch.device("cpu"))


def _searched(shot: Shot, with_fields: bool) -> list[np.ndarray | Field]:
    pyramid = _pyramid(shot)
    kernel, rough = (one.kernel for one in shakes([pyramid])[0])
    if with_fields:
        return [
            kernel.numpy(),
            *map(Field, turn_from_rest(pyramid) + turn_near(pyramid, kernel) + Streaks(pyramid).fields()),
        ]
    fits = [one.kernel.numpy() for one in fitted_blurs([pyramid])[0]]
    return [kernel.numpy(), rough.numpy(), *fits[:1]]


def restored(shot: Shot, blur: np.ndarray | Field, prior: str, rng: Generator, has_lamps: bool = False) -> np.ndarray:
    strength, fidelity = (1, "log") if has_lamps else (log_uniform(rng, 0.35, 5), "l2")
    source, options = accept(shot.blurred, blur, prior=prior, strength=strength)
    assert options.kernel is not None
    error = rng.uniform(0.07, 0.22) * (rng.random() < 0.5)
    in_light = rng.random() < (0.4 if shot.camera.gamma == 1 else 0.9 if has_lamps else 0.6)
    tone, (clipping,) = source.tone if in_light else None, clipping_levels(source)
    model = Model(options.kernel[None, None], options.field, "shake", error, tone, clipping, fidelity=fidelity)
    counts = (QUICK["log"], SCHEDULES["log"].most) if has_lamps else (QUICK["l2"], 4, 5, 8)
    options = replace(options, iterations=None if prior == "learned" else int(rng.choice(counts)))
    return tiles.run(measured(source, [model], options)[0], options, lambda share: None)[0][0, 0].numpy()
