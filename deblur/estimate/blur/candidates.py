"""Guesses at a picture's blur."""

from typing import NamedTuple

from torch import Tensor

from ...kernels.field import middle_of
from ...kernels.shapes import length_of
from ...kernels.specs import Spec

# About what the kernels of a frame's quarters differ by, as a rule and at best.
KERNEL_ERROR, TRUSTED_ERROR = 0.15, 0.11

FREEDOM = 0.4  # dB. A kernel of any shape can flatter a picture by about this much more than one with a name
GENTLE = 2.5  # a factor on the strength


class Candidate(NamedTuple):
    kernel: Tensor  # (h, w); of a field, the middle one
    name: str  # as --blur takes it
    description: str  # in plain words
    grid: Tensor | None = None  # of a field
    kernel_error: float = 0.0  # relative, of a kernel that was fitted tap by tap
    in_light: bool | None = None  # whether the blur came before the tone curve; None leaves that to be found
    strength_factor: float = 1.0  # the factor on the strength
    is_round: bool = False
    support: float = 0.0  # in dB: what other evidence adds to the judge's gain, when candidates are ranked
    is_exact: bool = False  # the spectrum leaves no doubt of it
    by_channel: Tensor | None = None  # (C, h, w), where the colours differ; `kernel` is then a typical one
    has_lamps: bool = False  # as in `Formation`

    @classmethod
    def of(cls, spec: Spec) -> "Candidate":
        size = spec.numbers[0]
        words = {"disk": f"a missed focus of {2 * size:.0f} px", "motion": f"a straight motion of {size:.0f} px"}
        return cls(
            spec.kernel(), str(spec), words.get(spec.family, "an even softness"), is_round=spec.family != "motion"
        )

    @classmethod
    def of_shake(cls, kernel: Tensor) -> "Candidate":
        return cls(
            kernel, "shake", f"a shake of {length_of(kernel):.0f} px", kernel_error=KERNEL_ERROR, support=-FREEDOM
        )

    @classmethod
    def of_field(cls, grid: Tensor, is_shake: bool) -> "Candidate":
        """No flag gives a field. `--blur shake` is the nearest, and has always stood for a kernel with no name."""
        middle = middle_of(grid)
        if not is_shake:
            return cls(middle, "shake", "a softness that varies over the frame", grid, is_round=True)
        words = f"a turn of the camera, {length_of(middle):.0f} px in the middle,"
        return cls(middle, "shake", words, grid, KERNEL_ERROR, strength_factor=GENTLE, support=-FREEDOM)

    @property
    def kernels(self) -> Tensor:
        """(1 or C, h, w)."""
        return self.kernel[None] if self.by_channel is None else self.by_channel

    @property
    def is_rough(self) -> bool:
        """It was fitted tap by tap, and has not earned trust."""
        return self.kernel_error >= KERNEL_ERROR

    def for_lamps(self) -> "Candidate":
        return self._replace(has_lamps=True, strength_factor=1.0)

    def gentle(self) -> "Candidate":
        return self._replace(has_lamps=False, strength_factor=GENTLE)

    def trusted(self) -> "Candidate":
        return self._replace(kernel_error=min(self.kernel_error, TRUSTED_ERROR))


class Estimate(NamedTuple):
    """What is to be done about one picture."""

    kernel: Tensor  # the best single kernel, or [[1]]
    candidates: tuple[Candidate, ...] = ()  # the main one first
    is_judged: bool = False  # place by place, against the picture as it came
    is_doubted: bool = False  # the main candidate is not plainly right, and may only flatter the picture
    advice: str = ""  # where there is no candidate
    notes: tuple[str, ...] = ()
