"""Blurs by name, as `--blur` takes them. This module does not import torch until a kernel is made."""

import math
from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from torch import Tensor

FORMS = {
    "gaussian": "SIZE,SIGMA",
    "disk": "RADIUS",
    "motion": "LENGTH,ANGLE",
    "box": "SIZE",
    "airy": "RADIUS",
    "moffat": "FWHM,BETA",
    "widefield": "NA,WAVELENGTH,INDEX",
}
MAX_KERNEL_SIDE, MAX_KERNEL_SAMPLES = 1025, 2**26


class Spec(NamedTuple):
    family: str  # a function of `deblur.kernels`
    numbers: tuple[float, ...]

    @classmethod
    def of(cls, text: str, others: Sequence[str] = ()) -> "Spec":
        """As `parse`, for any text. `others` are further words that the caller takes, for the error."""
        if text.partition(":")[0] not in FORMS and text != "none":
            words = f", or one of {', '.join(others)}" * bool(others)
            raise ValueError(f"in place of a kernel, give a spec such as 'motion:11,30'{words}; got {text!r}")
        return cls.parse("box:1" if text == "none" else text)

    @classmethod
    def parse(cls, text: str) -> "Spec":
        family, _, rest = text.partition(":")
        names = FORMS[family].split(",")
        try:
            numbers = tuple(float(part) for part in rest.split(","))
        except ValueError:
            numbers = ()
        if len(numbers) != len(names) or not all(map(math.isfinite, numbers)):
            raise ValueError(f"{text!r} must have the form {family}:{FORMS[family]}")
        for name, number in zip(names, numbers, strict=True):
            most = {"SIZE": MAX_KERNEL_SIDE, "LENGTH": MAX_KERNEL_SIDE - 1, "RADIUS": MAX_KERNEL_SIDE // 2}.get(
                name, math.inf
            )
            if name != "ANGLE" and number <= 0:
                raise ValueError(f"in {text!r}, {name} must be positive")
            if number > most:
                raise ValueError(f"in {text!r}, {name} is over the limit of {most}")
            if name == "SIZE" and number != int(number):
                raise ValueError(f"in {text!r}, SIZE must be a whole number")
        if family == "widefield":
            require_possible(*numbers)
        if family == "moffat" and numbers[1] <= 1:
            raise ValueError(f"in {text!r}, BETA must be above 1")
        return cls(family, numbers)

    def __str__(self) -> str:
        return f"{self.family}:{','.join(f'{number:.10g}' for number in self.numbers)}"

    def kernel(self, voxel: tuple[float, float, float] | None = None) -> "Tensor":
        """Only `widefield` needs the voxel's size."""
        if self.family == "widefield" and voxel is None:
            raise ValueError("a widefield blur needs voxel=(z, y, x) in micrometres, and volume=True")
        return getattr(import_module(__package__), self.family)(*self.numbers, *[voxel] * (self.family == "widefield"))


def require_possible(na: float, wavelength: float, index: float) -> None:
    if not 0 < na < index < math.inf:
        raise ValueError(f"the numerical aperture must lie between 0 and the medium's index, got {na:g} and {index:g}")
    if not 0.1 <= wavelength <= 20:
        raise ValueError(f"the wavelength is in micrometres, such as 0.52; got {wavelength:g}")


PAPER_BLUR = Spec("gaussian", (7, 4))
