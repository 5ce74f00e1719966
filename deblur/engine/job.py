"""One restoration, in a form that can be cut into batches and tiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from .. import vi
from ..estimate.survey import Survey, Units


@dataclass(frozen=True)
class Method:
    """How to restore."""

    prior: str = "tv"
    solver: str | vi.Solver = "itsegm"
    constraint: vi.LevelSet | None = None
    iterations: int | None = None


class Job(NamedTuple):
    """What to restore. The pictures stay in their own type and place until a piece of them is solved."""

    picture: Tensor  # (B, C, H, W)
    visible: Tensor | None  # (B, 1, H, W), false where the picture is transparent
    reference: Tensor | None
    white: float | None  # pixels at this level are clipped
    kernel: Tensor  # (1 or B, 1 or C, h, w), in the precision and on the device of the solve
    units: Units
    survey: Survey
    strength: Tensor  # (B, 1, 1, 1)

    def pictures(self, which: slice) -> "Job":
        return self._indexed((which,))._replace(
            kernel=self.kernel if len(self.kernel) == 1 else self.kernel[which],
            units=self.units.pictures(which),
            survey=Survey(*[value[which] for value in self.survey]),
            strength=self.strength[which],
        )

    def window(self, rows: slice, columns: slice) -> "Job":
        return self._indexed((slice(None), slice(None), rows, columns))

    def _indexed(self, index: tuple[slice, ...]) -> "Job":
        return self._replace(
            picture=self.picture[index],
            visible=None if self.visible is None else self.visible[index],
            reference=None if self.reference is None else self.reference[index],
        )


class Trace(NamedTuple):
    """How a solve went. The series are (iterations, B)."""

    residual: Tensor
    step_size: Tensor
    error: Tensor  # squared distance from the reference, in units of the picture's peak; zero without one
    iterations: Tensor
    diverged: Tensor

    @classmethod
    def of_pictures(cls, parts: Sequence["Trace"]) -> "Trace":
        if len(parts) == 1:
            return parts[0]
        rows = max([len(part.residual) for part in parts])
        series = [torch.cat([_lengthened(part[field], rows) for part in parts], 1) for field in range(3)]
        iterations, diverged = (torch.cat([part[field] for part in parts]) for field in (3, 4))
        return cls(series[0], series[1], series[2], iterations, diverged)

    @classmethod
    def of_tiles(cls, parts: Sequence["Trace"]) -> "Trace":
        tiles = cls.of_pictures(parts)
        return cls(
            tiles.residual.square().mean(1, keepdim=True).sqrt(),
            tiles.step_size.mean(1, keepdim=True),
            tiles.error.sum(1, keepdim=True),
            tiles.iterations.amax(0, keepdim=True),
            tiles.diverged.any(0, keepdim=True),
        )


def _lengthened(series: Tensor, rows: int) -> Tensor:
    return torch.cat([series, series[-1:].expand(rows - len(series), -1)])
