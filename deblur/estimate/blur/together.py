"""Runs the searches of several pictures side by side.

A search is a generator. It yields the calls that it needs and is sent their results, so its decisions read as those
of one picture, while like calls of all its proposals and of all pictures go to the device as one batch.
"""

from collections import defaultdict
from collections.abc import Callable, Generator, Hashable, Sequence
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor

# Samples in one batch: what stays in a CPU's cache, and what keeps a GPU busy.
CPU_SAMPLES, GPU_SAMPLES = 600_000, 16_000_000

Outcome = TypeVar("Outcome")


class Call(NamedTuple):
    function: Callable[..., Tensor]  # of the tensors, then the settings; it treats the rows of axis 0 apart
    tensors: tuple[Tensor, ...]
    settings: tuple[Hashable, ...] = ()
    is_costly: bool = False


Search = Generator[list[Call], list[Tensor], Outcome]


def run_together(searches: Sequence[Search[Outcome]]) -> list[Outcome]:
    outcomes: dict[int, Outcome] = {}
    answers: dict[int, list[Tensor] | None] = dict.fromkeys(range(len(searches)))
    waiting: dict[int, list[Call]] = {}
    while answers:
        for number, answer in answers.items():
            try:
                waiting[number] = next(searches[number]) if answer is None else searches[number].send(answer)
            except StopIteration as stop:
                outcomes[number] = stop.value
        # Costly calls wait while there are cheap ones, so that searches of unequal length fall into step again.
        cheap = [number for number, calls in waiting.items() if not calls[0].is_costly]
        due = {number: waiting.pop(number) for number in cheap or list(waiting)}
        results = iter(_answered([call for calls in due.values() for call in calls]))
        answers = {number: [next(results) for _ in calls] for number, calls in due.items()}
    return [outcomes[number] for number in range(len(searches))]


def _answered(calls: list[Call]) -> list[Tensor]:
    kinds, results = defaultdict(list), dict[int, Tensor]()
    for number, call in enumerate(calls):
        kinds[call.function, call.settings, *(tensor.shape[1:] for tensor in call.tensors)].append(number)
    for numbers in kinds.values():
        function, tensors, settings, _ = calls[numbers[0]]
        room = CPU_SAMPLES if tensors[0].device.type == "cpu" else GPU_SAMPLES
        count = max(1, room // max(tensor.numel() for tensor in tensors))
        for batch in (numbers[start : start + count] for start in range(0, len(numbers), count)):
            stacked = map(torch.cat, zip(*(calls[number].tensors for number in batch), strict=True))
            parts = function(*stacked, *settings).split([len(calls[number].tensors[0]) for number in batch])
            results.update(zip(batch, parts, strict=True))
    return [results[number] for number in range(len(calls))]
