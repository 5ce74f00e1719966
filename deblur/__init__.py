"""Sharpen blurred pictures with PyTorch."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import kernels, paper, transforms, vi
    from .blur import Blur
    from .denoiser import Denoiser
    from .metrics import snr
    from .nn import Deblur
    from .plan import Plan
    from .reconstruction import reconstruct
    from .restoration import Result, estimate_kernel, examine, restore, sharpness

__version__ = "0.1.0"
__all__ = [
    "Blur",
    "Deblur",
    "Denoiser",
    "Plan",
    "Result",
    "estimate_kernel",
    "examine",
    "kernels",
    "paper",
    "reconstruct",
    "restore",
    "sharpness",
    "snr",
    "transforms",
    "vi",
]

# Names load on first use, so that `deblur --help` does not wait for torch.
_HOMES = {
    "Blur": "blur",
    "Deblur": "nn",
    "Denoiser": "denoiser",
    "Plan": "plan",
    "reconstruct": "reconstruction",
    "Result": "restoration",
    "estimate_kernel": "restoration",
    "examine": "restoration",
    "restore": "restoration",
    "sharpness": "restoration",
    "snr": "metrics",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'deblur' has no attribute {name!r}")
        module = import_module(f".{_HOMES.get(name, name)}", __name__)
        return globals().setdefault(name, getattr(module, name) if name in _HOMES else module)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
