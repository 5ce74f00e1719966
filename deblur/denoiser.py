"""A denoiser as the prior: plug-and-play."""

from collections.abc import Callable

from torch import Tensor, nn


class Denoiser(nn.Module):
    """For `prior=`. The prior's gradient is λ(x − function(x, σ)), as in Romano, Elad and Milanfar (2017).

    λ and σ follow from the noise, and `strength` scales λ. The paper's theorem covers this only where
    x − function(x, σ) is monotone, as it is for any denoiser that is non-expansive.

    Args:
        function: a function or a module. It gets x as (B, C, H, W), and the σ of Gaussian noise as (B, 1, 1, 1).
            Both are in the picture's units, but for 8- and 16-bit pictures, whose white is then 1.
    """

    def __init__(self, function: Callable[[Tensor, Tensor], Tensor]) -> None:
        super().__init__()
        if not callable(function):
            raise TypeError(f"a Denoiser needs a function of x and sigma, got {type(function).__name__}")
        self.function = function

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        clean = self.function(x, sigma)
        if not isinstance(clean, Tensor) or clean.shape != x.shape:
            got = f"shape {tuple(clean.shape)}" if isinstance(clean, Tensor) else type(clean).__name__
            raise ValueError(f"the denoiser must give a tensor of the shape that it gets, {tuple(x.shape)}; got {got}")
        return clean.to(x.dtype)
