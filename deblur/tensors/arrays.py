"""Users' tensors and arrays: checking them, and getting them to (B, C, H, W) and back."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch._subclasses.fake_tensor import FakeTensor

Array = Tensor | np.ndarray


def as_tensor(value: Any, name: str) -> Tensor:
    if not isinstance(value, Tensor):
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"the {name} must hold real numbers, got {array.dtype}")
        # torch shares only writable memory in native byte order, with no negative stride.
        shareable = array.flags.writeable and array.dtype.isnative and min(array.strides, default=0) >= 0
        value = torch.from_numpy(array if shareable else array.astype(array.dtype.newbyteorder("="), order="C"))
    if value.is_complex():
        raise TypeError(f"the {name} must hold real numbers, got {value.dtype}")
    tensor: Tensor = value
    return tensor


def as_batch(image: Array, name: str = "picture") -> Tensor:
    """A view of shape (B, C, H, W)."""
    if not isinstance(image, (Tensor, np.ndarray)):
        raise TypeError(f"the {name} must be a tensor or a NumPy array, got {type(image).__name__}")
    tensor, shape = as_tensor(image, name), tuple(image.shape)
    if tensor.dtype == torch.bool:
        raise TypeError(f"the {name} is boolean; convert it to integers or floats")
    if not isinstance(image, Tensor):
        if image.ndim not in (2, 3):
            raise ValueError(f"the {name} has shape {shape}; a NumPy array must be (H, W) or (H, W, C)")
        if image.ndim == 3 and shape[0] <= 4 < min(shape[1:]) and shape[2] > 16:
            raise ValueError(
                f"the {name} has shape {shape}, which looks like (C, H, W); a NumPy array must be (H, W, C)"
            )
        tensor = tensor.movedim(-1, 0) if image.ndim == 3 else tensor
    elif image.ndim not in (2, 3, 4):
        raise ValueError(f"the {name} has shape {shape}; a tensor must be (H, W), (C, H, W) or (B, C, H, W)")
    elif image.ndim > 2 and shape[-1] <= 4 < min(shape[-3:-1]) and shape[-3] > 16:
        raise ValueError(f"the {name} has shape {shape}, which looks like (H, W, C); a tensor must be (C, H, W)")
    if tensor.numel() == 0:
        raise ValueError(f"the {name} is empty: its shape is {shape}")
    return tensor[(None,) * (4 - tensor.ndim)]


def like(batch: Tensor, image: Array) -> Any:
    """Undo `as_batch`. The height and width may have changed."""
    tensor = batch[(0,) * (4 - image.ndim)]
    if isinstance(image, Tensor):
        return tensor
    array = (tensor.movedim(0, -1) if image.ndim == 3 else tensor).numpy(force=True)
    return np.ascontiguousarray(array, dtype=image.dtype)


def working_dtype(dtype: torch.dtype) -> torch.dtype:
    return torch.float64 if dtype.itemsize == 8 or dtype in (torch.int32, torch.uint32) else torch.float32


def cast(values: Tensor, dtype: torch.dtype) -> Tensor:
    """Round and saturate, so that nothing wraps round or overflows."""
    if values.dtype == dtype:
        return values
    if dtype.is_floating_point:
        return values.clamp(torch.finfo(dtype).min, torch.finfo(dtype).max).to(dtype)
    limits = torch.iinfo(dtype)
    top = limits.max if limits.bits < 64 else limits.max - 2047  # the largest that float64 holds
    return values.round().clamp(float(limits.min), float(top)).to(dtype)


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Autocast is turned off: deconvolution amplifies rounding as it does noise."""
    return torch.autocast(device.type, enabled=False) if device.type in ("cpu", "cuda", "mps") else nullcontext()


def known_true(flag: Tensor, may_wait: bool = False) -> bool:
    """Whether any of `flag` is true. Where finding out would stall a GPU or break a graph, the answer is no."""
    if torch.compiler.is_compiling():
        return False
    flag = flag.any()
    if isinstance(flag, FakeTensor) or flag.is_meta or not (may_wait or flag.device.type == "cpu"):
        return False
    return bool(flag)


def require_finite(values: Tensor, name: str, may_wait: bool = False) -> None:
    # The extremes carry any NaN along, and need no mask the size of the picture.
    if values.is_floating_point() and known_true(~torch.stack(values.detach().aminmax()).isfinite(), may_wait):
        raise ValueError(f"the {name} holds NaN or infinite values")


def as_kernel(kernel: Any, may_wait: bool = False) -> Tensor:
    """A checked floating-point kernel, in the shape that it came in."""
    tensor = as_tensor(kernel, "kernel")
    if tensor.ndim not in (2, 3, 4) or tensor.numel() == 0:
        raise ValueError(f"the kernel has shape {tuple(tensor.shape)}; it must be (h, w), (C, h, w) or (B, C, h, w)")
    tensor = tensor if tensor.is_floating_point() else tensor.to(torch.float32)
    require_finite(tensor, "kernel", may_wait)
    if known_true((tensor == 0).flatten(-2).all(-1), may_wait):
        raise ValueError("the kernel is all zero")
    return tensor


def kernel_for(batch: Tensor, kernel: Tensor) -> Tensor:
    """The kernel as (1 or B, 1 or C, h, w)."""
    stack = kernel[(None,) * (4 - kernel.ndim)]
    if stack.shape[0] not in (1, batch.shape[0]) or stack.shape[1] not in (1, batch.shape[1]):
        raise ValueError(
            f"a kernel of shape {tuple(kernel.shape)} does not fit {batch.shape[0]} picture(s) of {batch.shape[1]} "
            "channel(s): give (h, w), (C, h, w) for one per channel, or (B, 1, h, w) for one per picture"
        )
    return stack


def unit_sum(kernel: Tensor, may_wait: bool = False) -> Tensor:
    total = kernel.sum((-2, -1), keepdim=True)
    if known_true(total <= 1e-5 * kernel.abs().sum((-2, -1), keepdim=True), may_wait):
        raise ValueError("the kernel sums to zero or less, so it is not a blur")
    return kernel / total
