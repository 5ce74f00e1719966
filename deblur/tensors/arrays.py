"""Users' tensors and arrays: checking them, and getting them to (B, C, ...) and back."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch._subclasses.fake_tensor import FakeTensor
from torch.autograd import forward_ad

from .filters import unit_sum

Array = Tensor | np.ndarray
FRAMES = {2: "H, W", 3: "Z, Y, X"}
SIGNED = {torch.uint16: torch.int16, torch.uint32: torch.int32, torch.uint64: torch.int64}


def as_tensor(value: Any, name: str) -> Tensor:
    if not isinstance(value, Tensor):
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"the {name} must hold real numbers, got {array.dtype}")
        # torch shares only writable memory in native byte order, with no negative stride.
        shareable = array.flags.writeable and array.dtype.isnative and min(array.strides, default=0) >= 0
        array = array if shareable else array.astype(array.dtype.newbyteorder("="), order="C")
        value = torch.from_numpy(array.view(array.dtype.str))  # of NumPy's two names for 64 bits, torch knows one
    if value.is_complex():
        raise TypeError(f"the {name} must hold real numbers, got {value.dtype}")
    tensor: Tensor = value
    return tensor


def as_batch(image: Array, name: str = "picture", axes: int = 2, boolean: bool = False) -> Tensor:
    """A view of shape (B, C, ...), with this many spatial axes."""
    if not isinstance(image, (Tensor, np.ndarray)):
        raise TypeError(f"the {name} must be a tensor or a NumPy array, got {type(image).__name__}")
    tensor, shape, frame = as_tensor(image, name), tuple(image.shape), FRAMES[axes]
    if tensor.dtype == torch.bool and not boolean:
        raise TypeError(f"the {name} is boolean; convert it to integers or floats")
    advice = "; a stack needs volume=True" if axes == 2 and image.ndim > 2 else ""
    if not isinstance(image, Tensor):
        if image.ndim not in (axes, axes + 1):
            raise ValueError(f"the {name} has shape {shape}; a NumPy array must be ({frame}) or ({frame}, C){advice}")
        if image.ndim > axes and shape[0] <= 4 < min(shape[1:]) and shape[-1] > 16:
            raise ValueError(
                f"the {name} has shape {shape}, which looks like (C, {frame}); a NumPy array must be ({frame}, C)"
            )
        tensor = tensor.movedim(-1, 0) if image.ndim > axes else tensor
    elif not axes <= image.ndim <= axes + 2:
        raise ValueError(
            f"the {name} has shape {shape}; a tensor must be ({frame}), (C, {frame}) or (B, C, {frame}){advice}"
        )
    elif image.ndim > axes and shape[-1] <= 4 < min(shape[-axes - 1 : -1]) and shape[-axes - 1] > 16:
        raise ValueError(f"the {name} has shape {shape}, which looks like ({frame}, C); a tensor must be (C, {frame})")
    if tensor.numel() == 0:
        raise ValueError(f"the {name} is empty: its shape is {shape}")
    return tensor[(None,) * (axes + 2 - tensor.ndim)]


def like(batch: Tensor, image: Array) -> Any:
    """Undo `as_batch`. The lengths of the spatial axes may have changed."""
    tensor = batch[(0,) * (batch.ndim - image.ndim)]
    if isinstance(image, Tensor):
        return tensor
    array = (tensor.movedim(0, -1) if image.ndim == batch.ndim - 1 else tensor).numpy(force=True)
    array = np.ascontiguousarray(array, dtype=image.dtype)
    return (
        np.ma.array(array, mask=image.mask, fill_value=image.fill_value, copy=True)
        if isinstance(image, np.ma.MaskedArray)
        else array
    )


def where(condition: Tensor, chosen: Tensor, other: Tensor) -> Tensor:
    """`torch.where`, also for the wide unsigned types, which it lacks."""
    signed = SIGNED.get(chosen.dtype)
    if signed is None:
        return torch.where(condition, chosen, other)
    return torch.where(condition, chosen.view(signed), other.view(signed)).view(chosen.dtype)


def energy(batch: Tensor) -> Tensor:
    return batch.square().flatten(1).sum(1)


def working_dtype(dtype: torch.dtype) -> torch.dtype:
    return torch.float64 if dtype.itemsize == 8 or dtype in (torch.int32, torch.uint32) else torch.float32


def white_of(dtype: torch.dtype) -> float:
    """The full scale of 8- and 16-bit pictures. Any other type is taken to run from 0 to 1, where that matters."""
    return float(torch.iinfo(dtype).max) if dtype in (torch.uint8, torch.uint16) else 1.0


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


def is_traced() -> bool:
    return torch.jit.is_tracing()  # type: ignore[attr-defined]


def is_differentiated(*tensors: Tensor | None) -> bool:
    """Backwards, forwards, or by torch.func."""
    return torch._C._are_functorch_transforms_active() or any(
        (one.requires_grad and torch.is_grad_enabled()) or forward_ad.unpack_dual(one).tangent is not None
        for one in tensors
        if one is not None
    )


def is_readable(values: Tensor, may_sync: bool) -> bool:
    """Whether the host may look, without stalling a GPU or breaking a graph."""
    if torch.compiler.is_compiling() or is_traced():
        return False
    return not (isinstance(values, FakeTensor) or values.is_meta) and (may_sync or values.device.type == "cpu")


def known_true(flag: Tensor, may_sync: bool = False) -> bool:
    """Whether any of `flag` is true. Where the host may not look, the answer is no."""
    return not torch.compiler.is_compiling() and is_readable(flag := flag.any(), may_sync) and bool(flag)


def is_finite(values: Tensor, may_sync: bool = False) -> bool:
    # The extremes carry any NaN along, and need no mask the size of the picture.
    if not values.is_floating_point():
        return True
    low, high = values.detach().aminmax()
    return not known_true(~(low.isfinite() & high.isfinite()), may_sync)


def as_kernel(kernel: Any, may_sync: bool = False, axes: int = 2) -> Tensor:
    """A checked floating-point kernel, in the shape that it came in."""
    tensor, frame = as_tensor(kernel, "kernel"), FRAMES[axes].lower()
    if not axes <= tensor.ndim <= axes + 2 or tensor.numel() == 0:
        raise ValueError(
            f"the kernel has shape {tuple(tensor.shape)}; it must be ({frame}), (C, {frame}) or (B, C, {frame})"
        )
    tensor = tensor if tensor.is_floating_point() else tensor.to(torch.float32)
    if not is_finite(tensor, may_sync):
        raise ValueError("the kernel holds NaN or infinite values")
    if known_true((tensor == 0).flatten(-axes).all(-1), may_sync):
        raise ValueError("the kernel is all zero")
    return tensor


def kernel_for(batch: Tensor, kernel: Tensor) -> Tensor:
    """The kernel as (1 or B, 1 or C, ...)."""
    stack, frame = kernel[(None,) * (batch.ndim - kernel.ndim)], FRAMES[batch.ndim - 2].lower()
    if stack.shape[0] not in (1, batch.shape[0]) or stack.shape[1] not in (1, batch.shape[1]):
        raise ValueError(
            f"a kernel of shape {tuple(kernel.shape)} does not fit {batch.shape[0]} picture(s) of {batch.shape[1]} "
            f"channel(s): give ({frame}), (C, {frame}) for one per channel, or (B, 1, {frame}) for one per picture"
            + ("; a 3-D kernel needs a stack and volume=True" if kernel.ndim == batch.ndim - 1 == 3 else "")
        )
    return stack


def ambiguity(batch: Tensor, kernel: Tensor) -> str | None:
    """A remark, where a stack of kernels has as many as there are both pictures and channels."""
    if torch.compiler.is_compiling() or is_traced() or kernel.ndim != batch.ndim - 1:
        return None
    if not 1 < len(kernel) == batch.shape[0] == batch.shape[1]:
        return None
    return (
        f"the {len(kernel)} kernels are taken as one for each channel; "
        "give kernel[None] to mean that, or kernel[:, None] for one for each picture"
    )


def as_blur(kernel: Tensor, may_sync: bool = False, axes: int = 2) -> Tensor:
    """Scaled to sum to one, if it can be."""
    frame = tuple(range(-axes, 0))
    if known_true(kernel.sum(frame, keepdim=True) <= 1e-5 * kernel.abs().sum(frame, keepdim=True), may_sync):
        raise ValueError("the kernel sums to zero or less, so it is not a blur")
    return unit_sum(kernel, axes)
