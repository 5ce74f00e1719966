"""WebP and BMP, and what all formats that go through Pillow share."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import BmpImagePlugin, Image, WebPImagePlugin

from .exif import PREFIX, Exif
from .page import Metadata, Page, Picture, from_palette, page_of, require_size, upright

QUALITY = 95
OPENERS: dict[str, Any] = {"WebP": WebPImagePlugin.WebPImageFile, "BMP": BmpImagePlugin.BmpImageFile}


def read(path: Path, max_pixels: int, format: str) -> Picture:
    with OPENERS[format](path) as image:
        require_still(image, max_pixels)
        samples = np.asarray(image.convert({"P": "RGB", "1": "L"}[image.mode]) if image.mode in ("P", "1") else image)
    # Pillow does not tell whether WebP is lossy. The first picture chunk is named for its codec.
    lossy = format == "WebP" and b"VP8 " in path.read_bytes().partition(b"VP8L")[0]
    return picture_of(image, samples, format, lossy)


def require_still(image: Image.Image, max_pixels: int) -> None:
    require_size(image.width * image.height, len(image.getbands()), max_pixels)
    if getattr(image, "is_animated", False):
        raise ValueError("animated pictures are not supported")


def picture_of(image: Image.Image, samples: np.ndarray, format: str, lossy: bool, notes: Sequence[str] = ()) -> Picture:
    mode, info = image.mode, image.info
    dpi = info.get("dpi")
    dpi = (float(dpi[0]), float(dpi[1])) if dpi and all(0 < value < 1e9 for value in dpi) else None
    metadata = Metadata(
        info.get("icc_profile") or None, info.get("exif"), info.get("xmp"), dpi, comment=info.get("comment")
    )
    page = Page(samples, "cmyk", metadata=metadata) if mode == "CMYK" else page_of(samples, metadata, int(mode == "1"))
    page, *palette = from_palette(page) if mode == "P" else (page,)
    orientation = Exif(metadata.exif).orientation
    return Picture([upright(page, orientation)], format, lossy, orientation > 1, notes=(*notes, *palette))


def encode(picture: Picture, format: str) -> bytes:
    options = {"quality": QUALITY, "lossless": not picture.lossy, "exact": True} if format == "WebP" else {}
    return saved(picture, format, **options)


def saved(picture: Picture, format: str, **options: Any) -> bytes:
    (page,) = picture.pages
    samples, metadata = page.samples(), page.metadata
    if page.model == "cmyk":
        image = Image.frombytes("CMYK", (samples.shape[1], samples.shape[0]), samples.tobytes())
    else:
        image = Image.fromarray(samples > 127 if page.bits == 1 else samples)
    given = {
        "icc_profile": metadata.icc,
        "exif": metadata.exif and PREFIX + metadata.exif.removeprefix(PREFIX),
        "xmp": metadata.xmp,
        "dpi": metadata.dpi,
        "comment": metadata.comment,
    }
    file = io.BytesIO()
    image.save(file, format, **{name: value for name, value in given.items() if value}, **options)
    return file.getvalue()
