"""Copies to and from a GPU. They go through pinned memory on a stream of their own, and so overlap the solve."""

from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor

MOST_BYTES = 2**28  # a larger picture stays on the host, and goes over tile by tile


@cache
def _stream(device: torch.device) -> "torch.cuda.Stream":
    return torch.cuda.Stream(device)


def sent_ahead(values: Tensor, device: torch.device) -> Tensor | None:
    """For the reading thread, which alone waits. None where the values are better left on the host."""
    if device.type != "cuda" or values.nbytes > MOST_BYTES:
        return None
    try:
        with torch.cuda.stream(stream := _stream(device)):
            copy = values.pin_memory().to(device, non_blocking=True)
    except torch.OutOfMemoryError:
        return None
    stream.synchronize()
    copy.record_stream(torch.cuda.default_stream(device))
    return copy


def sent_back(values: Tensor) -> Callable[[], Tensor]:
    """Starts the copy, and gives the function that waits for it."""
    if not values.is_cuda:
        return lambda: values
    stream, copy = _stream(values.device), torch.empty_like(values, device="cpu", pin_memory=True)
    stream.wait_stream(torch.cuda.current_stream(values.device))
    with torch.cuda.stream(stream):
        copy.copy_(values, non_blocking=True)
    values.record_stream(stream)
    arrival = stream.record_event()

    def arrived() -> Tensor:
        arrival.synchronize()
        return copy

    return arrived
