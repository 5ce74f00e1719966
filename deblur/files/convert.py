"""Fitting a picture into a format that cannot hold all of it, and saying what gave way."""

from dataclasses import replace
from typing import Any

import numpy as np

from .formats import FORMATS
from .page import Page, Picture

METADATA = {
    "icc": "ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "resolution",
    "gamma": "gamma",
    "comment": "comment",
}


def fitted(picture: Picture, format: str) -> tuple[Picture, list[str]]:
    holds, notes = FORMATS[format].holds, list[str]()
    if len(picture.pages) > 1 and "pages" not in holds:
        raise ValueError(f"{format} cannot hold {len(picture.pages)} pages; write TIFF")

    def lose(what: str) -> None:
        notes.append(f"{format} cannot hold {what}")

    pages = []
    for page in picture.pages:
        if page.model == "bands" and "bands" not in holds:
            raise ValueError(
                f"{format} cannot hold {page.colour.shape[2]} channels that are not colours; write TIFF or .npy"
            )
        if "any-type" not in holds and (page.colour.dtype != np.uint8 or page.bits > 8):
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
        dropped: dict[str, Any] = {
            name: None for name in METADATA if getattr(page.metadata, name) and name not in holds
        }
        lost = [f"the {METADATA[name]}" for name in dropped]
        if format != picture.format and (native := getattr(page.metadata.native, "lost_elsewhere", None)):
            lost.append(native)
        if lost:
            lose(", ".join(lost))
        pages.append(replace(page, metadata=replace(page.metadata, **dropped)))
    if format in ("JPEG", "HEIC") and not picture.lossy:
        notes.append(f"{format} is lossy")
    return replace(picture, pages=pages), list(dict.fromkeys(notes))


def _holds_few_bits(page: Page, source: str, format: str) -> bool:
    holds, plain_grey = FORMATS[format].holds, page.model == "grey" and page.alpha is None
    return format == source or (
        plain_grey and ("few-bits" in holds and page.bits in (1, 2, 4) or "1-bit" in holds and page.bits == 1)
    )


def agreed_white(page: Page) -> float | None:
    """Floats far outside 0 to 1, and wide or signed integers, have none."""
    if page.colour.dtype in (np.uint8, np.uint16):
        return page.white
    return 1 if page.colour.min() > -0.5 and page.colour.max() < 1.5 else None


def display_range(page: Page) -> tuple[float, float]:
    if white := agreed_white(page):
        return 0, white
    low, high = float(page.colour.min()), float(page.colour.max())
    return low, high if high > low else low + 1


def displayed(page: Page, like: Page | None = None) -> np.ndarray:
    """Grey (H, W) or RGB (H, W, 3) from 0 to 1, as a viewer shows it, on the scale of `like` if given."""
    page = _rescaled(page, np.uint16, *display_range(like or page))
    page = replace(page, colour=_rgb_of_cmyk(page), model="rgb") if page.model == "cmyk" else page
    colour = (page.colour if page.alpha is None else _on_white(page)).astype(np.float32) / 65535
    return colour if page.model == "rgb" else colour.mean(2)


def _rescaled(page: Page, dtype: type[np.unsignedinteger[Any]], low: float, high: float) -> Page:
    def scaled(values: np.ndarray, low: float, high: float) -> np.ndarray:
        return (
            (((values.astype(np.float32) - low) / (high - low)).clip(0, 1) * np.iinfo(dtype).max).round().astype(dtype)
        )

    alpha = None if page.alpha is None else scaled(page.alpha, 0, page.white)
    return replace(page, colour=scaled(page.colour, low, high), alpha=alpha, bits=0)


def _rgb_of_cmyk(page: Page) -> np.ndarray:
    paper = 1 - page.colour / np.float32(page.white)
    return (paper[..., :3] * paper[..., 3:] * page.white).round().astype(page.colour.dtype)


def _on_white(page: Page) -> np.ndarray:
    assert page.alpha is not None
    cover, paper = page.alpha[..., None] / np.float32(page.white), 0 if page.model == "cmyk" else page.white
    return (page.colour * cover + paper * (1 - cover)).round().astype(page.colour.dtype)
