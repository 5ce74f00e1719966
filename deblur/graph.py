"""The way of a batch through `torch.export` and `torch.jit.trace`, which keep tensor operations and nothing else."""

import sys

import torch
from torch import Tensor

from .accept import Request
from .engine.solving import solve
from .estimate.examine import channels_as_pictures
from .estimate.noise.measuring import observed
from .tensors import arrays


def _is_for_onnx() -> bool:
    return "torch.onnx" in sys.modules and torch.onnx.is_in_onnx_export()


# As `torch.compiler.assume_constant_result`, without importing the compiler, which would answer no by itself.
_is_for_onnx._dynamo_marked_constant = True  # type: ignore[attr-defined]


def is_recorded(image: Tensor) -> bool:
    """Whether a graph is being made whose batch may change, or that cannot follow Python's own choices."""
    if _is_for_onnx():
        raise RuntimeError("Deblur cannot be exported to ONNX, since it solves with complex tensors; use torch.export")
    return arrays.is_traced() or (isinstance(image, Tensor) and isinstance(image.shape[0], torch.SymInt))


def restored(request: Request) -> Tensor:
    """All pictures at once and whole, with no choice that rests on their pixels or their number."""
    batch, given, method = request.batch, request.given, request.method
    if given.kernel is None or method.iterations is None or not batch.is_floating_point():
        raise ValueError("to be exported or traced, Deblur needs a kernel, iterations=N and a floating-point picture")
    given = given._replace(kernel=arrays.kernel_for(batch, given.kernel))
    pictures, given = channels_as_pictures(batch, given) if given.photons else (batch, given)
    with arrays.full_precision(batch.device):
        observation, _ = observed(pictures, given, bool(given.linear), None)
        return solve(observation, method, lambda share: None)[0].reshape(batch.shape)
