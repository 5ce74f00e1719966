"""Regularisation by denoising: ∇R(x) = λ(x − D(x, σ))."""

from collections.abc import Callable

from torch import Tensor

from ...tensors import arrays
from ...tensors.colour import pooling, to_opponent, to_rgb
from ..canvas import Canvas
from ..model import Piece, Statistics
from .base import ConvexPrior, Regulariser
from .tv import TotalVariation

# σ over the noise, which must pass what deblurring makes of that, and λ.
# The kind "given, denoiser" of scripts/quality.py tries them.
SIGMA, WEIGHT = 2.5, 0.06


class Denoising(ConvexPrior):
    name = "denoiser"
    is_users_own, takes_photons = True, False
    most_iterations = 8  # later ones can drift, where x − D(x) is not monotone

    def __init__(self, denoiser: Callable[[Tensor, Tensor], Tensor]) -> None:
        self._denoiser = denoiser

    def check(self, has_solver: bool, noise: object, volume: bool) -> None:
        if isinstance(noise, str):
            raise ValueError("a denoiser goes with Gaussian noise, not with photon noise")

    def regulariser(self, piece: Piece, found: Statistics, canvas: Canvas) -> Regulariser:
        units, channels, white = piece.units, canvas.data.shape[1], arrays.white_of(piece.pixels.dtype)
        sigma = SIGMA * found.noise * pooling(channels) * units.scale / white

        def slope(planes: Tensor) -> Tensor:
            noisy = units.apply(to_rgb(planes)) / white
            removed = noisy - self._denoiser(noisy, sigma)
            if not arrays.is_finite(removed) and arrays.is_finite(noisy):
                raise ValueError("the denoiser gives NaN or infinite values")
            return to_opponent(removed * (white / units.scale))

        weight, first = WEIGHT * piece.strength, TotalVariation.fitted_to(found, piece, channels).first_smoothness
        return Regulariser(slope, weight, weight.expand(-1, -1, *canvas.laplacian.shape), first * canvas.laplacian)
