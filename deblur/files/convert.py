"""Fitting a picture into a format that cannot hold all of it, and saying what gave way."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from . import avif, xmp
from .errors import from_extra
from .exif import Exif, adobe_rgb_profile
from .formats import FORMATS
from .page import Page, Picture

METADATA = {
    "icc": "ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "resolution",
    "gamma": "gamma",
    "comment": "comment",
    "cicp": "colour primaries and transfer curve",
    "no_data": "no-data value",
}
JPEG_SEGMENT = 65_500  # bytes
LONGEST_SIDES = {"JPEG": 65_500, "WebP": 16_383, "AVIF": 65_536}
EXTRAS = {"HEIC": ("heic", "pillow_heif"), "FITS": ("fits", "astropy.io.fits")}
THUMBNAIL = 160  # pixels


def require_room(picture: Picture, format: str) -> None:
    """What can be told before the picture is restored."""
    holds, (height, width) = FORMATS[format].holds, picture.pages[0].colour.shape[:2]
    one_volume = picture.volumes is not None and len(picture.volumes) == 1 and "volume" in holds
    if len(picture.pages) > 1 and "pages" not in holds and not one_volume and format != picture.format:
        raise ValueError(f"{format} cannot hold {len(picture.pages)} pages; write TIFF")
    for page in picture.pages:
        if page.model == "bands" and "bands" not in holds:
            raise ValueError(
                f"{format} cannot hold {page.colour.shape[2]} channels that are not colours; write TIFF or .npy"
            )
    if max(height, width) > LONGEST_SIDES.get(format, math.inf):
        raise ValueError(f"{format} cannot hold more than {LONGEST_SIDES[format]:,} pixels a side; write PNG or TIFF")
    if format in EXTRAS:
        from_extra(*EXTRAS[format])


def fitted(picture: Picture, format: str) -> tuple[Picture, list[str]]:
    require_room(picture, format)
    holds, notes = FORMATS[format].holds, list[str]()
    if format == "AVIF" and avif.needs_imagecodecs(picture):
        holds -= {"icc", "exif", "xmp"}

    def lose(what: str) -> None:
        notes.append(f"{format} cannot hold {what}")

    pages = []
    for page in picture.pages:
        if format != "TIFF":
            page = _positive(page)
            if page.mask is not None and format != picture.format:
                lose("the mask")
        deep = format == picture.format and page.bits > 8
        if "any-type" not in holds and not deep and (page.colour.dtype != np.uint8 or page.bits > 8):
            if page.is_data() is not None:
                lose("NaN or missing samples: they are written as black")
            dtype = np.uint16 if "16-bit" in holds else np.uint8
            if page.colour.dtype != dtype or page.bits:
                low, high = display_range(page)
                kind = f"{page.bits}-bit" if page.bits else page.colour.dtype.name
                lose(f"{kind} samples: {low:g} to {high:g} is scaled to {dtype.__name__}")
                page = _rescaled(page, dtype, low, high)
            elif format == "HEIC" and picture.format != "HEIC":
                lose("16 bits: 10 are written")
        if 0 < page.bits < 8 and not _holds_few_bits(page, picture.format, format):
            lose(f"{page.bits}-bit samples: 8 bits are written")
            page = replace(page, bits=0)
        if page.model == "cmyk" and "cmyk" not in holds:
            lose("CMYK: it is converted to RGB, without its colour profile")
            page = replace(page, colour=_rgb_of_cmyk(page), model="rgb", metadata=replace(page.metadata, icc=None))
        if page.alpha is not None and "alpha" not in holds:
            lose("transparency: the picture is laid on white")
            page = replace(page, colour=_on_white(page), alpha=None)
        page = _with_new_thumbnail(page)
        needs_profile = format != picture.format and page.model == "rgb" and page.metadata.icc is None
        if needs_profile and Exif(page.metadata.exif).says_adobe_rgb:  # which only a JPEG's readers look for
            page = replace(page, metadata=replace(page.metadata, icc=adobe_rgb_profile()))
        if format == "JPEG" and page.metadata.xmp and len(page.metadata.xmp) > JPEG_SEGMENT:
            page = replace(page, metadata=replace(page.metadata, xmp=xmp.without_padding(page.metadata.xmp)))
        dropped: dict[str, Any] = {name: None for name in METADATA if not _fits(page, name, format, holds)}
        lost = [f"the {METADATA[name]}" for name in dropped]
        if format != picture.format and (native := getattr(page.metadata.native, "lost_elsewhere", None)):
            lost.append(native)
        if lost:
            lose(", ".join(lost))
        pages.append(replace(page, metadata=replace(page.metadata, **dropped)))
    if format in ("JPEG", "HEIC", "AVIF") and not picture.lossy:
        notes.append(f"{format} is lossy")
    return replace(picture, pages=pages), list(dict.fromkeys(notes))


def _fits(page: Page, name: str, format: str, holds: frozenset[str]) -> bool:
    value = getattr(page.metadata, name)
    too_long = format == "JPEG" and name != "icc" and isinstance(value, bytes) and len(value) > JPEG_SEGMENT
    return value is None or (name in holds and not too_long)


def _with_new_thumbnail(page: Page) -> Page:
    """EXIF's thumbnail would show the picture as it was: blurred, and perhaps on its side."""
    if not (exif := Exif(page.metadata.exif)).has_thumbnail:
        return page
    step = max(1, max(page.colour.shape[:2]) // (4 * THUMBNAIL))
    sample = replace(page, colour=page.colour[::step, ::step], alpha=None, mask=None)
    small = Image.fromarray((255 * displayed(sample)).round().astype(np.uint8))
    small.thumbnail((THUMBNAIL, THUMBNAIL))
    return replace(page, metadata=replace(page.metadata, exif=exif.with_thumbnail(small)))


def _positive(page: Page) -> Page:
    if not page.negative:
        return page
    mirrored, valid = (sum(display_range(page)) - page.colour).astype(page.colour.dtype), page.is_data()
    return replace(page, colour=mirrored if valid is None else np.where(valid, mirrored, page.colour), negative=False)


def _extremes(page: Page) -> tuple[float, float]:
    valid = page.is_data()
    values = page.colour if valid is None else page.colour[np.broadcast_to(valid, page.colour.shape)]
    return (float(values.min()), float(values.max())) if values.size else (0, 1)


def _holds_few_bits(page: Page, source: str, format: str) -> bool:
    holds, plain_grey = FORMATS[format].holds, page.model == "grey" and page.alpha is None
    return format == source or (
        plain_grey and ("few-bits" in holds and page.bits in (1, 2, 4) or "1-bit" in holds and page.bits == 1)
    )


def agreed_white(page: Page) -> float | None:
    """Floats far outside 0 to 1, and wide or signed integers, have none."""
    if page.colour.dtype in (np.uint8, np.uint16):
        return page.white
    low, high = _extremes(page)
    return 1 if low > -0.5 and high < 1.5 else None


def display_range(page: Page) -> tuple[float, float]:
    if white := agreed_white(page):
        return 0, white
    low, high = _extremes(page)
    return low, high if high > low else low + 1


def displayed(page: Page, like: Page | None = None) -> np.ndarray:
    """Grey (H, W) or RGB (H, W, 3) from 0 to 1, as a viewer shows it, on the scale of `like` if given."""
    page = _rescaled(_positive(page), np.uint16, *display_range(like or page))
    page = replace(page, colour=_rgb_of_cmyk(page), model="rgb") if page.model == "cmyk" else page
    colour = (page.colour if page.alpha is None else _on_white(page)).astype(np.float32) / 65535
    return colour if page.model == "rgb" else colour.mean(2)


def _rescaled(page: Page, dtype: type[np.unsignedinteger[Any]], low: float, high: float) -> Page:
    def scaled(values: np.ndarray, low: float, high: float) -> np.ndarray:
        return (
            (((values.astype(np.float32) - low) / (high - low)).clip(0, 1) * np.iinfo(dtype).max).round().astype(dtype)
        )

    alpha = None if page.alpha is None else scaled(page.alpha, 0, page.white)
    colour = page.colour if (valid := page.is_data()) is None else np.where(valid, page.colour, low)
    return replace(page, colour=scaled(colour, low, high), alpha=alpha, bits=0)


def _rgb_of_cmyk(page: Page) -> np.ndarray:
    paper = 1 - page.colour / np.float32(page.white)
    return (paper[..., :3] * paper[..., 3:] * page.white).round().astype(page.colour.dtype)


def _on_white(page: Page) -> np.ndarray:
    assert page.alpha is not None
    cover, paper = page.alpha[..., None] / np.float32(page.white), 0 if page.model == "cmyk" else page.white
    return (page.colour * cover + paper * (1 - cover)).round().astype(page.colour.dtype)
