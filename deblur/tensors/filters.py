"""Small filters over the spatial axes of (B, C, ...). On a CPU, torch's pooling is far slower at these."""

from collections.abc import Sequence
from types import EllipsisType

import torch
from torch import Tensor
from torch.nn.functional import interpolate, pad

BAND = 2**20  # pixels that are converted at a time, so that a large picture is never copied whole


def spatial(batch: Tensor) -> tuple[int, ...]:
    return tuple(range(2, batch.ndim))


def picture_axes(batch: Tensor) -> tuple[int, ...]:
    """The axes that one picture spans."""
    return tuple(range(1, batch.ndim))


def on_last_axes(spans: Sequence[slice]) -> tuple[EllipsisType | slice, ...]:
    """An index for the last axes."""
    return ..., *spans


def unit_sum(weights: Tensor, axes: int = 3) -> Tensor:
    """Over the last axes; by default, all but the first of (N, C, h, w)."""
    return weights / weights.sum(tuple(range(-axes, 0)), keepdim=True)


def padded(kernel: Tensor, shape: tuple[int, ...]) -> Tensor:
    """With the same centre, in a larger array."""
    margins = [((new - 1) // 2 - (old - 1) // 2, new - old) for old, new in zip(kernel.shape[-2:], shape, strict=True)]
    return pad(kernel, [margin for before, both in reversed(margins) for margin in (before, both - before)])


def local_max(batch: Tensor, radius: int) -> Tensor:
    """The largest value within `radius` along every axis. For a mask, that is a dilation."""
    for axis in spatial(batch):
        reach, length = 0, batch.shape[axis]
        while reach < min(radius, length - 1):
            step = min(reach + 1, radius - reach, length - 1)
            pairs = torch.maximum(batch.narrow(axis, 0, length - step), batch.narrow(axis, step, length - step))
            head, tail = batch.narrow(axis, 0, step), batch.narrow(axis, length - step, step)
            batch, reach = torch.maximum(torch.cat([head, pairs], axis), torch.cat([pairs, tail], axis)), reach + step
    return batch


def block_mean(batch: Tensor, side: int) -> Tensor:
    """Over blocks of `side` along every axis, or of the whole axis where that is shorter. A remainder is left out."""
    for axis in spatial(batch):
        size = min(side, batch.shape[axis])
        batch = batch.narrow(axis, 0, batch.shape[axis] // size * size).unflatten(axis, (-1, size)).mean(axis + 1)
    return batch


def resized(batch: Tensor, shape: tuple[int, ...]) -> Tensor:
    return interpolate(batch, shape, mode=("linear", "bilinear", "trilinear")[len(shape) - 1])


def inpainted(batch: Tensor, known: Tensor) -> Tensor:
    """Unknown samples take a smooth guess from ever coarser copies. `known` is a weight from 0 to 1."""
    if max(batch.shape[2:]) == 1:
        return batch * known / known.clamp_min(1e-12)
    weights = block_mean(known, 2)
    coarse = inpainted(block_mean(batch * known, 2) / weights.clamp_min(1e-6), (4 * weights).clamp_max(1))
    return torch.lerp(resized(coarse, tuple(batch.shape[2:])), batch, known)


def ends(values: Tensor, axis: int) -> tuple[Tensor, Tensor]:
    """Without the last line, and without the first."""
    length = values.shape[axis] - 1
    return values.narrow(axis, 0, length), values.narrow(axis, 1, length)
