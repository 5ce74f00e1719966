"""Reading and writing a picture in any format."""

import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np

from . import avif, credentials, fits, formats, heic, jpeg, npy, plain, png, pnm, tiff, xmp
from .atomic import write_atomically
from .convert import displayed, fitted
from .errors import TooLarge, naming
from .page import Picture

CODECS = {"PNG": png, "JPEG": jpeg, "TIFF": tiff, "AVIF": avif, "HEIC": heic, "PNM": pnm, "FITS": fits, "npy": npy}


def read(path: Path, max_pixels: int = formats.MAX_PIXELS, advice: str = "", volume: bool = False) -> Picture:
    """`advice` says how to raise the limit. `volume` settles what an array of three axes is."""
    with naming(path):
        format = formats.by_content(path)
        if format is None:
            unknown = f"not a picture in one of {formats.NAMES}" if path.stat().st_size else "the file is empty"
            raise ValueError(formats.RAW if formats.is_raw(path) else unknown)
    with naming(path, f"cannot be read as {format}: "):
        try:
            if format == "npy":
                return npy.read(path, max_pixels, volume)
            picture = (
                CODECS[format].read(path, max_pixels) if format in CODECS else plain.read(path, max_pixels, format)
            )
        except TooLarge as error:
            raise ValueError(f"{error}{advice}") from None
        return _self_contained(picture, [credentials.LOST] * credentials.are_in(path))


def _self_contained(picture: Picture, lost: list[str]) -> Picture:
    pages, notes = [], [*picture.notes, *lost]
    for page in picture.pages:
        if page.metadata.xmp:
            packet, lost = xmp.self_contained(page.metadata.xmp)
            page, notes = replace(page, metadata=replace(page.metadata, xmp=packet)), notes + lost
        pages.append(page)
    return replace(picture, pages=pages, notes=tuple(dict.fromkeys(notes)))


def read_folder(folder: Path) -> dict[Path, np.ndarray]:
    """The pictures in a folder as a viewer shows them, grey or RGB, from 0 to 1."""
    with naming(folder):
        paths = [path for path in sorted(folder.iterdir()) if formats.by_suffix(path) and not path.name.startswith(".")]
        if not paths:
            raise ValueError("no pictures found")
    return {path: displayed(read(path).pages[0]) for path in paths}


def write(path: Path, picture: Picture, format: str, overwrite: bool) -> list[str]:
    """Returns a note for everything that the format could not hold."""
    data, notes = encoded(path, picture, format)
    if format == "PNM" and (own := pnm.SUFFIXES[data[:2]]) != path.suffix.lower() in pnm.SUFFIXES.values():
        notes.append(f"the result is {own[1:].upper()} despite its name, since it is {pnm.KINDS[own]}")
    with naming(path, "cannot be written: "):
        write_atomically(path, gzip.compress(data, mtime=0) if path.suffix.lower() == ".gz" else data, overwrite)
    return notes


def encoded(path: Path, picture: Picture, format: str) -> tuple[bytes, list[str]]:
    with naming(path, "cannot be written: "):
        picture, notes = fitted(picture, format)
        return CODECS[format].encode(picture) if format in CODECS else plain.encode(picture, format), notes
