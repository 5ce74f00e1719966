"""Writes that either happen whole or not at all."""

import errno
import hashlib
import os
from pathlib import Path


def require_writable(path: Path) -> None:
    """So that a wrong place is found out before the work, and not after it."""
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, f"{folder.name} is not a folder")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "its folder is read-only")


def _holds(path: Path, data: bytes) -> bool:
    """By its digest, since a large file should not be in memory twice."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest() == hashlib.sha256(data).digest()


def write_atomically(path: Path, data: bytes, overwrite: bool) -> None:
    if path.is_file() and path.stat().st_size == len(data) and _holds(path, data):
        return  # a killed run got this far
    path.parent.mkdir(parents=True, exist_ok=True)
    # The name is fixed by the target's, so a resumed run clears what a killed one left.
    partial = path.with_name(f".deblur-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}.partial")
    partial.unlink(missing_ok=True)
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if not overwrite and os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, "it exists already; --overwrite replaces it")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
