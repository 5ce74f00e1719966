"""The learned prior, with two sets of weights: for an exact blur of the stored values, and for real photographs."""

from collections.abc import Iterator
from pathlib import Path

import torch
from torch import Tensor

from ...tensors.colour import pooling
from ...tensors.units import Units
from ...tensors.weights import StoredWeights
from ..canvas import Canvas
from ..highlights import without_rings
from ..model import Piece
from .base import StagedPrior
from .denoising import Denoising
from .network import Hints, exposure_of, unrolled

_WEIGHTS = {name: StoredWeights(Path(__file__).with_name(f"{name}.safetensors")) for name in ("learned", "camera")}


class Learned(StagedPrior):
    name = "learned"
    takes_photons = False

    def check(self, has_solver: bool, noise: object, volume: bool) -> None:
        if has_solver:
            raise ValueError("the learned prior has its own iteration, and takes no solver or constraint")
        if volume or isinstance(noise, str):
            raise ValueError("the learned prior has seen only flat photographs, and takes no volume or photon noise")

    def stages(self, piece: Piece, canvas: Canvas, noise: Tensor, noise_colour: Tensor) -> Iterator[Tensor]:
        if not piece.model.shadow_error and piece.model.tone is None:
            return unrolled(_WEIGHTS["learned"].like(noise), canvas, noise, noise_colour)
        hints = Hints(without_rings(canvas, piece.units), exposure_of(canvas, piece.units, piece.model.tone))
        return unrolled(_WEIGHTS["camera"].like(noise), canvas, noise, noise_colour, hints)


def as_denoiser() -> Denoising:
    """For an operator that is no blur, where the network has no inverse to work with."""

    def denoised(noisy: Tensor, sigma: Tensor) -> Tensor:
        units = Units.of(noisy)
        canvas = Canvas(units.remove(noisy), torch.ones_like(sigma[:1]))
        noise = sigma / units.scale / pooling(noisy.shape[1])
        *_, scene = unrolled(_WEIGHTS["learned"].like(noise), canvas, noise, 0 * noise)
        return units.apply(canvas.crop(scene))

    return Denoising(denoised)
