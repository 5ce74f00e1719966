"""Errors that name the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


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
        raise FileError(path, doing + cause) from error
