"""The blur D on a canvas. Scenes go in and come out as spectra, since that is how the solver holds them."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..tensors import fourier
from ..tensors.fourier import Shape
from ..tensors.varying import Patches, PlacedGrid


class SpectralOperator(ABC):
    """An `Operator` that also knows its power spectrum and an approximate inverse."""

    shape: Shape
    power: Tensor  # a spectrum that bounds DᵀD, to precondition with
    typical_power: Tensor  # the mean over the frame

    def A(self, scene: Tensor) -> Tensor:
        return self.blurred(fourier.forward(scene, self.shape))

    def A_adjoint(self, data: Tensor) -> Tensor:
        return fourier.inverse(self.transposed(data), self.shape)

    @abstractmethod
    def blurred(self, spectrum: Tensor, norm: str = "backward") -> Tensor:
        """Dx, which need be right only inside the frame."""

    @abstractmethod
    def transposed(self, picture: Tensor) -> Tensor:
        """The spectrum of Dᵀv."""

    @abstractmethod
    def inverted(self, picture: Tensor, penalty: Tensor) -> Tensor:
        """The spectrum of about argmin ‖Dx − v‖² + ⟨x, penalty x⟩, for a v that is known on the whole canvas."""


class Convolution(SpectralOperator):
    """One kernel for the whole frame."""

    def __init__(self, kernel: Tensor, shape: Shape) -> None:
        self.kernel, self.shape, self._transfer = kernel, shape, fourier.transfer(kernel, shape)
        self._conjugate = self._transfer.conj().resolve_conj()
        self.power = self.typical_power = fourier.power(self._transfer)

    def blurred(self, spectrum: Tensor, norm: str = "backward") -> Tensor:
        return fourier.inverse(fourier.product(spectrum, self._transfer), self.shape, norm)

    def transposed(self, picture: Tensor) -> Tensor:
        spectrum = fourier.forward(picture, self.shape)
        # In place where one kernel serves all, since a volume is bound by memory.
        if self.kernel.shape[:2] == (1, 1) and not torch.compiler.is_compiling():
            return spectrum.mul_(self._conjugate)
        return fourier.product(spectrum, self._conjugate)

    def inverted(self, picture: Tensor, penalty: Tensor) -> Tensor:
        return self.transposed(picture) * fourier.Wiener(self.power, penalty).gain


class VaryingConvolution(SpectralOperator):
    """A field of kernels."""

    def __init__(self, grid: PlacedGrid, shape: Shape, frame: tuple[slice, ...]) -> None:
        (rows, columns), (height, width) = frame, grid.kernels.shape[2:]
        self.shape, self._frame = shape, frame
        self._seen = (
            slice(rows.start - height // 2, rows.stop + (height - 1) // 2),
            slice(columns.start - width // 2, columns.stop + (width - 1) // 2),
        )
        self._patches = Patches(grid, (rows.stop - rows.start, columns.stop - columns.start))
        self._gains = self._patches.transfers
        self._conjugates = self._gains.conj().resolve_conj()
        powers = fourier.power(self._gains).flatten(0, 1)
        self.power, self.typical_power = (
            fourier.sampled(power[None, None], self._patches.shape, *fourier.frequencies(shape, power))
            for power in (powers.amax(0), powers.mean(0))
        )
        self._grid = grid

    def A(self, scene: Tensor) -> Tensor:
        return self._placed(self._patches.filtered(scene[:, :, self._seen[0], self._seen[1]], self._gains), self._frame)

    def A_adjoint(self, data: Tensor) -> Tensor:
        scene = self._patches.transposed(data[:, :, self._frame[0], self._frame[1]], self._conjugates)
        return self._placed(scene, self._seen)

    def blurred(self, spectrum: Tensor, norm: str = "backward") -> Tensor:
        return self.A(fourier.inverse(spectrum, self.shape, norm))

    def transposed(self, picture: Tensor) -> Tensor:
        return fourier.forward(self.A_adjoint(picture), self.shape)

    def inverted(self, picture: Tensor, penalty: Tensor) -> Tensor:
        # An inverse filter rings on well past the kernel's own reach.
        (rows, columns), (height, width) = self._frame, self._grid.kernels.shape[2:]
        margins = down, across = min(height + 8, self.shape[0]), min(width + 8, self.shape[1])
        wide = Patches(self._grid.from_corner((-rows.start, -columns.start)), self.shape, (2 * down, 2 * across))
        # A patch's own kernel is wrong by this much at its rim. Undoing what is that unsure would ring for long.
        steps = [fourier.power(wide.transfers.diff(dim=axis)).flatten(0, 1) for axis in (0, 1)]
        penalty = penalty[(None,) * (4 - penalty.ndim)].expand(-1, -1, *self.power.shape[2:])
        vertical, horizontal = (torch.fft.fftfreq(n, dtype=picture.dtype, device=picture.device) for n in wide.shape)
        penalty = fourier.sampled(penalty, self.shape, vertical[:, None], horizontal)[:, :, None]
        penalty = penalty + sum(step.sum(0) / max(1, len(step)) for step in steps)
        gains = (row.conj() * fourier.Wiener(fourier.power(row), penalty).gain for row in wide.transfers)
        fades = [_fade(*along, picture) for along in zip(wide.shape, wide.read, margins, strict=True)]
        scene = wide.filtered(pad(picture, (across, across, down, down), "circular"), gains, fades)
        return fourier.forward(scene, self.shape)

    def _placed(self, part: Tensor, spans: tuple[slice, ...]) -> Tensor:
        rows, columns = spans
        return pad(part, (columns.start, self.shape[1] - columns.stop, rows.start, self.shape[0] - rows.stop))


class Whitened(SpectralOperator):
    """Another operator, and then a filter. A field changes so slowly that the filter may as well come first."""

    def __init__(self, inner: SpectralOperator, gain: Tensor) -> None:
        self._inner, self.shape, self._weights = inner, inner.shape, gain.square()
        self._gain = fourier.as_complex(gain)
        self.power, self.typical_power = inner.power * self._weights, inner.typical_power * self._weights

    def blurred(self, spectrum: Tensor, norm: str = "backward") -> Tensor:
        return self._inner.blurred(spectrum * self._gain, norm)

    def transposed(self, picture: Tensor) -> Tensor:
        return self._inner.transposed(picture) * self._gain

    def inverted(self, picture: Tensor, penalty: Tensor) -> Tensor:
        return self._inner.inverted(picture, penalty / self._weights) / self._gain


def _fade(length: int, read: int, margin: int, like: Tensor) -> Tensor:
    places = torch.arange(length, dtype=like.dtype, device=like.device) + 0.5
    return torch.sin(torch.pi / 2 * (torch.minimum(places, read - places) / margin).clamp(0, 1)).square()
