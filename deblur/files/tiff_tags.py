"""TIFF metadata: tags, resolution and EXIF."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tifffile
from PIL import ExifTags, Image, TiffImagePlugin

from .page import Metadata, parsed_exif

Base, IFD = ExifTags.Base, ExifTags.IFD
DESCRIPTIVE = (Base.ImageDescription, Base.Make, Base.Model, Base.Software, Base.DateTime, Base.Artist, Base.Copyright)
ICC, XMP, COLOUR_MAP, INCH, CENTIMETRE = 34675, 700, 320, 2, 3
# Tags about the old pixels' layout, range or compression, and those that are written another way.
REWRITTEN = {274, 280, 281, 282, 283, 288, 289, 292, 293, 296, COLOUR_MAP, 340, 341, 347, *range(512, 533), ICC, XMP}
# Tags that point into the old file: sub-pictures, LSM and MetaMorph.
POINTERS = {330, 34412, 33628, 33629, 33630, 33631}


class Native(NamedTuple):
    tags: tuple[tuple[Any, ...], ...] = ()
    resolution: tuple[Any, Any, int] | None = None
    inverted: bool = False
    premultiplied: bool = False
    planar: bool = False
    compressed: bool = True
    spare: np.ndarray | None = None  # samples that are neither colour nor alpha

    @property
    def lost_elsewhere(self) -> str | None:
        if self.spare is not None:
            return "the spare channels"
        return "TIFF's own tags" if any(tag[0] > 1000 for tag in self.tags) else None


def orientation(stored: Any) -> int:
    value = stored.tags.valueof(Base.Orientation, 1)
    return int(value) if value in range(1, 9) else 1


def resolution(stored: Any) -> tuple[Any, Any, int] | None:
    across, down = (stored.tags.valueof(code) for code in (Base.XResolution, Base.YResolution))
    if not all(isinstance(value, tuple) and len(value) == 2 and all(value) for value in (across, down)):
        return None
    unit = int(stored.tags.valueof(Base.ResolutionUnit, INCH))
    return (down, across, unit) if orientation(stored) > 4 else (across, down, unit)


def kept_tags(stored: Any, notes: list[str]) -> tuple[tuple[Any, ...], ...]:
    kept = []
    reshaped = orientation(stored) > 4 or COLOUR_MAP in stored.tags
    for tag in stored.tags.values():
        if tag.code in POINTERS:
            notes.append(f"its {tag.name} tag is not kept")
        elif tag.code == Base.ImageDescription and reshaped and stored.is_shaped:
            continue  # tifffile's note of the old shape
        elif tag.code not in REWRITTEN and tag.code not in tifffile.TIFF.TAG_FILTERED:
            kept.append(_little_endian(tag, stored.parent.byteorder))
    return tuple(kept)


def _little_endian(tag: Any, byteorder: str) -> tuple[Any, ...]:
    code, dtype, count, value, _ = tag.astuple()
    item = tifffile.TIFF.DATA_FORMATS[dtype][-1]
    if byteorder == ">" and item not in "sBb" and isinstance(value, bytes):
        value = np.frombuffer(value, ">" + item).byteswap().tobytes()
    return code, dtype, count, value, False


def metadata(stored: Any, path: Path) -> Metadata:
    icc, xmp = (stored.tags.valueof(code) for code in (ICC, XMP))
    dpi, found = None, [stored.tags.valueof(code) for code in (Base.XResolution, Base.YResolution)]
    if (given := resolution(stored)) and given[2] in (INCH, CENTIMETRE):
        across, down = (top / bottom * (2.54 if given[2] == CENTIMETRE else 1) for top, bottom in found)
        dpi = (across, down)
    return Metadata(icc, _exif(stored, path), xmp.encode() if isinstance(xmp, str) else xmp, dpi)


def _exif(stored: Any, path: Path) -> bytes | None:
    exif = Image.Exif()
    for code in DESCRIPTIVE:
        if isinstance(text := stored.tags.valueof(code), str) and len(text) < 2000:  # JPEG has room for little
            exif[code] = text
    if IFD.Exif in stored.tags or IFD.GPSInfo in stored.tags:
        source = Image.Exif()
        source.endian, source.bigtiff = stored.parent.byteorder, stored.parent.is_bigtiff
        with path.open("rb") as file:
            source.load_from_fp(file, stored.offset)
            exif.update({ifd: _directory(source, ifd) for ifd in (IFD.Exif, IFD.GPSInfo) if ifd in source})
    return exif.tobytes() if len(exif) else None


def _directory(exif: Image.Exif, code: int) -> dict[int, Any]:
    """One of EXIF's own directories, without its pointer into the old file."""
    return {tag: value for tag, value in exif.get_ifd(code).items() if tag != IFD.Interop}


def write_options(writer: Any, metadata: Metadata, native: Native) -> dict[str, Any]:
    """Arguments for `writer.write`. tifffile writes no EXIF directories, so Pillow's go into the file first."""
    tags, exif = list(native.tags), parsed_exif(metadata.exif)
    if not tags:
        texts = {code: exif[code] for code in DESCRIPTIVE if isinstance(exif.get(code), str)}
        tags = [(code, "s", 0, text.encode("latin-1", "replace"), False) for code, text in texts.items()]
    for code, name in (IFD.Exif, "ExifTag"), (IFD.GPSInfo, "GPSTag"):
        if code in exif:
            header = b"II\x2b\0\x08\0\0\0" + bytes(8) if writer.tiff.is_bigtiff else b"II\x2a\0" + bytes(4)
            directory = TiffImagePlugin.ImageFileDirectory_v2(header, group=code)
            directory.update(_directory(exif, code))
            file = writer.filehandle
            file.seek(0, 2)
            file.write(bytes(file.tell() % 2))
            tags.append((name, "Q" if writer.tiff.is_bigtiff else "I", 1, file.tell(), False))
            file.write(directory.tobytes(file.tell()))
    if metadata.xmp:
        tags.append((XMP, "B", len(metadata.xmp), metadata.xmp, False))
    options = {"extratags": tags, "iccprofile": metadata.icc, "software": False}
    if native.resolution is not None:
        return options | {"resolution": native.resolution[:2], "resolutionunit": native.resolution[2]}
    return options | ({"resolution": metadata.dpi, "resolutionunit": INCH} if metadata.dpi else {})
