"""The learned prior, with the weights that ship in the package."""

from collections.abc import Iterator
from pathlib import Path

from torch import Tensor

from ...tensors.weights import StoredWeights
from ..canvas import Canvas
from .base import StagedPrior
from .network import unrolled

_WEIGHTS = StoredWeights(Path(__file__).with_name("learned.safetensors"))


class Learned(StagedPrior):
    name = "learned"
    is_for_photographs = True

    def check(self, has_solver: bool, noise: object, volume: bool) -> None:
        if has_solver:
            raise ValueError("the learned prior has its own iteration, and takes no solver or constraint")
        if volume or isinstance(noise, str):
            raise ValueError("the learned prior has seen only flat photographs, and takes no volume or photon noise")

    def stages(self, canvas: Canvas, noise: Tensor, noise_colour: Tensor) -> Iterator[Tensor]:
        return unrolled(_WEIGHTS.like(noise), canvas, noise, noise_colour)
