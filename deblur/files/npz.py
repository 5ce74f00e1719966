"""NumPy's .npz with arrays of numbers in it. Nothing is unpickled, and nothing unpacked before its size is known."""

import io
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from . import npy


def is_archive(path: Path) -> bool:
    return path.suffix.lower() == ".npz" or (path.is_file() and zipfile.is_zipfile(path))


def read(path: Path, key: str, check_shape: Callable[[tuple[int, ...]], None]) -> np.ndarray:
    if not zipfile.is_zipfile(path):
        path.stat()
        raise ValueError("it is no .npz archive, or it is cut off")
    with zipfile.ZipFile(path) as archive:
        return member(archive, key, check_shape)


def member(archive: zipfile.ZipFile, key: str, check_shape: Callable[[tuple[int, ...]], None]) -> np.ndarray:
    if (name := f"{key}.npy") not in archive.namelist():
        others = ", ".join(repr(one.removesuffix(".npy")[:40]) for one in archive.namelist()[:4])
        raise ValueError(f"it has no array under the key {key!r}" + f", only {others}" * bool(others))
    with archive.open(name) as file:
        check_shape(npy.header_shape(file, archive.getinfo(name).file_size))
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def encode(arrays: Mapping[str, np.ndarray]) -> bytes:
    """The same arrays always give the same bytes, which `numpy.savez` need not."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for key, array in arrays.items():
            np.save(content := io.BytesIO(), array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{key}.npy"), content.getvalue(), zipfile.ZIP_DEFLATED)
    return file.getvalue()
