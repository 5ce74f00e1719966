"""Spectra on the half-plane grid of `torch.fft.rfft2`."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

Shape = tuple[int, int]


def fast_length(length: int) -> int:
    """The next length that the FFT is quick at: a multiple of 8 with no prime factor above 11."""
    length = -(-length // 8) * 8
    while True:
        rest = length
        for prime in 2, 3, 5, 7, 11:
            while rest % prime == 0:
                rest //= prime
        if rest == 1:
            return length
        length += 8


def transfer(kernel: Tensor, shape: Shape) -> Tensor:
    """The spectrum of a kernel whose centre is put at the origin."""
    height, width = kernel.shape[-2:]
    # Rows first: only the kernel's own few rows need that transform.
    rows = torch.fft.rfft(pad(kernel, (0, shape[1] - width)).roll(-((width - 1) // 2), -1))
    columns = pad(rows, (0, 0, 0, shape[0] - height)).roll(-((height - 1) // 2), -2)
    return torch.fft.fft(columns, dim=-2).contiguous()


def power(spectrum: Tensor) -> Tensor:
    """The squared magnitude, which unlike `abs` is cheap and smooth at zero."""
    return torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)


def frequencies(shape: Shape, like: Tensor) -> tuple[Tensor, Tensor]:
    """Vertical (a column) and horizontal (a row) frequencies, in cycles per pixel."""
    vertical = torch.fft.fftfreq(shape[0], dtype=like.dtype, device=like.device)
    return vertical[:, None], torch.fft.rfftfreq(shape[1], dtype=like.dtype, device=like.device)


def laplacian(shape: Shape, like: Tensor) -> Tensor:
    """The eigenvalues of ∇ᵀ∇, for periodic forward differences."""
    vertical, horizontal = frequencies(shape, like)
    return (2 * torch.sin(math.pi * vertical)).square() + (2 * torch.sin(math.pi * horizontal)).square()


def filtered(picture: Tensor, gain: Tensor) -> Tensor:
    """Periodic convolution with the filter whose spectrum is `gain`."""
    return torch.fft.irfft2(torch.fft.rfft2(picture) * gain, s=picture.shape[-2:])
