"""Like calls of one function as a single call along the batch axis, so that a GPU has fewer operations to launch."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from .memory import halving

# The side of a flat tile of up to three channels that stays in cache, or keeps a GPU busy.
CPU_SIDE, GPU_SIDE = 580, 2048


def count_that_fits(samples: int, device: torch.device) -> int:
    """How many pieces of work of this size to take at once."""
    return max(1, 2 * (CPU_SIDE if device.type == "cpu" else GPU_SIDE) ** 2 // samples)


def stacked_calls(function: Callable[..., Tensor], calls: Sequence[Sequence[Any]]) -> list[Tensor]:
    """`[function(*call) for call in calls]`, for a function that treats the rows of axis 0 apart.

    A call's first argument is a tensor, and its largest. Other tensors have as many rows, or one for all.
    """
    kinds, results = defaultdict(list), dict[int, Tensor]()
    for n, call in enumerate(calls):
        kinds[tuple(one.shape[1:] if isinstance(one, Tensor) else one for one in call)].append(n)

    def as_one(some: Sequence[int]) -> Sequence[Tensor]:
        rows = [len(calls[n][0]) for n in some]
        return function(*[_joined(column, rows) for column in zip(*(calls[n] for n in some), strict=True)]).split(rows)

    for numbers in kinds.values():
        together = count_that_fits(max(calls[n][0].numel() for n in numbers), calls[numbers[0]][0].device)
        for start in range(0, len(numbers), together):
            some = numbers[start : start + together]
            results.update(zip(some, halving(as_one, some), strict=True))
    return [results[n] for n in range(len(calls))]


def _joined(arguments: Sequence[Any], rows: list[int]) -> Any:
    if len(arguments) == 1 or not isinstance(arguments[0], Tensor):
        return arguments[0]
    return torch.cat([one.expand(count, *one.shape[1:]) for one, count in zip(arguments, rows, strict=True)])
