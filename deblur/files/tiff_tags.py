"""TIFF metadata: tags, resolution and EXIF."""

import re
from typing import Any, NamedTuple

import numpy as np
import tifffile

from . import credentials, ome
from .exif import ASCII, IFD, TYPES, Base, Entry, Exif, Layout, adobe_rgb_profile, assembled, says_adobe_rgb
from .page import Metadata

DESCRIPTIVE = (Base.ImageDescription, Base.Make, Base.Model, Base.Software, Base.DateTime, Base.Artist, Base.Copyright)
ICC, XMP, COLOUR_MAP, INCH, CENTIMETRE = 34675, 700, 320, 2, 3
GDAL_METADATA, GDAL_NO_DATA = 42112, 42113
STATISTICS = re.compile(rb"\s*<Item name=\"STATISTICS_[^>]*>[^<]*</Item>")
# Tags about the old pixels' layout, range or compression, and those that are written another way.
REWRITTEN = {274, 280, 281, 282, 283, 288, 289, 292, 293, 296, COLOUR_MAP, 340, 341, 347, *range(512, 533), ICC, XMP}
# Tags that point into the old file: sub-pictures, LSM and MetaMorph.
POINTERS = {330, 34412, 33628, 33629, 33630, 33631}
LAYERS = "its layers are not kept, since an editor would show them in place of the result"
UNTRUE = {37724: LAYERS, 50784: LAYERS, 52545: credentials.LOST}  # Photoshop's, SketchBook's and C2PA's
LONGEST_TEXT = 2000  # in EXIF, for which JPEG has little room


class Native(NamedTuple):
    tags: tuple[tuple[Any, ...], ...] = ()
    resolution: tuple[Any, Any, int] | None = None
    inverted: bool = False
    premultiplied: bool = False
    planar: bool = False
    compressed: bool = True
    spare: np.ndarray | None = None  # samples that are neither colour nor alpha
    order: str | None = None  # of the bytes, on which private tags such as ImageJ's depend

    @property
    def lost_elsewhere(self) -> str | None:
        if self.spare is not None:
            return "the spare channels"
        return (
            "TIFF's own tags" if any(tag[0] not in DESCRIPTIVE or tag[2] > LONGEST_TEXT for tag in self.tags) else None
        )


def orientation(stored: Any) -> int:
    value = stored.tags.valueof(Base.Orientation, 1)
    return int(value) if value in range(1, 9) else 1


def resolution(stored: Any) -> tuple[Any, Any, int] | None:
    across, down = (stored.tags.valueof(code) for code in (Base.XResolution, Base.YResolution))
    if not all(isinstance(value, tuple) and len(value) == 2 and all(value) for value in (across, down)):
        return None
    unit = stored.tags.valueof(Base.ResolutionUnit)
    unit = int(unit) if unit in range(1, 6) else INCH
    return (down, across, unit) if orientation(stored) > 4 else (across, down, unit)


def kept_tags(stored: Any, notes: list[str]) -> tuple[tuple[Any, ...], ...]:
    kept = []
    has_palette = stored.photometric == tifffile.PHOTOMETRIC.PALETTE
    reshaped = orientation(stored) > 4 or has_palette
    for tag in stored.tags.values():
        if tag.code in POINTERS:
            notes.append(f"its {tag.name} tag is not kept")
        elif tag.code in UNTRUE:
            notes.append(UNTRUE[tag.code])
        elif tag.code == Base.ImageDescription and reshaped and stored.is_shaped:
            continue  # tifffile's note of the old shape
        elif tag.code == COLOUR_MAP and not has_palette:  # ImageJ's table for display
            kept += [("ColorMap", *rest) for _, *rest in _renewed(tag, stored, notes)]
        elif tag.code not in REWRITTEN and tag.code not in tifffile.TIFF.TAG_FILTERED:
            kept += _renewed(tag, stored, notes)
    return tuple(kept)


def _renewed(tag: Any, stored: Any, notes: list[str]) -> list[tuple[Any, ...]]:
    """The tag's own bytes, less what would be untrue of a result."""
    try:
        code, dtype, count, value, _ = tag.astuple()
    except Exception:  # tifffile raises many kinds
        notes.append(f"its {tag.name} tag is damaged, and is not kept")
        return []
    if code == Base.ImageDescription and stored.is_ome:
        if ome.refers_to_other_files(value):
            notes.append("its OME-XML is not kept, since it describes the other files of a set")
            return []
        value = ome.self_contained(value)
    elif code == GDAL_METADATA and dtype == ASCII:
        value = STATISTICS.sub(b"", value)
    return [(code, dtype, len(value) if dtype == ASCII else count, value, False)]


