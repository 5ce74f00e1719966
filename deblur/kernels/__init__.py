"""Blur kernels: tensors that sum to one.

The centre of an h x w kernel is the entry ((h - 1) // 2, (w - 1) // 2), as in `scipy.signal`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .field import Field
    from .loading import load
    from .optics import airy, moffat, widefield
    from .shakes import shake, stack
    from .shapes import box, disk, gaussian, motion
    from .shapes import trace as trace

__all__ = ["Field", "airy", "box", "disk", "gaussian", "load", "moffat", "motion", "shake", "stack", "widefield"]

# Names load on first use, so that the command can read `specs` without waiting for torch.
_HOMES = (
    dict.fromkeys([*__all__, "trace"], "shapes")
    | dict.fromkeys(["airy", "moffat", "widefield"], "optics")
    | {"load": "loading", "Field": "field", "shake": "shakes", "stack": "shakes"}
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'deblur.kernels' has no attribute {name!r}")
        return globals().setdefault(name, getattr(import_module(f".{_HOMES[name]}", __name__), name))


def __dir__() -> list[str]:
    return __all__
