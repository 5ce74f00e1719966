"""The way of a batch through `torch.export` and `torch.jit.trace`, which keep tensor operations and nothing else."""

import sys

import torch
from torch import Tensor

from .blending import faded
from .engine.options import Options
from .engine.solving import solve
from .estimate.blur.candidates import Candidate
from .estimate.input import Input
from .estimate.noise.measuring import measured
from .examining import spacing_of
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


def restored(source: Input, options: Options) -> Tensor:
    """All pictures at once and whole, with no choice that rests on their pixels or their number."""
    batch = source.pixels
    if options.kernel is None or options.iterations is None or not batch.is_floating_point():
        raise ValueError("to be exported or traced, Deblur needs a kernel, iterations=N and a floating-point picture")
    model = Candidate(options.kernel, "given", "given", in_light=options.linear).model(source, None)
    model = model._replace(
        field=options.field, spacing=spacing_of(source, model.kernel), fidelity=options.fidelity or "l2"
    )
    with arrays.full_precision(batch.device):
        piece, _ = measured(source, [model], options, apart=model.fidelity == "poisson")
        image = solve(piece, options, lambda share: None)[0].reshape(batch.shape)
        return faded(source, image, options.amount, None, batch.shape[-2:])
