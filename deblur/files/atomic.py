"""Writes that either happen whole or not at all."""

import errno
import hashlib
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count, takewhile
from pathlib import Path
from typing import BinaryIO

EXISTS = "it exists already; --overwrite replaces it"


def require_writable(path: Path) -> None:
    """So that a wrong place is found out before the work, and not after it."""
    folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
    if not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, f"{folder.name} is not a folder")
    if not os.access(folder, os.W_OK | os.X_OK, effective_ids=os.access in os.supports_effective_ids):
        raise PermissionError(errno.EACCES, "its folder is read-only, or closed")


def _holds(path: Path, data: bytes) -> bool:
    """By its digest, since a large file should not be in memory twice."""
    if not path.is_file() or path.stat().st_size != len(data):
        return False
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest() == hashlib.sha256(data).digest()


def write_atomically(path: Path, data: bytes, overwrite: bool) -> None:
    if _holds(path, data):
        return  # a killed run got this far
    path.parent.mkdir(parents=True, exist_ok=True)
    with _partial(path) as (partial, file):
        if overwrite and path.is_file():  # before there is anything to read in it
            _take_over_access(path.stat(), partial)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
        if not overwrite and os.path.lexists(path) and not _holds(path, data):
            raise FileExistsError(errno.EEXIST, EXISTS)
        if sys.platform == "win32":  # where an open file cannot be renamed
            file.close()
        partial.replace(path)


def _take_over_access(old: os.stat_result, partial: Path) -> None:
    mode = stat.S_IMODE(old.st_mode) & 0o777
    if sys.platform != "win32" and old.st_gid != partial.stat().st_gid:
        try:
            os.chown(partial, -1, old.st_gid)
        except OSError:  # what the old group might do, ours must not
            mode &= ~0o070
    with suppress(OSError):  # some file systems have no modes
        partial.chmod(mode)


@contextmanager
def _partial(path: Path) -> Iterator[tuple[Path, BinaryIO]]:
    """A file of this writer's own, locked while it lives. The names follow the target's, so leftovers are found."""
    stem = f".deblur-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}"
    names = (path.with_name(f"{stem}{f'-{slot}' * bool(slot)}.partial") for slot in count())
    for partial in names:
        _clear_if_abandoned(partial)
        try:
            file = partial.open("xb")
        except FileExistsError:
            continue
        with file:
            if _is_held_by_another(file) or not _is_at(file, partial):  # it was taken for a leftover
                continue
            try:
                yield partial, file
            finally:
                if not file.closed and _is_at(file, partial):
                    with suppress(OSError):
                        partial.unlink()
        for other in takewhile(os.path.lexists, names):
            _clear_if_abandoned(other)
        return


def _clear_if_abandoned(partial: Path) -> None:
    with suppress(OSError):
        if sys.platform == "win32" or partial.is_symlink():  # Windows refuses while its writer lives
            partial.unlink()
            return
        with partial.open("rb") as file:
            if not _is_held_by_another(file, unless_known=True) and _is_at(file, partial):
                partial.unlink()


def _is_held_by_another(file: BinaryIO, unless_known: bool = False) -> bool:
    """Takes the lock if not. On a file system with no locks, the answer is `unless_known`."""
    if sys.platform == "win32":
        return False
    import fcntl

    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError) or unless_known
    return False


def _is_at(file: BinaryIO, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.lstat())
    except OSError:
        return False
