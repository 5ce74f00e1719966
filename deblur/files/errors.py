"""Errors that name the file."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..tensors.memory import is_out_of_memory


class FileError(ValueError):
    def __init__(self, path: Path | str, cause: str) -> None:
        super().__init__(path, cause)

    def __str__(self) -> str:
        return f"{self.args[0]}: {self.args[1]}"


class TooLarge(ValueError):
    """Past the limit on pixels. Only the caller knows whether a flag raises that."""


@contextmanager
def naming(path: Path | str, doing: str = "") -> Iterator[None]:
    """Codecs raise all kinds of errors on a damaged file. Each becomes one that names the file and the cause."""
    try:
        yield
    except FileError:
        raise
    except Exception as error:
        cause = (error.strerror if isinstance(error, OSError) else None) or str(error) or type(error).__name__
        cause = "there is not enough memory" if is_out_of_memory(error) else cause
        raise FileError(path, doing + cause) from error


def from_extra(extra: str, module: str) -> Any:
    """A library that only some users have installed. The error says how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        advice = f'pip install ".[{extra}]" in the project, or pip install {package}'
        raise ValueError(f"{extra.upper()} needs the extra `{extra}`: {advice}") from None
