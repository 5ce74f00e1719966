"""How near a picture is to the truth."""

import torch
from torch import Tensor

from .tensors.arrays import Array, as_batch, energy, working_dtype


def snr(reference: Array, image: Array) -> Tensor:
    """The paper's 20 log₁₀(‖reference‖ / ‖reference − image‖), in dB: one value, or one per picture of a batch."""
    sharp, other = as_batch(reference, "reference"), as_batch(image)
    if sharp.shape != other.shape:
        raise ValueError(f"the reference has shape {tuple(reference.shape)}, and the picture {tuple(image.shape)}")
    sharp = sharp.to(other.device, working_dtype(other.dtype))
    decibels = snr_of(energy(sharp), energy(sharp - other.to(sharp.dtype)))
    return decibels if image.ndim == 4 else decibels[0]


def snr_of(signal_energy: Tensor, error_energy: Tensor) -> Tensor:
    return 10 * torch.log10(signal_energy / error_energy)
