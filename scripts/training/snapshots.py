"""Batches for the learned prior's camera weights: simulated shots, each with a kernel as a search might find it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from PIL import Image
from torch import Tensor

from deblur.accept import accept
from deblur.engine import highlights
from deblur.engine.canvas import GAP, Canvas
from deblur.engine.model import Model, Statistics
from deblur.engine.priors.network import Hints, exposure_of
from deblur.estimate.blur.candidates import GENTLE, KERNEL_ERROR, TRUSTED_ERROR
from deblur.estimate.noise.measuring import measured
from deblur.estimate.pixels.clipping import clipping_levels
from deblur.tensors import fourier
from deblur.tensors.colour import ToneCurve
from deblur.tensors.filters import padded
from deblur.tensors.units import Units

from .blurs import log_uniform, mistaken
from .damage import Batch, Source
from .shots import Album, Shot
from .spreads import Spread, path, round_blur

VIEW = 192  # pixels a side of a shot, on which its noise is estimated
# The kernels' sides, and the share of the batches that each has. The shortest leave room for unknown borders.
REACHES = {21: 0.15, 29: 0.2, 45: 0.3, 71: 0.27, 127: 0.08}
BORDERED = 29
TONE = ToneCurve(255)


class Crop(NamedTuple):
    """At unit contrast, but for `sharp`."""

    blurred: Tensor
    kernel: Tensor
    clipped: Tensor
    noise: Tensor
    noise_colour: Tensor
    sharp: Tensor  # in stored values
    in_light: Tensor
    peak: Tensor
    mean: Tensor
    contrast: Tensor


def source(photographs: Sequence[np.ndarray], rng: Generator, generated: int) -> Source:
    pictures = (Image.fromarray((255 * one).round().astype(np.uint8)) for one in photographs)
    return partial(_batch, Album(pictures, rng, generated // 2))


def _batch(album: Album, rng: Generator, count: int, side: int, device: str) -> Batch:
    reach = int(rng.choice(list(REACHES), p=list(REACHES.values())))
    if reach > side:
        count, side = max(1, count * side**2 // (reach + 1) ** 2), reach + 1
    crops = [_crop(album, rng, side, reach) for _ in range(count)]
    crop = Crop(*(torch.cat(part).to(device) for part in zip(*crops, strict=True)))
    margin = (reach - 1 + GAP) // 2 if reach <= BORDERED and rng.random() < 0.6 else 0
    frame = (..., slice(margin, side - margin), slice(margin, side - margin))
    clipped = crop.clipped[frame] if crop.clipped.any() else None
    canvas = Canvas(crop.blurred[frame], crop.kernel, clipped=clipped, shape=(side, side))
    units, sharp = Units(crop.peak, crop.mean, crop.contrast), crop.sharp[frame]

    def error(scene: Tensor) -> Tensor:
        light = units.apply(scene)
        stored = torch.where(crop.in_light, TONE.to_stored(light), light)
        # What the file would clip costs little.
        return (torch.lerp(stored.clamp(0, 255), stored, 0.1) - sharp) / 255

    in_light, as_stored = (exposure_of(canvas, units, tone) for tone in (TONE, None))
    scene = highlights.without_rings(canvas, units)
    hints = Hints(scene, torch.where(crop.in_light[..., None], in_light, as_stored))
    return Batch(canvas, crop.noise, crop.noise_colour, error, hints)


def _crop(album: Album, rng: Generator, side: int, reach: int) -> Crop:
    while True:
        spread = _spread(rng, reach)
        amount = log_uniform(rng, 0.02, 0.22) * (rng.random() < 0.85)
        if len(kernel := rough_estimate(spread, amount, rng)) <= reach:
            break
    shot = album.shot(rng, max(VIEW, side + reach), spread, uneven=False)
    in_light = bool(rng.random() < (0.15 if shot.camera.gamma == 1 else 0.8))
    units, found, clipping = _examined(shot, kernel, in_light, spread.is_path and amount > 0, rng)
    # As a search does, more often for a poor kernel.
    noise = found.noise * (GENTLE ** (2 / 3) if rng.random() < 5 * amount else 1)
    # A whole frame has more contrast than a part of it, and a plane of colour has less.
    factor = log_uniform(rng, 0.9, 1.7)
    units, noise = units._replace(contrast=units.contrast * factor), noise / factor
    if rng.random() < 0.06:
        units = units._replace(contrast=units.contrast * log_uniform(rng, 2, 5))

    stored = torch.tensor(np.stack([shot.sharp, shot.blurred]), dtype=torch.float32)[:, None, None]
    sharp, blurred = (units.remove(TONE.to_light(one) if in_light else one) for one in stored)
    rim = min(len(kernel) // 2, (len(shot.sharp) - side) // 2)
    corners = rng.integers(rim, len(shot.sharp) - rim - side + 1, (2, 2))
    window = max((np.s_[..., y : y + side, x : x + side] for y, x in corners), key=lambda one: shot.sharp[one].std())
    # The crop is blurred periodically, and keeps all that the kernel does not explain in the shot.
    taps = padded(kernel[None, None], (reach, reach))
    periodic, whole = (
        fourier.filtered(one, fourier.transfer(taps, tuple(one.shape[2:]))) for one in (sharp[window], sharp)
    )
    clipped, flag = stored[1][window] >= clipping, torch.full((1, 1, 1, 1), in_light)
    data = periodic + (blurred - whole)[window]
    return Crop(data, taps, clipped, noise, found.noise_colour, stored[0][window], flag, *units)


def _spread(rng: Generator, reach: int) -> Spread:
    if reach <= 45 and rng.random() < 0.22:
        return round_blur(rng, log_uniform(rng, 0.8, reach / 7))
    return path(rng, rng.uniform(0.25, 0.8) * reach)


def rough_estimate(true: Spread, amount: float, rng: Generator) -> Tensor:
    """`amount` is as in `Spread.bent`."""
    if not amount:
        return torch.from_numpy(true.kernel())
    guess = true.bent(amount, rng)
    if true.is_path:  # an estimate is thick, and has its light unevenly along the path
        guess = guess.paced(rng.uniform(0, 3) * amount, rng).centred()
        guess = guess._replace(softness=log_uniform(rng, 0.3, 0.8 + 0.05 * true.size))
    kernel = torch.from_numpy(guess.kernel())
    return mistaken(kernel, rng) if true.is_path and rng.random() < 0.6 else kernel


def _examined(
    shot: Shot, kernel: Tensor, in_light: bool, is_rough: bool, rng: Generator
) -> tuple[Units, Statistics, float]:
    """What `restore` would find."""
    source, options = accept(shot.blurred, kernel.numpy())
    error, (clipping,) = rng.uniform(TRUSTED_ERROR, KERNEL_ERROR) if is_rough else 0.0, clipping_levels(source)
    model = Model(kernel[None, None], None, "shake", error, source.tone if in_light else None, clipping)
    piece, _ = measured(source, [model], options)
    assert isinstance(piece.noise, Statistics)
    return piece.units, piece.noise, clipping or torch.inf
