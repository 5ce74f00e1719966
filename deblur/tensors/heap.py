"""glibc's heap: small arrays should keep their pages, and the holes that large ones leave should not pile up."""

import ctypes
import sys
from functools import cache

import numpy as np
import torch
from torch import Tensor

LARGE = 2_000_000  # samples; after smaller ones, fetching the pages again costs more than they are worth

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def release_after(work: Tensor) -> None:
    """Gives the holes back to the system, if arrays like `work` are large enough to matter."""
    if not torch.compiler.is_compiling() and _trim is not None and work.is_cpu and work.numel() > LARGE:
        _trim(0)


@cache
def keep_freed_pages() -> None:
    """glibc hands freed arrays back to the system, and faults them in anew, until it has once seen a larger one go."""
    np.empty(31 * 2**20, np.uint8)  # just under the largest that counts. It is never touched
