"""The formats: how each is recognised, and what it can hold. This module imports no codec."""

import re
from pathlib import Path
from typing import NamedTuple

MAX_PIXELS = 300_000_000


class Format(NamedTuple):
    suffixes: tuple[str, ...]
    magic: bytes  # a pattern for the first bytes
    holds: frozenset[str]


def _holds(names: str) -> frozenset[str]:
    return frozenset(names.split())


FORMATS = {
    "PNG": Format((".png",), rb"\x89PNG\r\n", _holds("alpha 16-bit few-bits icc exif xmp dpi gamma comment cicp")),
    "JPEG": Format((".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", _holds("cmyk icc exif xmp dpi comment")),
    "TIFF": Format(
        (".tif", ".tiff"),
        rb"II[*+]\0|MM\0[*+]",
        _holds("alpha cmyk bands pages any-type few-bits icc exif xmp dpi no_data"),
    ),
    "WebP": Format((".webp",), rb"RIFF....WEBP", _holds("alpha icc exif xmp")),
    "BMP": Format((".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", _holds("1-bit dpi")),
    "AVIF": Format((".avif",), rb"....ftyp(avi[fs]|mif1(....){1,5}avif)", _holds("alpha icc exif xmp cicp")),
    "HEIC": Format(
        (".heic", ".heif"), rb"....ftyp(hei[cxms]|hev[cx]|mif1)", _holds("alpha pages 16-bit icc exif xmp cicp")
    ),
    "PNM": Format((".pnm", ".ppm", ".pgm", ".pbm"), rb"P[1-6]\s+[\d#]", _holds("16-bit 1-bit")),
    "FITS": Format((".fits", ".fit", ".fts", ".fz", ".fits.gz"), rb"SIMPLE  =", _holds("bands volume any-type")),
    "npy": Format((".npy",), rb"\x93NUMPY", _holds("alpha cmyk bands volume any-type 1-bit")),
}
NAMES = ", ".join(FORMATS)
# These look like TIFF, but its first page is only a preview.
RAW_SUFFIXES = (".arw", ".cr2", ".dng", ".erf", ".nef", ".nrw", ".pef", ".sr2", ".srw", ".3fr", ".iiq")
RAW_MAGIC = rb"II\*\0....CR\x02|IIR[OS]|MMOR|IIU\0|FUJIFILMCCD-RAW|....ftypcrx |II....HEAPCCDR|\0MRM|FOVb"
RAW = "camera raw is not supported; develop it to TIFF first"


def split_name(path: Path) -> tuple[str, str]:
    """The stem and the ending, which may be a double one."""
    double = re.fullmatch(r"(.+)(\.ome\.tiff?|\.fits\.[fg]z)", path.name, re.IGNORECASE | re.DOTALL)
    return (double[1], double[2]) if double else (path.stem, path.suffix)


def by_suffix(path: Path) -> str | None:
    endings = {path.suffix.lower(), split_name(path)[1].lower()}
    return next((name for name, format in FORMATS.items() if endings & set(format.suffixes)), None)


def by_content(path: Path) -> str | None:
    start = _start(path)
    if start.startswith(b"\x1f\x8b") and by_suffix(path) == "FITS":
        return "FITS"
    found = (name for name, format in FORMATS.items() if re.match(format.magic, start, re.DOTALL))
    return None if is_raw(path) else next(found, None)


def is_raw(path: Path) -> bool:
    start = _start(path)
    return bool(re.match(RAW_MAGIC, start, re.DOTALL)) or (
        path.suffix.lower() in RAW_SUFFIXES and start[:2] in (b"II", b"MM")
    )


def _start(path: Path) -> bytes:
    if path.is_fifo():  # opening a pipe would wait for ever
        return b""
    with path.open("rb") as file:
        return file.read(40)
