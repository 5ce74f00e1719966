"""The blur operator D and its transpose."""

import warnings
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, pad

from . import kernels
from .kernels.field import Field
from .kernels.specs import Spec
from .tensors import arrays, fourier
from .tensors.varying import Patches, PlacedGrid

BOUNDARIES = ("valid", "zeros", "reflect", "replicate", "circular")
# Past this many entries the FFT is the faster way.
DIRECT_ENTRIES = 121
DEPTHWISE_CHANNELS = 16


class KernelModule(nn.Module):
    """Holds `kernel`, or a Field's grid as `field`: as a parameter if it is one, and as a buffer otherwise."""

    kernel: Tensor | None
    field: Tensor

    def __init__(self, kernel: Any, axes: int = 2) -> None:
        super().__init__()
        name, given = ("field", kernel.grid) if isinstance(kernel, Field) else ("kernel", kernel)
        checked = None if given is None else arrays.as_kernel(given, axes=axes)
        if isinstance(given, nn.Parameter):
            setattr(self, name, given)
        else:
            # A copy, so that loading a state_dict leaves the caller's tensor alone. Gradients still reach that.
            self.register_buffer(name, checked if checked is None or checked.requires_grad else checked.clone())
        if name == "field":
            self.register_buffer("kernel", None)

    @property
    def _blur(self) -> Tensor | Field | None:
        grid = getattr(self, "field", None)
        return self.kernel if grid is None else Field(grid)

    def _warn_if_ambiguous(self, image: Any, kernel: Any, axes: int = 2) -> None:
        """A module has no notes to give."""
        is_stack = isinstance(kernel, Tensor) and isinstance(image, Tensor) and image.ndim == axes + 2
        if is_stack and (remark := arrays.ambiguity(image, kernel)):
            warnings.warn(remark, stacklevel=2)

    def _described(self) -> str:
        blur = self._blur
        return f"kernel={tuple(blur.shape) if isinstance(blur, Tensor) else blur or 'estimated'}"

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        """A saved blur may have another size, or be of the other kind."""
        for name, other in ("kernel", "field"), ("field", "kernel"):
            saved, held = state_dict.get(prefix + name), [getattr(self, one, None) for one in (name, other)]
            if isinstance(saved, Tensor) and not any(isinstance(one, nn.Parameter) for one in held):
                like = next((one for one in held if one is not None), saved)
                self.register_buffer(name, like.new_empty(saved.shape))
                self.register_buffer(other, None)
        super()._load_from_state_dict(state_dict, prefix, *rest)


class Blur(KernelModule):
    """True convolution with `kernel`, which is used as given; by default the paper's 7x7 Gaussian.

    With `boundary="valid"` the result is smaller by the kernel's size less one. The others keep the
    size, and extend the picture as `torch.nn.functional.pad` does. A `kernels.Field` lies over the blurred picture.
    """

    def __init__(
        self, kernel: arrays.Array | Field | KernelModule | str | None = None, boundary: str = "valid"
    ) -> None:
        kernel = Spec.of(kernel).kernel() if isinstance(kernel, str) else kernel
        kernel = kernel._blur if isinstance(kernel, KernelModule) else kernel
        super().__init__(kernels.gaussian() if kernel is None else kernel)
        if boundary not in BOUNDARIES:
            raise ValueError(f"boundary must be one of {', '.join(BOUNDARIES)}; got {boundary!r}")
        self.boundary = boundary

    def extra_repr(self) -> str:
        return f"{self._described()}, boundary={self.boundary!r}"

    def forward(self, x: Tensor) -> Tensor:
        self._warn_if_ambiguous(x, self.kernel)
        batch, kernel = self._operands(x)
        (height, width), (rows, columns) = batch.shape[-2:], kernel.shape[-2:]
        if self.boundary == "valid" and (rows > height or columns > width):
            raise ValueError(f"the {rows}x{columns} kernel is larger than the {height}x{width} picture")
        if self.boundary != "valid":
            batch = _extend(_extend(batch, rows, 2, self.boundary), columns, 3, self.boundary)
        if self.kernel is None:
            patches = _patches(kernel, (batch.shape[2] - rows + 1, batch.shape[3] - columns + 1))
            return _as_given(patches.filtered(batch, patches.transfers), x)
        return _as_given(_correlate(batch, kernel.flip(-2, -1), full=False), x)

    def adjoint(self, v: Tensor) -> Tensor:
        """The exact transpose of `forward`."""
        batch, kernel = self._operands(v)
        if self.kernel is None:
            patches = _patches(kernel, tuple(batch.shape[2:]))
            batch = patches.transposed(batch, patches.transfers.conj())
        else:
            batch = _correlate(batch, kernel, full=True)
        if self.boundary != "valid":
            batch = _fold(_fold(batch, kernel.shape[2], 2, self.boundary), kernel.shape[3], 3, self.boundary)
        return _as_given(batch, v)

    def _operands(self, picture: Tensor) -> tuple[Tensor, Tensor]:
        batch = arrays.as_batch(picture)
        batch = batch.to(arrays.working_dtype(batch.dtype))
        return batch, (self.field if self.kernel is None else arrays.kernel_for(batch, self.kernel)).to(batch)


