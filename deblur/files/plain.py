"""JPEG, WebP and BMP, which hold 8 bits and go through Pillow."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, Image, JpegImagePlugin, WebPImagePlugin

from .page import Metadata, Page, Picture, from_palette, orientation_of, page_of, require_size, upright

QUALITY = 95
# Not `Image.open`, whose own limit on pixels is global and below what cameras give.
OPENERS: dict[str, Any] = {
    "JPEG": JpegImagePlugin.JpegImageFile,
    "WebP": WebPImagePlugin.WebPImageFile,
    "BMP": BmpImagePlugin.BmpImageFile,
}


def read(path: Path, max_pixels: int, format: str) -> Picture:
    with OPENERS[format](path) as image:
        require_size(image.width * image.height, max_pixels)
        if getattr(image, "is_animated", False):
            raise ValueError("animated pictures are not supported")
        mode, info = image.mode, image.info
        samples = np.asarray(image.convert({"P": "RGB", "1": "L"}[mode]) if mode in ("P", "1") else image)
    dpi = info.get("dpi") if format != "JPEG" or info.get("jfif_unit") or info.get("dpi") != (72, 72) else None
    dpi = (float(dpi[0]), float(dpi[1])) if dpi and min(dpi) > 0 else None
    metadata = Metadata(
        info.get("icc_profile") or None, info.get("exif"), info.get("xmp"), dpi, comment=info.get("comment")
    )
    page = Page(samples, "cmyk", metadata=metadata) if mode == "CMYK" else page_of(samples, metadata, int(mode == "1"))
    page, *notes = from_palette(page) if mode == "P" else (page,)
    if "mp" in info:
        notes.append("only the main picture is kept, without the previews, depth or gain maps behind it")
    if 0x0404 in info.get("photoshop", {}):
        notes.append("its IPTC captions are not kept")
    orientation = orientation_of(metadata)
    lossy = format == "JPEG" or (format == "WebP" and _is_lossy_webp(path.read_bytes()))
    return Picture([upright(page, orientation)], format, lossy, orientation > 1, notes=tuple(notes))


def _is_lossy_webp(data: bytes) -> bool:
    # Pillow does not tell. The first picture chunk is named for its codec.
    return b"VP8 " in data.partition(b"VP8L")[0]


def encode(picture: Picture, format: str) -> bytes:
    (page,) = picture.pages
    samples, metadata = page.samples(), page.metadata
    if page.model == "cmyk":
        image = Image.frombytes("CMYK", (samples.shape[1], samples.shape[0]), samples.tobytes())
    else:
        image = Image.fromarray(samples > 127 if page.bits == 1 else samples)
    exif = metadata.exif and b"Exif\0\0" + metadata.exif.removeprefix(b"Exif\0\0")
    given = {
        "icc_profile": metadata.icc,
        "exif": exif,
        "xmp": metadata.xmp,
        "dpi": metadata.dpi,
        "comment": metadata.comment,
    }
    options: dict[str, Any] = {name: value for name, value in given.items() if value}
    if format == "JPEG":
        options |= {"quality": QUALITY, "subsampling": 0}
    elif format == "WebP":
        options |= {"quality": QUALITY, "lossless": not picture.lossy, "exact": True}
    file = io.BytesIO()
    image.save(file, format, **options)
    return file.getvalue()
