"""Running out of memory: telling it, and going on with less. This module does not import torch."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Item = TypeVar("Item")
Found = TypeVar("Found")
# Only CUDA's own allocator has an exception for it. cuFFT calls a failed plan an internal error.
SIGNS = (
    "out of memory",
    "ALLOC_FAILED",
    "CUFFT_INTERNAL_ERROR",
    "can't allocate memory",
    "Invalid buffer size",
    "bad_alloc",
    "not enough memory",
)


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, MemoryError) or type(error).__name__ == "OutOfMemoryError":
        return True
    return isinstance(error, RuntimeError) and any(sign in str(error) for sign in SIGNS)


def halving(work: Callable[[Sequence[Item]], Sequence[Found]], items: Sequence[Item]) -> list[Found]:
    """`work(items)`, or where the memory does not suffice for that, the results of each half."""
    try:
        return list(work(items))
    except (RuntimeError, MemoryError) as error:
        if len(items) < 2 or not is_out_of_memory(error):
            raise
    # Out here the traceback is gone, and with it the tensors that it held.
    return halving(work, items[: len(items) // 2]) + halving(work, items[len(items) // 2 :])
