"""Deblurring as a layer."""

from torch import Tensor, nn

from . import graph, vi
from .accept import Blurring, accept, checked_prior, resolved
from .blur import KernelModule
from .engine.priors.penalty import Penalty
from .restoration import restore
from .tensors import arrays


class Deblur(KernelModule):
    """`restore` from tensor to tensor; see there for the options. Nothing is kept between calls.

    Gradients reach the picture, the kernel and the strength. Give an `nn.Parameter` to train one with the module.
    """

    noise: float | Tensor | str | None
    strength: float | Tensor
    # Layers that were pickled without these options take the defaults from here.
    linear: bool | None = None
    volume: bool = False
    _sought = "auto"
    voxel: tuple[float, float, float] | None = None
    amount: float = 1.0
    exact: bool = False

    def __init__(
        self,
        kernel: Blurring = None,
        *,
        prior: str | Penalty = "tv",
        noise: float | Tensor | str | None = None,
        strength: float | Tensor = 1.0,
        solver: str | vi.Solver = "itsegm",
        constraint: vi.LevelSet | None = None,
        iterations: int | None = None,
        linear: bool | None = None,
        volume: bool = False,
        voxel: tuple[float, float, float] | None = None,
        amount: float = 1.0,
        exact: bool = False,
    ) -> None:
        sought, known = resolved(kernel, voxel)
        super().__init__(known, 3 if volume else 2)
        checked_prior(prior, solver, constraint, iterations, noise, volume, linear, amount)
        self._sought, self.linear, self.volume, self.voxel = sought, linear, volume, voxel
        self.amount, self.exact = amount, exact
        self.prior, self.solver, self.constraint, self.iterations = prior, solver, constraint, iterations
        for name, value in ("noise", noise), ("strength", strength):
            if isinstance(value, Tensor) and not isinstance(value, nn.Parameter):
                self.register_buffer(name, value)
            else:
                setattr(self, name, value)

    def extra_repr(self) -> str:
        return f"{self._described()}, prior={self.prior!r}, iterations={self.iterations}"

    def forward(self, image: Tensor, kernel: Blurring = None, mask: Tensor | None = None) -> Tensor:
        """`kernel`, if given, replaces the module's for this call: say, the output of another network."""
        known = self._blur if kernel is None else kernel
        blur = self._sought if known is None else known
        names = "prior", "noise", "strength", "solver", "constraint", "iterations", "linear", "volume", "voxel"
        options = {name: getattr(self, name) for name in (*names, "amount", "exact")}
        if graph.is_recorded(image):
            restored: Tensor = arrays.like(graph.restored(*accept(image, blur, mask=mask, **options)), image)
            return restored
        self._warn_if_ambiguous(image, blur, 3 if self.volume else 2)
        return restore(image, blur, mask=mask, **options).image
