"""Reading and writing a picture in any format."""

from pathlib import Path

import numpy as np

from . import formats, heic, npy, plain, png, tiff
from .atomic import write_atomically
from .convert import displayed, fitted
from .errors import naming
from .page import Picture

CODECS = {"PNG": png, "TIFF": tiff, "HEIC": heic, "npy": npy}


def read(path: Path, max_pixels: int = formats.MAX_PIXELS) -> Picture:
    with naming(path):
        format = formats.by_content(path)
        if format is None:
            raise ValueError(
                "the file is empty" if not path.stat().st_size else f"not a picture in one of {formats.NAMES}"
            )
    with naming(path, f"cannot be read as {format}: "):
        return CODECS[format].read(path, max_pixels) if format in CODECS else plain.read(path, max_pixels, format)


def read_folder(folder: Path) -> dict[Path, np.ndarray]:
    """The pictures in a folder as a viewer shows them, grey or RGB, from 0 to 1."""
    with naming(folder):
        paths = [path for path in sorted(folder.iterdir()) if formats.by_suffix(path) and not path.name.startswith(".")]
        if not paths:
            raise ValueError("no pictures found")
    return {path: displayed(read(path).pages[0]) for path in paths}


def write(path: Path, picture: Picture, format: str, overwrite: bool) -> list[str]:
    """Returns a note for everything that the format could not hold."""
    with naming(path, "cannot be written: "):
        picture, notes = fitted(picture, format)
        write_atomically(
            path, CODECS[format].encode(picture) if format in CODECS else plain.encode(picture, format), overwrite
        )
    return notes
