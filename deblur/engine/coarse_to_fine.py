"""A large, blurred photograph is solved at half the size. Only its brightness, which has the fine detail, goes on."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate, pad

from ..tensors import arrays
from .canvas import Canvas, Data
from .model import Observation, Statistics
from .schedules import Method
from .trace import Trace

LARGE = 4_000_000  # pixels, from which time counts for more than the last detail
NARROW = 1 / 6  # of the frequencies pass the blur: two thirds of the quarter that half the size holds
Solve = Callable[[Canvas, Tensor | None], tuple[Tensor, Trace]]  # from a scene, or else from the usual first guess


def is_large_photograph(observation: Observation, method: Method) -> bool:
    """Of 8-bit RGB, with a blur that leaves little at the full size, and with the solve left to us."""
    picture, noise = observation.picture, observation.formation.noise
    if picture.dtype != torch.uint8 or picture.ndim != 4 or picture.shape[1] != 3 or picture[0, 0].numel() < LARGE:
        return False
    is_ours = method.is_left_to_us and method.solver == "itsegm" and not method.iterations
    is_plain = observation.reference is None and observation.formation.kernel.shape[1] == 1
    return (is_ours and is_plain and isinstance(noise, Statistics) and noise.weights is None) and arrays.known_true(
        (noise.passband < NARROW).all(), may_sync=True
    )


def coarse_to_fine(data: Data, solve: Solve, stored: Callable[[Tensor, Tensor], Tensor]) -> tuple[Tensor, Trace]:
    """The picture in stored values, and how the solve went. `stored` takes a scene and its blurred twin."""
    half = Canvas(*_halved(data))
    colours, first = solve(half, None)
    grey = Canvas(*_grey(data)._replace(shape=tuple(2 * side for side in half.shape)))
    shifts = [own.start - 2 * other.start for own, other in zip(grey.frame, half.frame, strict=True)]
    start = interpolate(colours.mean(1, keepdim=True), scale_factor=2.0, mode="bicubic").roll(shifts, (2, 3))
    brightness, second = solve(grey, start)
    colours, (height, width) = half.crop(colours), data.picture.shape[2:]
    # As JPEG does it. In the light itself, a small error would show beside every dark edge.
    pair = colours, half.crop(half.data)
    tint = stored(*pair) - stored(*(one.mean(1, keepdim=True) for one in pair))
    tint = interpolate(tint, scale_factor=2.0, mode="bilinear")[..., :height, :width]
    return tint.add_(stored(grey.crop(brightness), grey.crop(grey.data))), Trace.in_turn([first, second])


def _grey(data: Data) -> Data:
    return data._replace(
        picture=data.picture.mean(1, keepdim=True),
        valid=None if data.valid is None else data.valid.all(1, keepdim=True),
        # With one channel clipped, as in a deep blue sky, the others still show the detail.
        clipped=None if data.clipped is None else data.clipped.sum(1, keepdim=True) > 1,
    )


def _halved(data: Data) -> Data:
    def mean(pixels: Tensor) -> Tensor:
        return avg_pool2d(pixels.to(data.picture), 2, ceil_mode=True)

    field = data.field and replace(
        data.field,
        kernels=_halved_kernels(data.field.kernels),
        first=tuple((first - 0.5) / 2 for first in data.field.first),
        spacing=tuple(step / 2 for step in data.field.spacing),
    )
    return data._replace(
        picture=mean(data.picture),
        kernel=_halved_kernels(data.kernel),
        valid=None if data.valid is None else mean(data.valid) == 1,
        clipped=None if data.clipped is None else mean(data.clipped) > 0,
        field=field,
    )


def _halved_kernels(kernels: Tensor) -> Tensor:
    """Each tap is shared between the two nearest of the coarser grid, so the centre of mass stays."""
    for _ in range(2):
        centre = (kernels.shape[-1] - 1) // 2
        reach = 2 * (centre // 2 + 1) + 1
        wide = pad(kernels, (reach - centre, reach - (kernels.shape[-1] - 1 - centre)))
        kernels = (wide[..., 1::2] + (wide[..., :-1:2] + wide[..., 2::2]) / 2).mT
    return kernels
