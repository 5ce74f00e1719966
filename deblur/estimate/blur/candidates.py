"""Guesses at a picture's blur, and the one way from a guess to the `Model` that it is scored and solved under."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...engine.model import Model
from ...engine.schedules import FEW_ITERATIONS
from ...judge.mixing import Blend
from ...kernels.field import middle_of
from ...kernels.shapes import length_of
from ...kernels.specs import Spec
from ...tensors import arrays
from ...tensors.varying import PlacedGrid
from ..input import Input

# About what the kernels of a frame's quarters differ by, as a rule and at best.
KERNEL_ERROR, TRUSTED_ERROR = 0.15, 0.11
FREEDOM = 0.4  # dB. A kernel of any shape can flatter a picture by about this much more than one with a name
GENTLE = 2.5  # a factor on the strength
SHADOW_ERROR = 0.2  # as in `Model`
ROUND = ("gaussian", "disk", "lens")


class Candidate(NamedTuple):
    kernel: Tensor  # (h, w), or as the user gave it; of a field, the middle one
    family: str
    name: str  # as --blur takes it
    description: str = ""  # in plain words; where there is no blur, what to try
    grid: Tensor | None = None  # of a field
    by_channel: Tensor | None = None  # (C, h, w), where the colours differ; `kernel` is then a typical one
    in_light: bool | None = None  # whether the blur came before the tone curve; None leaves that to be found
    kernel_error: float = 0.0  # these three are as in `Model`
    strength_factor: float = 1.0
    fidelity: str = "l2"
    support: float = 0.0  # in dB: what other evidence adds to the judge's gain, when candidates are ranked
    is_exact: bool = False  # the spectrum leaves no doubt of it
    fits_smear: bool = False  # the frame is smeared as it says
    is_witnessed: bool = False  # other evidence speaks for it, where the judge expects little
    # The verdict gives these to the main candidate.
    blend: Blend | None = None
    stand_in: Tensor | None = None  # the best single kernel, where that is another
    notes: tuple[str, ...] = ()

    @classmethod
    def none(cls, advice: str) -> "Candidate":
        return cls(torch.ones(1, 1, device="cpu"), "none", "none", advice)

    @classmethod
    def of(cls, spec: Spec) -> "Candidate":
        size = spec.numbers[0]
        words = {"disk": f"a missed focus of {2 * size:.0f} px", "motion": f"a straight motion of {size:.0f} px"}
        return cls(spec.kernel(), spec.family, str(spec), words.get(spec.family, "an even softness"))

    @classmethod
    def of_shake(cls, kernel: Tensor) -> "Candidate":
        words = f"a shake of {length_of(kernel):.0f} px"
        return cls(kernel, "shake", "shake", words, kernel_error=KERNEL_ERROR, support=-FREEDOM)

    @classmethod
    def of_lens(cls, grid: Tensor) -> "Candidate":
        """No flag gives a field. `--blur shake` is the nearest, and has always stood for a kernel with no name."""
        return cls(middle_of(grid), "lens", "shake", "a softness that varies over the frame", grid)

    @classmethod
    def of_turn(cls, grid: Tensor) -> "Candidate":
        """One thin path for the whole frame has less freedom to flatter the picture than a kernel of any shape."""
        words = f"a turn of the camera, {length_of(middle_of(grid)):.0f} px in the middle,"
        return cls(
            middle_of(grid), "turn", "shake", words, grid, kernel_error=KERNEL_ERROR, support=-FREEDOM / 2
        ).gentle()

    @property
    def is_round(self) -> bool:
        return self.family in ROUND

    @property
    def reported(self) -> Tensor:
        return self.kernel if self.stand_in is None else self.stand_in

    def shares_kernel(self, other: "Candidate") -> bool:
        return self.kernel.device == other.kernel.device and torch.equal(self.kernel, other.kernel)

    def for_highlights(self) -> "Candidate":
        return self._replace(fidelity="log", strength_factor=1.0)

    def gentle(self) -> "Candidate":
        return self._replace(fidelity="l2", strength_factor=GENTLE)

    def trusted(self) -> "Candidate":
        return self._replace(kernel_error=min(self.kernel_error, TRUSTED_ERROR))

    def model(self, source: Input, clipping: float | None) -> Model:
        kernel = arrays.kernel_for(source.pixels, (self.kernel if self.by_channel is None else self.by_channel))
        is_inexact = self.kernel_error >= KERNEL_ERROR
        is_fitted = is_inexact or (self.kernel_error >= TRUSTED_ERROR and self.in_light)
        is_unsure = bool(is_fitted or self.fidelity == "log" or self.grid is not None)
        return Model(
            kernel.to(source.like),
            None if self.grid is None else PlacedGrid.over(self.grid.to(source.like), source.pixels.shape[2:]),
            self.family,
            self.kernel_error,
            source.tone if self.in_light else None,
            clipping,
            fidelity=self.fidelity,
            prior="points" if self.family == "stars" else "tv",
            strength_factor=self.strength_factor,
            most_iterations=FEW_ITERATIONS if is_inexact else None,
            shadow_error=SHADOW_ERROR * (is_unsure and source.white is not None),  # black must be known
        )
