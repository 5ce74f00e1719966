"""A photograph's colours are solved at half the size, and only its brightness, which has the fine detail, in full."""

from collections.abc import Callable
from dataclasses import replace

from torch import Tensor
from torch.nn.functional import avg_pool2d, interpolate, pad

from ..tensors.colour import luma
from .canvas import Canvas
from .inequality import Error
from .model import Model
from .trace import Trace

LARGE = 4_000_000  # pixels, from which time counts for more than the last detail
NARROW = 1 / 6  # of the frequencies pass the blur: two thirds of the quarter that half the size holds
Solve = Callable[[Canvas, Error | None, Tensor | None], tuple[Tensor, Trace]]  # from a scene, or else a first guess


def coarse_to_fine(
    light: Tensor,
    valid: Tensor | None,
    clipped: Tensor | None,
    model: Model,
    solve: Solve,
    stored: Callable[[Tensor, Tensor], Tensor],
    error: Error | None,
    from_half: bool,
) -> tuple[Tensor, Trace]:
    """The picture in stored values, and how the solve went. `stored` takes a scene and its blurred twin.

    With `from_half` the brightness goes on from where the half size left it, and else it starts anew.
    """
    half, (height, width) = _halved(light, valid, clipped, model), light.shape[2:]

    def enlarged(values: Tensor, mode: str) -> Tensor:
        return interpolate(values, scale_factor=2.0, mode=mode)[..., :height, :width]

    def half_error(scene: Tensor) -> Tensor:
        assert error is not None
        return error(enlarged(stored(half.crop(scene), half.crop(half.data)), "bicubic"))

    colours, first = solve(half, half_error if error and from_half else None, None)
    grey = Canvas(
        luma(light),
        model.kernel,
        None if valid is None else valid.all(1, keepdim=True),
        # With one channel clipped, as in a deep blue sky, the others still show the detail.
        None if clipped is None else clipped.sum(1, keepdim=True) > 1,
        tuple(2 * side for side in half.shape),
        field=model.field,
    )
    # As JPEG does it. In the light itself, a small error would show beside every dark edge.
    pair = half.crop(colours), half.crop(half.data)
    tint = enlarged(stored(*pair) - stored(*(luma(one) for one in pair)), "bilinear")

    def whole(brightness: Tensor) -> Tensor:
        return tint + stored(grey.crop(brightness), grey.crop(grey.data))

    start = None
    if from_half:
        shifts = [own.start - 2 * other.start for own, other in zip(grey.frame, half.frame, strict=True)]
        start = interpolate(luma(colours), scale_factor=2.0, mode="bicubic").roll(shifts, (2, 3))
    brightness, second = solve(grey, error and (lambda scene: error(whole(scene))), start)
    trace = Trace.in_turn([first, second]) if from_half else second._replace(diverged=first.diverged | second.diverged)
    return whole(brightness), trace


def _halved(light: Tensor, valid: Tensor | None, clipped: Tensor | None, model: Model) -> Canvas:
    def mean(pixels: Tensor) -> Tensor:
        return avg_pool2d(pixels.to(light), 2, ceil_mode=True)

    field = model.field and replace(
        model.field,
        kernels=_halved_kernels(model.field.kernels),
        first=tuple((first - 0.5) / 2 for first in model.field.first),
        spacing=tuple(step / 2 for step in model.field.spacing),
    )
    valid, clipped = None if valid is None else mean(valid) == 1, None if clipped is None else mean(clipped) > 0
    return Canvas(mean(light), _halved_kernels(model.kernel), valid, clipped, field=field)


def _halved_kernels(kernels: Tensor) -> Tensor:
    """Each tap is shared between the two nearest of the coarser grid, so the centre of mass stays."""
    for _ in range(2):
        centre = (kernels.shape[-1] - 1) // 2
        reach = 2 * (centre // 2 + 1) + 1
        wide = pad(kernels, (reach - centre, reach - (kernels.shape[-1] - 1 - centre)))
        kernels = (wide[..., 1::2] + (wide[..., :-1:2] + wide[..., 2::2]) / 2).mT
    return kernels
