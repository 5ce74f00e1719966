"""--simulate: a sharp picture as a camera with some blur would have taken it."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..blur import Blur
from ..files.convert import display_range
from ..files.page import Page
from ..kernels.field import Field
from ..tensors import arrays, fourier
from ..tensors.colour import ToneCurve
from ..tensors.filters import inpainted, on_last_axes
from .arguments import Flags
from .parts import may_be_light, pages_with, tensor_of


def simulated(pages: list[Page], valid: Tensor | None, kernel: Tensor | Field, flags: Flags) -> list[Page]:
    """The same pages always get the same noise. With photon noise, their values are taken as counts."""
    first, stored = (
        pages[0],
        tensor_of([page.colour for page in pages], isinstance(kernel, Tensor) and kernel.ndim == 3),
    )
    tone = ToneCurve(first.white, first.metadata.tone_gamma) if flags.linear and may_be_light(first) else None
    sharp = stored.to(arrays.working_dtype(stored.dtype))[None].contiguous()
    if valid is not None:
        sharp = inpainted(torch.where(valid, sharp, 0), valid[None].to(sharp))
    blurred, generator = (
        _blurred(sharp if tone is None else tone.to_light(sharp), kernel)[0],
        torch.Generator().manual_seed(0),
    )
    if isinstance(flags.noise, str):
        blurred = torch.poisson(blurred.clamp_min(0), generator)
    else:
        low, high = display_range(first)
        level = 0.01 * (high - low) if flags.noise is None else flags.noise * first.white
        blurred += level * torch.randn(blurred.shape, generator=generator)
    values = arrays.cast(blurred if tone is None else tone.to_stored(blurred), stored.dtype)
    return pages_with(pages, values if valid is None else arrays.where(valid, values, stored))


def _blurred(batch: Tensor, kernel: Tensor | Field) -> Tensor:
    if isinstance(kernel, Field) or kernel.ndim == 2:
        return Blur(kernel, "reflect")(batch)
    wide = pad(batch, [side // 2 for side in reversed(kernel.shape) for _ in range(2)], "replicate")
    blurred = fourier.filtered(wide, fourier.transfer(kernel.to(batch), tuple(wide.shape[2:])))
    return blurred[
        on_last_axes(
            [slice(side // 2, side // 2 + length) for side, length in zip(kernel.shape, batch.shape[2:], strict=True)],
        )
    ]
