"""How a solve went."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .. import vi
from .schedules import Schedule


class Trace(NamedTuple):
    """The series are (iterations, B), and the rest (B)."""

    residual: Tensor
    step_size: Tensor
    error: Tensor  # the squared distance from the reference, over the squared peak; zero without a reference
    iterations: Tensor
    diverged: Tensor
    overflowed: Tensor  # samples that the picture's integer type could not hold
    settled: Tensor  # false where the count ran out first

    @classmethod
    def of(cls, solution: vi.Solution, schedule: Schedule, done: int, unit: float) -> "Trace":
        """Of a run after `done` iterations. Lengths are counted in `unit`."""
        history = solution.history
        error = history.metrics.get("error", torch.zeros_like(history.residual))
        distance = history.change[-1] if schedule.stop == "change" else history.change[-1].maximum(history.residual[-1])
        count, is_early = solution.iterations, schedule.run is not None and done + schedule.run < schedule.least
        settled = distance < (0 if is_early else schedule.tolerance * unit)
        return cls(history.residual / unit, history.step_size, error, count, solution.diverged, 0 * count, settled)

    @classmethod
    def joined(cls, parts: Sequence["Trace"]) -> "Trace":
        """Side by side. A shorter series repeats its last row."""
        if len(parts) == 1:
            return parts[0]
        rows = max([len(part.residual) for part in parts])
        series = [torch.cat([lengthened(part[field], rows) for part in parts], 1) for field in range(3)]
        return cls(*series, *[torch.cat([part[field] for part in parts]) for field in range(3, 7)])

    @classmethod
    def in_turn(cls, runs: Sequence["Trace"]) -> "Trace":
        """One run after another, on the same pictures."""
        if len(runs) == 1:
            return runs[0]
        series = [torch.cat([run[field] for run in runs]) for field in range(3)]
        iterations, diverged, overflowed = (torch.stack([run[field] for run in runs]) for field in range(3, 6))
        totals = iterations.sum(0), diverged.any(0), overflowed.sum(0)
        return cls(series[0], series[1], series[2], *totals, runs[-1].settled)

    def after(self, earlier: "Trace") -> "Trace":
        """Pictures that had settled in the `earlier` run stay as they were."""
        done = earlier.settled
        series = [torch.where(done, earlier[field][-1], self[field]) for field in range(3)]
        rest = self.iterations * ~done, self.diverged & ~done, self.overflowed, self.settled | done
        return Trace(series[0], series[1], series[2], *rest)

    def pooled(self, parts: int) -> "Trace":
        """Each `parts` columns in a row are the tiles, or the channels, of one picture."""
        if parts == 1:
            return self
        residual, step_size, error, iterations, diverged, overflowed, settled = (
            field.unflatten(-1, (-1, parts)) for field in self
        )
        series = residual.square().mean(-1).sqrt(), step_size.mean(-1), error.sum(-1)
        return Trace(*series, iterations.amax(-1), diverged.any(-1), overflowed.sum(-1), settled.all(-1))


def lengthened(series: Tensor, rows: int) -> Tensor:
    return torch.cat([series, series[-1:].expand(rows - len(series), -1)])
