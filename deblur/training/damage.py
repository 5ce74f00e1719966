"""Batches of crops as a camera would spoil them: generated blurs, noise, kernel error and JPEG."""

import io
import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from PIL import Image
from torch import Tensor
from torch.nn.functional import pad

from .. import fourier, kernels
from ..canvas import GAP, Canvas
from .scenes import Scenes


class Batch(NamedTuple):
    canvas: Canvas
    noise: Tensor
    sharp: Tensor
    contrast: Tensor


def draw_batch(scenes: Scenes, rng: Generator, count: int, side: int, device: str) -> Batch:
    """Some batches have unknown borders. The others are periodic, so that every pixel teaches."""
    bordered = rng.random() < 0.4
    reach = int(rng.choice([7, 11, 15, 21, 27])) if bordered else 35
    kernel = torch.stack([_centred(draw_kernel(rng, reach), reach) for _ in range(count)])[:, None]
    crops, contrasts = zip(*(scenes.crop(rng, side) for _ in range(count)), strict=True)
    sharp = torch.tensor(np.stack(crops), dtype=torch.float32)[:, None]
    contrast = torch.tensor(contrasts, dtype=torch.float32).view(-1, 1, 1, 1)
    spoiled = [_spoil(one, its_kernel, rng) for one, its_kernel in zip(sharp[:, 0], kernel[:, 0], strict=True)]
    blurred = torch.stack([picture for picture, _ in spoiled])[:, None]
    noise = torch.tensor([level for _, level in spoiled]).view(-1, 1, 1, 1)
    margin = (reach - 1 + GAP) // 2 if bordered else 0
    frame = (..., slice(margin, side - margin), slice(margin, side - margin))
    mean = blurred.mean((-2, -1), keepdim=True)
    blurred, sharp = (((picture - mean) / contrast)[frame].to(device) for picture in (blurred, sharp))
    canvas = Canvas(blurred, kernel.to(device), shape=(side, side))
    return Batch(canvas, (noise / contrast).to(device), sharp, contrast.to(device))


def draw_kernel(rng: Generator, reach: int) -> Tensor:
    """A kernel of odd sides, none longer than `reach`."""
    kind = rng.random()
    if kind < 0.16:  # cut off early, so close to a box
        side = int(rng.choice([size for size in (3, 5, 5, 7, 7, 7, 9, 11) if size <= reach]))
        return kernels.gaussian(side, side * rng.uniform(0.25, 1.0))
    if kind < 0.28:
        sigma = _log_uniform(rng, 0.5, 3.0)
        return kernels.gaussian(min(reach, 2 * math.ceil(3 * sigma) + 1), sigma)
    if kind < 0.40:
        return kernels.disk(_log_uniform(rng, 1.2, min(10, reach / 2)))
    if kind < 0.50:
        return kernels.motion(rng.uniform(3, reach - 1), rng.uniform(0, 180))
    return _shake(rng, reach)


def _shake(rng: Generator, reach: int) -> Tensor:
    """A smooth random path, seen through a slightly soft lens."""
    harmonics = np.arange(1, 9)[:, None]
    phases = np.pi * harmonics * np.linspace(0, 1, 300) + rng.uniform(0, 2 * np.pi, (2, 8, 1))
    path = (rng.normal(size=(2, 8, 1)) * np.cos(phases) / harmonics ** rng.uniform(1.0, 2.0)).sum(1)
    path -= path.mean(1, keepdims=True)
    path *= rng.uniform(0.35, 1.0) * (min(reach, 29) - 3) / 2 / abs(path).max()
    thin, lens = kernels.trace(*torch.from_numpy(path)), kernels.gaussian(3, rng.uniform(0.2, 0.6))
    return torch.conv2d(thin[None, None], lens[None, None], padding=2)[0, 0]


def _spoil(sharp: Tensor, kernel: Tensor, rng: Generator) -> tuple[Tensor, float]:
    """The blurred crop, and the level of white noise that would do the same harm as all its errors."""
    shape = (sharp.shape[0], sharp.shape[1])
    transfer, laplacian = fourier.transfer(kernel, shape), fourier.laplacian(shape, sharp)
    clean = fourier.filtered(sharp, transfer)
    level = _log_uniform(rng, 0.001, 0.05) if rng.random() < 0.5 else _log_uniform(rng, 0.005, 0.02)
    white = torch.from_numpy(rng.standard_normal(shape, dtype=np.float32))
    kind = rng.random()
    if kind < 0.68:
        return clean + level * white, level * math.exp(rng.normal(0, 0.06))
    if kind < 0.86:
        blurred = fourier.filtered(sharp, fourier.transfer(_mistaken(kernel, rng), shape)) + 0.3 * level * white
    elif kind < 0.93:
        blurred = clean + level * fourier.filtered(white, torch.exp(-rng.uniform(0.1, 0.7) * laplacian))
    else:
        blurred = _jpeg(clean + 0.5 * level * white, int(rng.integers(65, 96)))
    gain = fourier.power(transfer) / (fourier.power(transfer) + 0.03 * laplacian) ** 2
    error = fourier.power(torch.fft.rfft2(blurred - clean, norm="ortho"))
    return blurred, max(float((gain * error).sum() / gain.sum()) ** 0.5 * math.exp(rng.normal(0, 0.2)), 5e-4)


def _mistaken(kernel: Tensor, rng: Generator) -> Tensor:
    """The blur that really acted, of which `kernel` is an estimate."""
    ripple, haze = torch.from_numpy(rng.standard_normal((2, *kernel.shape), dtype=np.float32))
    near = torch.conv2d(kernel[None, None], kernels.gaussian(5, 1.2)[None, None], padding=2)[0, 0]
    true = (kernel * (1 + 0.25 * rng.random() * ripple) + 0.25 * rng.random() * near * haze).clamp_min(0)
    return true / true.sum()


def _jpeg(picture: Tensor, quality: int) -> Tensor:
    file = io.BytesIO()
    Image.fromarray((picture.clamp(0, 1) * 255).round().byte().numpy()).save(file, "JPEG", quality=quality)
    return torch.tensor(np.asarray(Image.open(file))) / 255


def _centred(kernel: Tensor, side: int) -> Tensor:
    vertical, horizontal = ((side - length) // 2 for length in kernel.shape)
    return pad(kernel, (horizontal, horizontal, vertical, vertical))


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))
