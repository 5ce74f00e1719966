"""A network's weights, from a file that ships in the package."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor


class StoredWeights:
    """Kept as arrays, so that no device, precision or tracing mode of one call leaks into the next."""

    def __init__(self, path: Path) -> None:
        try:  # at once, since a compiler cannot follow the reading of a file
            from safetensors.numpy import load_file
        except ModuleNotFoundError:  # all but the networks works without it
            self._arrays = {}
            return
        self._arrays = {name: array.astype(np.float32, copy=False) for name, array in load_file(path).items()}

    def like(self, other: Tensor) -> dict[str, Tensor]:
        if not self._arrays:
            raise ModuleNotFoundError("the networks need safetensors", name="safetensors")
        return {
            name: torch.as_tensor(array, dtype=other.dtype, device=other.device) for name, array in self._arrays.items()
        }
