"""Patches of a picture, and their windowed spectra."""

import itertools
import math
from typing import TypeVar

import torch
from torch import Tensor

from . import fourier
from .filters import inpainted, local_max, on_last_axes, picture_axes
from .fourier import Shape

Layer = TypeVar("Layer", Tensor, Tensor | None)
FADE = 3  # pixels
SMALLEST_SIDE = 24  # pixels. Nothing about a blur is read from a smaller picture


def corners(frame: Shape, patch: Shape, most: int, overlap: int = 1) -> list[Shape]:
    """First corners on an even grid, at most `most` along each axis."""

    def starts(length: int, side: int) -> list[int]:
        length, side = int(length), int(side)  # `torch.jit.trace` makes tensors of them
        count = min(most, 1 + round(overlap * (length - side) / side))
        return (
            [(length - side) // 2] if count == 1 else [index * (length - side) // (count - 1) for index in range(count)]
        )

    return list(itertools.product(*[starts(length, side) for length, side in zip(frame, patch, strict=True)]))


def middles(places: list[Shape], patch: Shape, frame: Shape, like: Tensor) -> Tensor:
    """Of flat patches at these corners, as (patches, 2): x and y, from -1 to 1 over the frame."""
    return ((2 * like.new_tensor(places) + like.new_tensor(patch)) / like.new_tensor(frame) - 1).flip(1)


def window(picture: Tensor, corner: Shape, patch: Shape) -> Tensor:
    return picture[on_last_axes([slice(start, start + side) for start, side in zip(corner, patch, strict=True)])]


def middle(picture: Layer, side: int) -> Layer:
    """At most `side` along each of the last two axes."""
    if picture is None:
        return picture
    patch = tuple(min(side, length) for length in picture.shape[-2:])
    return window(picture, corners(tuple(picture.shape[-2:]), patch, 1)[0], patch)


def cut_out(picture: Tensor, places: list[Shape], patch: Shape) -> Tensor:
    """The patches at these corners of the last axes, as (..., patches, *patch)."""
    return torch.stack([window(picture, corner, patch) for corner in places], -1 - len(patch))


def faded(patches: Tensor, usable: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """(B, C, patches, ...) with its detail faded out round what is not usable, and the share of power that is left.

    The rim of a clipped lamp or of a hole is an edge that no blur made. Where little would be left, as on white paper
    or under a scattered mask, nothing is faded. The third result says which pictures were.
    """
    count, patch = patches.shape[0], tuple(patches.shape[3:])
    patches, usable = (part.transpose(1, 2).flatten(0, 1) for part in (patches, usable.amin(1, keepdim=True)))
    laplacian, far = fourier.laplacian(patch, patches), 1 - local_max(1 - usable, FADE)
    share = (2 * fourier.filtered(far, torch.exp(-FADE * laplacian)) - 1).clamp(0, 1).square()
    calm = torch.lerp(fourier.filtered(inpainted(patches, far), torch.exp(-2 * FADE * laplacian)), patches, share)
    patches, usable, calm, share = (
        part.unflatten(0, (count, -1)).transpose(1, 2) for part in (patches, usable, calm, share)
    )
    enough = share.mean(picture_axes(share), keepdim=True) > 0.25
    return torch.where(enough, calm, patches), torch.where(enough, share.square(), usable), enough


def hann(patch: Shape, like: Tensor) -> Tensor:
    """A window of unit energy."""
    weights, line = like.new_ones(()), None
    for side in patch:
        if line is None or line.shape[0] != side:
            line = torch.sin(
                (torch.arange(side, dtype=like.dtype, device=like.device) + 0.5) * (math.pi / side)
            ).square()
            line = line / line.norm()
        weights = weights[..., None] * line
    return weights


def spectrum(patches: Tensor, patch: Shape) -> Tensor:
    centred = patches - patches.mean(fourier.axes(patch), keepdim=True)
    return fourier.forward(centred * hann(patch, patches), patch)


def periodogram(patches: Tensor, patch: Shape) -> Tensor:
    """The power spectrum of each patch, scaled so that white noise gives its variance."""
    return fourier.power(spectrum(patches, patch))


def smeared(spectrum: Tensor, dimensions: int = 2) -> Tensor:
    """A power spectrum as it looks through the Hann window, which spreads each bin by (1, 4, 1) / 6."""
    if spectrum.shape[-1] < 2:
        return spectrum
    whole = tuple(range(-dimensions, -1))
    for axis in whole:
        spectrum = (spectrum.roll(1, axis) + spectrum.roll(-1, axis)).add_(spectrum, alpha=4)
    before, after = (
        spectrum[..., edge].flip(whole).roll((1,) * len(whole), whole) for edge in (slice(1, 2), slice(-2, -1))
    )
    wide = torch.cat([before, spectrum, after], -1)
    return (wide[..., :-2] + wide[..., 2:]).add_(spectrum, alpha=4).div_(6**dimensions)
