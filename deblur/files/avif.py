"""AVIF. Pillow carries the metadata but only 8 bits, and imagecodecs the deeper pixels and their colour code points."""

import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin

from . import plain
from .exif import Exif
from .page import Picture, unusual_colour


def read(path: Path, max_pixels: int) -> Picture:
    data = path.read_bytes()
    header = data.partition(b"mdat")[0]
    flags = re.search(rb"av1C\x81.(.)", header, re.DOTALL)
    bits = {0x40: 10, 0x60: 12}.get(flags[1][0] & 0x60, 0) if flags else 0
    with AvifImagePlugin.AvifImageFile(path) as image:
        plain.require_still(image, max_pixels)
        samples = imagecodecs.avif_decode(data) if bits else np.asarray(image)
    notes = ["its gain map is not kept"] * (b"tmap" in header)
    picture = plain.picture_of(image, samples, "AVIF", lossy=True, notes=notes)
    (page,), nclx = picture.pages, re.search(rb"colrnclx(.{4})", header, re.DOTALL)
    cicp = unusual_colour(*struct.unpack(">HH", nclx[1])) if nclx else None
    chroma = {0x0C: 420, 0x08: 422}.get(flags[1][0] & 0x1C) if flags else None
    page = replace(page, bits=bits, metadata=replace(page.metadata, cicp=cicp))
    return replace(picture, pages=[page], chroma=chroma)


def needs_imagecodecs(picture: Picture) -> bool:
    return picture.pages[0].bits > 8 or picture.pages[0].metadata.cicp is not None


def encode(picture: Picture) -> bytes:
    (page,), chroma = picture.pages, str(picture.chroma or 444)
    if not needs_imagecodecs(picture):
        page = replace(page, metadata=replace(page.metadata, exif=Exif(page.metadata.exif).without_orientation()))
        return plain.saved(replace(picture, pages=[page]), "AVIF", quality=plain.QUALITY, subsampling=":".join(chroma))
    primaries, transfer = page.metadata.cicp or (None, None)
    options: dict[str, Any] = {"bitspersample": page.bits or 8, "primaries": primaries, "transfer": transfer}
    return bytes(
        imagecodecs.avif_encode(page.samples(), level=plain.QUALITY, pixelformat=f"yuv{chroma}", speed=6, **options)
    )
