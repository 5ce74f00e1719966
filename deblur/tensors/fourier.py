"""Spectra on the half-space grid of `torch.fft.rfftn`, over the last `len(shape)` axes."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import interpolate, pad

Shape = tuple[int, ...]


def fast_length(length: int, multiple: int = 8) -> int:
    """The next length that the FFT is quick at: a multiple of `multiple` with no prime factor above 11."""
    length = -(-int(length) // multiple) * multiple
    while True:
        rest = length
        for prime in 2, 3, 5, 7, 11:
            while rest % prime == 0:
                rest //= prime
        if rest == 1:
            return length
        length += multiple


def axes(shape: Shape) -> tuple[int, ...]:
    return tuple(range(-len(shape), 0))


def forward(picture: Tensor, shape: Shape) -> Tensor:
    return torch.fft.rfftn(picture, s=shape, dim=axes(shape))


def inverse(spectrum: Tensor, shape: Shape, norm: str = "backward") -> Tensor:
    return torch.fft.irfftn(spectrum, s=shape, dim=axes(shape), norm=norm)


def transfer(kernel: Tensor, shape: Shape) -> Tensor:
    """The spectrum of a kernel whose centre is put at the origin."""
    # Axis by axis, the last first: only the kernel's own few lines need the early transforms.
    for axis in reversed(axes(shape)):
        side = kernel.shape[axis]
        kernel = pad(kernel, (0, 0) * (-1 - axis) + (0, shape[axis] - side)).roll(-((side - 1) // 2), axis)
        kernel = torch.fft.rfft(kernel) if axis == -1 else torch.fft.fft(kernel, dim=axis)
    return kernel.contiguous()


def taps(spectrum: Tensor, shape: Shape, reach: int, norm: str = "backward") -> Tensor:
    """The converse of `transfer`, for flat kernels: what lies within `reach` of the origin."""
    rows, columns = (torch.arange(-reach, reach + 1, device=spectrum.device) % length for length in shape)
    lines = torch.fft.ifft(spectrum.mT, norm=norm).index_select(-1, rows).mT
    return torch.fft.irfft(lines, shape[1], norm=norm).index_select(-1, columns)


def product(one: Tensor, other: Tensor) -> Tensor:
    """Of two spectra. A compiler gets it in reals, which it can fuse with what comes before and after."""
    if not torch.compiler.is_compiling():
        return one * other
    (a, b), (c, d) = torch.view_as_real(one).unbind(-1), torch.view_as_real(other).unbind(-1)
    return torch.view_as_complex(torch.stack([a * c - b * d, a * d + b * c], -1))


def as_complex(gain: Tensor) -> Tensor:
    """For a real gain that is used again. Each product would convert it anew, which takes longer than the product."""
    return gain if torch.compiler.is_compiling() else gain.to(torch.promote_types(gain.dtype, torch.complex64))


def power(spectrum: Tensor) -> Tensor:
    """The squared magnitude, which unlike `abs` is cheap and smooth at zero."""
    return torch.addcmul(spectrum.real.square(), spectrum.imag, spectrum.imag)


class Wiener(NamedTuple):
    """The filter that gives argmin ‖k ∗ x − v‖² + ⟨x, penalty x⟩."""

    passed: Tensor  # |K|²
    penalty: Tensor | float

    @property
    def gain(self) -> Tensor:
        """On the spectrum of the picture once that is multiplied by K's conjugate."""
        return (self.passed + self.penalty).reciprocal_()

    @property
    def kept(self) -> Tensor:
        """The share of the scene that it recovers."""
        return self.passed * self.gain

    @property
    def lost(self) -> Tensor:
        """The rest, which is also the share of the picture that it leaves unexplained."""
        return self.penalty * self.gain

    @property
    def amplification(self) -> Tensor:
        """Of the picture's power, and so of its noise's."""
        return self.passed * self.gain.square()


def frequencies(shape: Shape, like: Tensor) -> list[Tensor]:
    """For each axis, in cycles per pixel, shaped to broadcast."""
    makers = [torch.fft.fftfreq] * (len(shape) - 1) + [torch.fft.rfftfreq]
    return [
        make(shape[axis], dtype=like.dtype, device=like.device).view((-1,) + (1,) * (-1 - axis))
        for make, axis in zip(makers, axes(shape), strict=True)
    ]


def shift(down: Tensor, across: Tensor, shape: Shape) -> Tensor:
    """The spectrum of a shift by this many pixels."""
    vertical, horizontal = (
        -2 * math.pi * distance * frequency
        for distance, frequency in zip((down, across), frequencies(shape, down), strict=True)
    )
    return torch.complex(vertical.cos(), vertical.sin()) * torch.complex(horizontal.cos(), horizontal.sin())


def laplacian(shape: Shape, like: Tensor, spacing: tuple[float, ...] | None = None) -> Tensor:
    """The eigenvalues of ∇ᵀ∇, for periodic forward differences between samples that are `spacing` apart."""
    first, *others = [
        (2 / step * torch.sin(math.pi * frequency)).square()
        for frequency, step in zip(frequencies(shape, like), spacing or (1.0,) * len(shape), strict=True)
    ]
    return sum(others, first)


def filtered(picture: Tensor, gain: Tensor) -> Tensor:
    """Periodic convolution of (B, C, ...), or of one plane, with the filter whose spectrum is `gain`."""
    shape = tuple(picture.shape[-max(2, picture.ndim - 2) :])
    return inverse(forward(picture, shape) * gain, shape)


def enlarged(spectrum: Tensor, shape: Shape) -> Tensor:
    """A smooth, real spectrum (B, C, h, w) on the grid of another `shape`. Both grids have even sides."""
    closed = torch.cat([spectrum, spectrum[:, :, :1]], 2)
    return interpolate(closed, (shape[0] + 1, shape[1] // 2 + 1), mode="bilinear", align_corners=True)[:, :, :-1]


def sampled(spectrum: Tensor, shape: Shape, down: Tensor, across: Tensor) -> Tensor:
    """A smooth, real spectrum of flat pictures of `shape`, at the bins nearest to these frequencies."""
    # The half-plane lacks negative frequencies across, but a real spectrum is even.
    rows = (torch.where(across < 0, -down, down) * shape[0]).round().long() % shape[0]
    columns = (across.abs() * shape[1]).round().long().clamp_max(shape[1] // 2)
    bins = rows * spectrum.shape[-1] + columns
    return spectrum.flatten(-2).index_select(-1, bins.flatten()).unflatten(-1, bins.shape)
