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
    "PNG": Format((".png",), rb"\x89PNG\r\n", _holds("alpha 16-bit few-bits icc exif xmp dpi gamma comment")),
    "JPEG": Format((".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", _holds("cmyk icc exif xmp dpi comment")),
    "TIFF": Format(
        (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", _holds("alpha cmyk bands pages any-type few-bits icc exif xmp dpi")
    ),
    "WebP": Format((".webp",), rb"RIFF....WEBP", _holds("alpha icc exif xmp")),
    "BMP": Format((".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", _holds("1-bit dpi")),
    "HEIC": Format((".heic", ".heif"), rb"....ftyp(hei[cxms]|hev[cx]|mif1)", _holds("alpha pages 16-bit icc exif xmp")),
    "npy": Format((".npy",), rb"\x93NUMPY", _holds("alpha cmyk bands any-type 1-bit")),
}
NAMES = ", ".join(FORMATS)
# These look like TIFF, but its first page is only a preview.
RAW_SUFFIXES = (".arw", ".cr2", ".dng", ".erf", ".nef", ".nrw", ".pef", ".sr2", ".srw", ".3fr", ".iiq")


def by_suffix(path: Path) -> str | None:
    return next((name for name, format in FORMATS.items() if path.suffix.lower() in format.suffixes), None)


def by_content(path: Path) -> str | None:
    if path.suffix.lower() in RAW_SUFFIXES or path.is_fifo():  # opening a pipe would wait for ever
        return None
    with path.open("rb") as file:
        start = file.read(32)
    return next((name for name, format in FORMATS.items() if re.match(format.magic, start, re.DOTALL)), None)
