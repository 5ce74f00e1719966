"""Blurs by name, as `--blur` takes them. This module does not import torch until a kernel is made."""

import math
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from torch import Tensor

FORMS = {"gaussian": "SIZE,SIGMA", "disk": "RADIUS", "motion": "LENGTH,ANGLE", "box": "SIZE"}
MAX_KERNEL_SIDE = 1025


class Spec(NamedTuple):
    family: str  # a function of `deblur.kernels`
    numbers: tuple[float, ...]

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
        return cls(family, numbers)

    def __str__(self) -> str:
        return f"{self.family}:{','.join(f'{number:.10g}' for number in self.numbers)}"

    def kernel(self) -> "Tensor":
        from .. import kernels

        return getattr(kernels, self.family)(*self.numbers)


PAPER_BLUR = Spec("gaussian", (7, 4))
