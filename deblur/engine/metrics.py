"""Inner products ⟨x, My⟩ in which a restoration is well conditioned. The solver is just handed M^½ x."""

import math

import torch
from torch import Tensor

from ..tensors import fourier
from ..tensors.colour import mixed, opponent_matrix


def paired(gain: Tensor) -> Tensor:
    """For a spectrum of pairs. A product is ten times slower if it must broadcast along the last axis.

    The complex step also keeps a compiler from working the gain out again in every kernel that reads it.
    """
    return torch.view_as_real(torch.complex(gain, gain))


class FourierMetric:
    """M is diagonal in the Fourier basis, and for RGB in the opponent planes: the point is M^½ Fx.

    Spectra are held as pairs of reals, since a compiler fuses no complex arithmetic.
    """

    unit = 1.0

    def __init__(self, spectrum: Tensor, shape: fourier.Shape, channels: int, noise: Tensor) -> None:
        self.shape, self._opponent = shape, opponent_matrix(spectrum)
        # The half-plane stands for each frequency twice over, but for those of its first and last column.
        column = torch.arange(spectrum.shape[-1], device=spectrum.device)
        self._count = 1 + (2 * column % shape[-1] != 0).to(spectrum.dtype)
        # Lengths are per pixel and in units of the noise, so that one tolerance suits all pictures.
        pixels = math.prod(shape)
        self._whiten = (spectrum * self._count).sqrt_() / (noise * pixels * channels**0.5)
        self._unwhiten, self.lift = paired((self._whiten * pixels).reciprocal_()), paired(self._whiten / spectrum)

    def point(self, scene: Tensor) -> Tensor:
        return self.point_of_spectrum(fourier.forward(scene, self.shape))

    def point_of_spectrum(self, spectrum: Tensor) -> Tensor:
        return self.to_opponent(torch.view_as_real(spectrum)) * paired(self._whiten)

    def scene(self, point: Tensor) -> Tensor:
        return self.inverse(self.to_rgb(self.spectrum(point)))

    def lifted(self, gradient: Tensor, point: Tensor) -> Tensor:
        return self.to_opponent(self.forward(gradient)) * self.lift

    def transposed(self, gradient: Tensor) -> Tensor:
        """Of `scene`. It is `lifted` but for a factor, which a constraint's gradient must have right."""
        return self.to_opponent(self.forward(gradient)) * self._unwhiten * self._count[:, None]

    def spectrum(self, point: Tensor) -> Tensor:
        """Of the opponent planes, and with the factor 1/N of the inverse transform, which saves that a pass."""
        return point * self._unwhiten

    def forward(self, scene: Tensor) -> Tensor:
        return torch.view_as_real(fourier.forward(scene, self.shape))

    def inverse(self, spectrum: Tensor) -> Tensor:
        return fourier.inverse(torch.view_as_complex(spectrum), self.shape, norm="forward")

    def to_opponent(self, planes: Tensor) -> Tensor:
        return mixed(planes, self._opponent)

    def to_rgb(self, planes: Tensor) -> Tensor:
        return mixed(planes, self._opponent.T)


class DiagonalMetric:
    """M is diagonal in the pixels, so a box stays a box."""

    def __init__(self, diagonal: Tensor, unit: float, signs: Tensor | None = None) -> None:
        self._scale, self.unit = diagonal.rsqrt() if signs is None else signs * diagonal.rsqrt(), unit

    def point(self, scene: Tensor) -> Tensor:
        return scene / self._scale

    def scene(self, point: Tensor) -> Tensor:
        return point * self._scale

    def lifted(self, gradient: Tensor, point: Tensor) -> Tensor:
        return gradient.mul_(self._scale)


class RootMetric:
    """The point is 2√x. A pixel then changes in proportion to its own light, as under Richardson-Lucy's step."""

    def __init__(self, darkest: float, unit: float, stiffness: Tensor) -> None:
        """`stiffness` is a factor on the inner product, so steps shorten by as much."""
        self._least, self.unit, self._stiffness = 2 * math.sqrt(darkest), unit, stiffness

    def point(self, scene: Tensor) -> Tensor:
        return 2 * scene.sqrt()

    def scene(self, point: Tensor) -> Tensor:
        return self._half(point).square()

    def lifted(self, gradient: Tensor, point: Tensor) -> Tensor:
        return gradient * self._half(point).div_(self._stiffness)

    def _half(self, point: Tensor) -> Tensor:
        return point.clamp_min(self._least) / 2