def _patches(grid: Tensor, frame: fourier.Shape) -> Patches:
    return Patches(PlacedGrid.over(grid, frame), frame)


def _as_given(batch: Tensor, picture: Tensor) -> Tensor:
    result: Tensor = arrays.like(arrays.cast(batch, arrays.as_batch(picture).dtype), picture)
    return result


def _correlate(batch: Tensor, kernel: Tensor, full: bool) -> Tensor:
    (height, width), (rows, columns) = batch.shape[2:], kernel.shape[2:]
    # On CUDA a convolution may run in TF32, with 10 bits of precision. The FFT never does.
    if rows * columns <= DIRECT_ENTRIES and not batch.is_cuda:
        return _correlate_directly(
            pad(batch, (columns - 1, columns - 1, rows - 1, rows - 1)) if full else batch, kernel
        )
    end = (height + rows - 1, width + columns - 1) if full else (height, width)
    shape = fourier.fast_length(end[0]), fourier.fast_length(end[1])
    product = torch.fft.rfft2(batch, s=shape) * torch.fft.rfft2(kernel.flip(-2, -1), s=shape)
    top, left = (0, 0) if full else (rows - 1, columns - 1)
    return torch.fft.irfft2(product, s=shape)[..., top : end[0], left : end[1]]


def _correlate_directly(batch: Tensor, kernel: Tensor) -> Tensor:
    """`conv2d` is many times faster on depthwise channels than on a batch, so a few planes are cut into bands."""
    (count, channels, height, width), (rows, columns) = batch.shape, kernel.shape[2:]
    lines = height - rows + 1
    bands = max(1, min(DEPTHWISE_CHANNELS // (count * channels), lines // (2 * rows)))
    band = -(-lines // bands)
    if bands > 1:
        batch = pad(batch, (0, 0, 0, bands * band - lines)).unfold(2, band + rows - 1, band).transpose(3, 4)
    weights = kernel[:, :, None].expand(count, channels, bands, -1, -1).reshape(-1, 1, rows, columns)
    with arrays.full_precision(batch.device):
        result = conv2d(batch.reshape(1, len(weights), -1, width), weights, groups=len(weights))
    return result.reshape(count, channels, bands * band, -1)[:, :, :lines]


def _sources(length: int, reach: int, boundary: str, device: torch.device) -> tuple[Tensor, Tensor]:
    """The lines of the picture that are repeated before it, and after it."""
    index = torch.arange(-(reach // 2), length + (reach - 1) // 2, device=device)
    if boundary == "circular":
        index = index % length
    elif boundary == "reflect":
        period = max(2 * length - 2, 1)
        index = torch.minimum(index % period, -index % period)
    index = index.clamp(0, length - 1)
    return index[: reach // 2], index[reach // 2 + length :]


def _extend(batch: Tensor, reach: int, dim: int, boundary: str) -> Tensor:
    before, after = (
        batch.index_select(dim, lines) for lines in _sources(batch.shape[dim], reach, boundary, batch.device)
    )
    if boundary == "zeros":
        before, after = torch.zeros_like(before), torch.zeros_like(after)
    return torch.cat([before, batch, after], dim)


def _fold(batch: Tensor, reach: int, dim: int, boundary: str) -> Tensor:
    """The transpose of `_extend`."""
    length = batch.shape[dim] - reach + 1
    before, inside, after = batch.split([reach // 2, length, (reach - 1) // 2], dim)
    if boundary == "zeros":
        return inside
    return inside.index_add(
        dim, torch.cat(_sources(length, reach, boundary, batch.device)), torch.cat([before, after], dim)
    )