def metadata(stored: Any) -> Metadata:
    icc, xmp = (stored.tags.valueof(code) for code in (ICC, XMP))
    dpi, found = None, [stored.tags.valueof(code) for code in (Base.XResolution, Base.YResolution)]
    if (given := resolution(stored)) and given[2] in (INCH, CENTIMETRE):
        across, down = (top / bottom * (2.54 if given[2] == CENTIMETRE else 1) for top, bottom in found)
        dpi = (across, down)
    xmp = xmp.encode() if isinstance(xmp, str) else xmp
    icc, xmp = (value if isinstance(value, bytes) else None for value in (icc, xmp))
    if icc is None and stored.photometric == tifffile.PHOTOMETRIC.RGB and _says_adobe_rgb(stored):
        icc = adobe_rgb_profile()  # since the directory that says so cannot be moved
    return Metadata(icc, _exif(stored), xmp, dpi, no_data=_no_data(stored))


def _no_data(stored: Any) -> float | None:
    try:
        value = float(stored.tags.valueof(GDAL_NO_DATA).replace(",", "."))
    except (AttributeError, ValueError):
        return None
    if stored.dtype.kind != "f":
        return value
    limits = np.finfo(stored.dtype)  # writers round the lowest float to a number that is out of range
    return float(stored.dtype.type(np.clip(value, float(limits.min), float(limits.max))))


def _main_directory(stored: Any) -> tuple[Layout, Any, dict[int, Entry]]:
    layout, file = Layout(stored.parent.byteorder, stored.parent.is_bigtiff), stored.parent.filehandle
    return layout, file, layout.read(file, stored.offset)


def _says_adobe_rgb(stored: Any) -> bool:
    layout, file, main = _main_directory(stored)
    return IFD.Exif in main and says_adobe_rgb(layout, file, layout.read(file, main[IFD.Exif].number))


def _exif(stored: Any) -> bytes | None:
    layout, file, main = _main_directory(stored)
    texts = [main[code] for code in DESCRIPTIVE if code in main and main[code].items <= LONGEST_TEXT]
    texts = [text for text in texts if text.tag != Base.ImageDescription or not (stored.is_ome or stored.is_shaped)]
    directories = {ifd: _movable(layout.read(file, main[ifd].number)) for ifd in (IFD.Exif, IFD.GPSInfo) if ifd in main}
    return assembled(texts, dict(directories.items()), layout.order) if texts or directories else None


def _movable(entries: dict[int, Entry]) -> list[Entry]:
    """One of EXIF's own directories, without its pointer into the old file."""
    return [entry for entry in entries.values() if entry.tag != IFD.Interop]


def _swapped(tag: tuple[Any, ...]) -> tuple[Any, ...]:
    code, kind, count, value, once = tag
    return code, kind, count, np.frombuffer(value, f"u{TYPES[kind][0]}").byteswap().tobytes(), once


def write_options(writer: Any, metadata: Metadata, native: Native) -> dict[str, Any]:
    """Arguments for `writer.write`. tifffile writes no EXIF directories, so they go into the file first."""
    tags, exif, layout = list(native.tags), Exif(metadata.exif), Layout(writer.tiff.byteorder, writer.tiff.is_bigtiff)
    if native.order not in (None, layout.order):
        tags = list(map(_swapped, tags))
    if native.order is None:
        texts = [exif.main[code] for code in DESCRIPTIVE if code in exif.main]
        tags = [(text.tag, "s", 0, text.value.rstrip(b"\0"), False) for text in texts if text.kind == ASCII]
    for code, name in (IFD.Exif, "ExifTag"), (IFD.GPSInfo, "GPSTag"):
        if entries := _movable(exif.directory(code)):
            file = writer.filehandle
            file.seek(0, 2)
            file.write(bytes(file.tell() % 2))
            tags.append((name, layout.pointer, 1, file.tell(), False))
            file.write(layout.packed(entries, file.tell()))
    if metadata.xmp:
        tags.append((XMP, "B", len(metadata.xmp), metadata.xmp, False))
    options = {"extratags": tags, "iccprofile": metadata.icc, "software": False}
    if native.resolution is not None:
        return options | {"resolution": native.resolution[:2], "resolutionunit": native.resolution[2]}
    return options | ({"resolution": metadata.dpi, "resolutionunit": INCH} if metadata.dpi else {})
