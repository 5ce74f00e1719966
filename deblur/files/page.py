"""A picture file in memory, whatever its format."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from PIL import ExifTags, Image

MAX_PAGES = 10_000


@dataclass(frozen=True)
class Metadata:
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    gamma: float | None = None  # as in PNG: the stored value is light to this power
    comment: bytes | None = None
    native: Any = None  # what only the format that it came from can hold


@dataclass(frozen=True)
class Page:
    """Upright pixels in which larger is brighter (for CMYK, more ink)."""

    colour: np.ndarray  # (H, W, C)
    model: str  # "grey", "rgb", "cmyk" or "bands"
    alpha: np.ndarray | None = None  # (H, W), on the scale of `colour`, and not multiplied into it
    bits: int = 0  # per sample, where fewer than the type holds; under 8, the pixels are still scaled to 255
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def white(self) -> float:
        """The full scale: 1 for floats."""
        if self.colour.dtype.kind == "f":
            return 1.0
        return float(2**self.bits - 1 if self.bits > 8 else np.iinfo(self.colour.dtype).max)

    def samples(self) -> np.ndarray:
        """Colour and alpha together, with no third axis for plain grey."""
        samples = self.colour if self.alpha is None else np.dstack([self.colour, self.alpha])
        samples = samples[..., 0] if samples.shape[2] == 1 else samples
        # NumPy calls an axis of length one contiguous whatever its stride, but the codecs do not.
        return samples.copy() if 1 in samples.shape else np.ascontiguousarray(samples)


@dataclass(frozen=True)
class Picture:
    pages: list[Page]
    format: str
    lossy: bool = False
    turned: bool = False  # to be upright
    keeps_axis: bool = False  # an array of shape (H, W, 1)
    notes: tuple[str, ...] = ()  # what a result cannot keep


def page_of(samples: np.ndarray, metadata: Metadata, bits: int = 0) -> Page:
    """From grey or RGB samples, with or without alpha."""
    samples = samples.reshape(*samples.shape[:2], -1)
    channels = 1 if samples.shape[2] < 3 else 3
    alpha = samples[..., channels] if samples.shape[2] > channels else None
    return Page(samples[..., :channels], "grey" if channels == 1 else "rgb", alpha, bits, metadata)


def from_palette(page: Page) -> tuple[Page, str]:
    """A page whose colours were looked up in a palette, and the note that says so."""
    grey = page.metadata.icc is None and bool((page.colour == page.colour[..., :1]).all())
    page = replace(page, colour=page.colour[..., :1], model="grey") if grey else page
    return page, f"the palette is expanded to {'grey' if grey else 'RGB'}, since sharpening makes new colours"


def require_size(pixels: int, max_pixels: int) -> None:
    if pixels > max_pixels:
        raise ValueError(f"it has {pixels:,} pixels, over the limit of {max_pixels:,}; --max-pixels raises that")


def parsed_exif(exif: bytes | None) -> Image.Exif:
    parsed = Image.Exif()
    if exif:
        parsed.load(exif)
    return parsed


def orientation_of(metadata: Metadata) -> int:
    """EXIF's orientation, from 1 (upright) to 8. Like viewers, this takes a broken one as upright."""
    try:
        orientation = parsed_exif(metadata.exif).get(ExifTags.Base.Orientation)
    except (SyntaxError, ValueError, OSError):
        return 1
    return int(orientation) if orientation in range(1, 9) and orientation is not None else 1


def turned(pixels: np.ndarray, orientation: int) -> np.ndarray:
    pixels = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    return pixels[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def upright(page: Page, orientation: int) -> Page:
    """The page as a viewer shows it, with metadata that no longer asks for a turn."""
    if orientation == 1:
        return page
    old = page.metadata
    metadata = replace(
        old,
        exif=without_turn(old.exif, transposed=orientation > 4),
        xmp=old.xmp and upright_xmp(old.xmp),
        dpi=(old.dpi[1], old.dpi[0]) if old.dpi and orientation > 4 else old.dpi,
    )
    alpha = None if page.alpha is None else turned(page.alpha, orientation)
    return replace(page, colour=turned(page.colour, orientation), alpha=alpha, metadata=metadata)


def without_turn(data: bytes | None, transposed: bool = False) -> bytes | None:
    exif = parsed_exif(data)
    if exif.get(ExifTags.Base.Orientation, 1) == 1:
        return data
    exif[ExifTags.Base.Orientation] = 1
    if transposed:
        _swap(exif, ExifTags.Base.XResolution, ExifTags.Base.YResolution)
        _swap(exif.get_ifd(ExifTags.IFD.Exif), ExifTags.Base.ExifImageWidth, ExifTags.Base.ExifImageHeight)
    return exif.tobytes()


def upright_xmp(xmp: bytes) -> bytes:
    return re.sub(rb"(tiff:Orientation(?:=[\"']|>))\d", rb"\g<1>1", xmp)


def _swap(tags: Any, first: int, second: int) -> None:
    if first in tags and second in tags:
        tags[first], tags[second] = tags[second], tags[first]
