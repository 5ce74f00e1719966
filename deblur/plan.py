"""What examining a picture found: all that the solve needs, as numbers."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from .engine.mending import Flaws
from .engine.model import Model
from .engine.options import Region
from .judge.mixing import Blend


@dataclass(frozen=True, eq=False)
class Plan:
    """Every decision about one picture. `restore(image, plan=plan)` follows it, and searches for nothing.

    Attributes:
        shape: that of the picture, as (C, H, W) or (C, Z, Y, X).
        blur: what was found, as `--blur` takes it, or "given".
        description: the same in plain words; or, where no blur was found, what to try.
        notes: doubts, in words.
        sharpness: as `deblur.sharpness` gives it, where a search measured that.

    Its other attributes are the engine's own, and may change. Stored plans keep opening.
    """

    shape: tuple[int, ...]
    dtype: torch.dtype = field(repr=False)
    models: tuple[Model, ...] = field(repr=False)  # the main one first
    kernel: Tensor = field(repr=False)  # the one that is reported
    blur: str
    description: str = ""
    notes: tuple[str, ...] = ()
    grid: Tensor | None = field(default=None, repr=False)  # the field that is reported
    valid: Tensor | None = field(default=None, repr=False)  # (1, 1 or C, ...)
    splits_channels: bool = field(default=False, repr=False)  # each is then solved as a picture of its own
    downscale: tuple[int, int] = field(default=(1, 1), repr=False)  # as in `Piece`
    blend: Blend | None = field(default=None, repr=False)  # without one, the main model's result is taken whole
    region: Region | None = field(default=None, repr=False)
    sharpness: float | None = None
    flaws: Flaws | None = field(default=None, repr=False)
    digest: str = field(default="", repr=False)  # of the pixels and the flags, where the command made it

    def save(self, path: str | os.PathLike[str]) -> None:
        """As a versioned .npz with nothing pickled. A file of that name is replaced."""
        from .plan_file import write  # which needs this class

        write(Path(path), self)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Plan":
        """Raises a `ValueError` that names the file, if it is damaged or from a later version."""
        from .plan_file import read

        return read(Path(path))

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the stored format, so that it outlives the engine's records."""
        from .plan_file import decoded, encoded

        return decoded, (encoded(self),)
