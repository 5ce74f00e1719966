"""Batches of crops as a camera would spoil them, each with the noise that `restore` would estimate."""

import io
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from PIL import Image
from torch import Tensor
from torch.nn.functional import pad

from deblur.engine.canvas import GAP, Canvas
from deblur.engine.priors.network import Hints
from deblur.estimate.noise.statistics import statistics_of
from deblur.tensors import fourier
from deblur.tensors.units import Units

from .blurs import draw_kernel, log_uniform, mistaken, warped
from .scenes import Scenes

# The noise is estimated on a view wider than the crop. Its rim is left out, since the blur wraps round there.
VIEW, RIM = 224, 12
CAMERA_SHARE = 0.36


class Batch(NamedTuple):
    canvas: Canvas
    noise: Tensor
    noise_colour: Tensor
    error: Callable[[Tensor], Tensor]  # of restored frames, where white is 1
    hints: Hints | None = None


Source = Callable[[Generator, int, int, str], Batch]  # of so many crops, of this side, on this device


def source(photographs: Sequence[np.ndarray], rng: Generator, generated: int) -> Source:
    return partial(_batch, Scenes(photographs, rng, generated))


def _batch(scenes: Scenes, rng: Generator, count: int, side: int, device: str) -> Batch:
    """Some batches have unknown borders. The others are periodic, so that every pixel teaches."""
    bordered = rng.random() < 0.45
    reach = int(rng.choice([7, 11, 15, 21, 27])) if bordered else 35
    examples = [_example(scenes, rng, side, reach) for _ in range(count)]
    sharp, blurred, kernel, noise, noise_colour, contrast = (
        torch.cat(part).to(device) for part in zip(*examples, strict=True)
    )
    margin = (reach - 1 + GAP) // 2 if bordered else 0
    frame = (..., slice(margin, side - margin), slice(margin, side - margin))
    canvas = Canvas(blurred[frame], kernel, shape=(side, side))
    return Batch(canvas, noise, noise_colour, lambda scene: (scene - sharp[frame]) * contrast)


def _example(scenes: Scenes, rng: Generator, side: int, reach: int) -> tuple[Tensor, ...]:
    """A batch of one, at unit contrast: sharp, blurred, kernel, noise, noise_colour and the contrast taken out."""
    kernel = draw_kernel(rng, reach)
    view, contrast = scenes.crop(rng, VIEW)
    sharp = torch.tensor(view, dtype=torch.float32)
    given = None
    if rng.random() < CAMERA_SHARE:
        sharp, photograph = _photographed(sharp, kernel, rng)
    else:
        level = log_uniform(rng, 0.001, 0.05) if rng.random() < 0.5 else log_uniform(rng, 0.005, 0.02)
        photograph = _blurred(sharp, kernel) + level * _white(rng)
        given = torch.full((1, 1, 1, 1), level) if rng.random() < 0.4 else None
    units = Units(*torch.tensor([1, photograph.mean(), contrast]).view(3, 1, 1, 1, 1))
    seen = units.remove(photograph[None, None, RIM:-RIM, RIM:-RIM])
    found = statistics_of(seen[:, :, None], None, kernel[None, None], None if given is None else given / units.scale)

    corners = rng.integers(RIM, VIEW - RIM - side + 1, (2, 2))
    window = max((np.s_[y : y + side, x : x + side] for y, x in corners), key=lambda window: view[window].std())
    blurred = _blurred(sharp[window], kernel) + (photograph - _blurred(sharp, kernel))[window]
    pair = (units.remove(picture[None, None]) for picture in (sharp[window], blurred))
    return *pair, _centred(kernel, reach)[None, None], found.noise, found.noise_colour, units.contrast


def _photographed(sharp: Tensor, kernel: Tensor, rng: Generator) -> tuple[Tensor, Tensor]:
    """A scene as a real camera sees it when still, and under a blur that `kernel` describes only roughly."""
    # Demosaicing and resampling soften the scene and its noise alike.
    softness = torch.exp(-rng.uniform(0, 0.5) * fourier.laplacian((VIEW, VIEW), sharp))
    sharp = sharp.clamp(0, 1) ** rng.uniform(1, 1.8)
    sharp = (fourier.filtered(sharp, softness) if rng.random() < 0.7 else sharp).clamp_min(0)

    gamma = rng.uniform(1, 2.2) if rng.random() < 0.2 else 1.0  # blur acts on light, not on coded values
    light = sharp**gamma
    true = mistaken(kernel, rng) if rng.random() < 0.7 else kernel
    blurred = _blurred(light, true)
    if rng.random() < 0.75:
        axis, (down, across) = torch.linspace(-2, 2, VIEW), rng.normal(size=2)
        blurred = blurred.lerp(_blurred(light, warped(true, rng)), torch.sigmoid(down * axis[:, None] + across * axis))
    blurred = blurred.clamp_min(0) ** (1 / gamma)

    grain = _white(rng) * (0.05 + blurred) ** rng.uniform(0, 0.5)  # photon noise grows with the light
    grain = fourier.filtered(grain, softness) * log_uniform(rng, 0.002, 0.025)
    photograph = blurred + grain + log_uniform(rng, 2e-4, 1.5e-3) * _white(rng)
    return sharp, _jpeg(photograph, int(rng.integers(65, 96))) if rng.random() < 0.2 else photograph


def _blurred(picture: Tensor, kernel: Tensor) -> Tensor:
    return fourier.filtered(picture, fourier.transfer(kernel, (picture.shape[0], picture.shape[1])))


def _white(rng: Generator) -> Tensor:
    return torch.from_numpy(rng.standard_normal((VIEW, VIEW), dtype=np.float32))


def _jpeg(picture: Tensor, quality: int) -> Tensor:
    file = io.BytesIO()
    Image.fromarray((picture.clamp(0, 1) * 255).round().byte().numpy()).save(file, "JPEG", quality=quality)
    return torch.tensor(np.asarray(Image.open(file))) / 255


def _centred(kernel: Tensor, side: int) -> Tensor:
    vertical, horizontal = ((side - length) // 2 for length in kernel.shape)
    return pad(kernel, (horizontal, horizontal, vertical, vertical))
