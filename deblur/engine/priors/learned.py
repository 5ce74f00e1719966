"""The learned prior, with two sets of weights: for an exact blur of the stored values, and for real photographs."""

from collections.abc import Iterator
from pathlib import Path

import torch
from torch import Tensor

from ...tensors.weights import StoredWeights
from .. import highlights
from ..canvas import Canvas
from ..model import Formation
from .base import StagedPrior
from .network import Hints, exposure_of, unrolled

_WEIGHTS = {name: StoredWeights(Path(__file__).with_name(f"{name}.safetensors")) for name in ("learned", "camera")}


class Learned(StagedPrior):
    name = "learned"

    def check(self, has_solver: bool, noise: object, volume: bool) -> None:
        if has_solver:
            raise ValueError("the learned prior has its own iteration, and takes no solver or constraint")
        if volume or isinstance(noise, str):
            raise ValueError("the learned prior has seen only flat photographs, and takes no volume or photon noise")

    def stages(self, formation: Formation, canvas: Canvas, noise: Tensor, noise_colour: Tensor) -> Iterator[Tensor]:
        if not formation.is_rough and formation.tone is None:
            return unrolled(_WEIGHTS["learned"].like(noise), canvas, noise, noise_colour)
        scene, _ = highlights.solve(canvas, formation.units, torch.ones_like(noise))
        hints = Hints(scene, exposure_of(canvas, formation.units, formation.tone))
        return unrolled(_WEIGHTS["camera"].like(noise), canvas, noise, noise_colour, hints)
