"""The learned prior, with the weights that ship in the package."""

from collections.abc import Iterator
from pathlib import Path

import torch
from safetensors.numpy import load_file
from torch import Tensor

from ..canvas import Canvas
from .network import unrolled

# Kept as arrays, so that no device, precision or tracing mode of one call leaks into the next.
_WEIGHTS = load_file(Path(__file__).with_name("learned.safetensors"))


def stages(canvas: Canvas, noise: Tensor, noise_colour: Tensor) -> Iterator[Tensor]:
    weights = {name: torch.as_tensor(array, dtype=noise.dtype, device=noise.device) for name, array in _WEIGHTS.items()}
    return unrolled(weights, canvas, noise, noise_colour)
