"""A picture file in memory, whatever its format."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from . import xmp
from .errors import TooLarge
from .exif import Exif

MAX_PAGES = 10_000
# H.273's transfer curves that are near a power law. None is near sRGB's.
GAMMAS = dict.fromkeys((1, 2, 4, 6, 7, 11, 12, 13, 14, 15)) | {5: 1 / 2.8, 8: 1.0, 17: 1 / 2.6}


@dataclass(frozen=True)
class Metadata:
    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    gamma: float | None = None  # as in PNG: the stored value is light to this power
    comment: bytes | None = None
    cicp: tuple[int, int] | None = None  # primaries and transfer as in ITU-T H.273, unless they are those of sRGB
    no_data: float | None = None  # the value that marks a sample as missing
    saturation: float | None = None  # the level from which the sensor clips
    native: Any = None  # what only the format that it came from can hold

    @property
    def tone_gamma(self) -> float | None:
        """None where sRGB's curve applies, for which writers give 1/2.2. PNG ranks the code points above its gamma."""
        if self.cicp:
            return GAMMAS.get(self.cicp[1])
        return self.gamma if self.gamma and abs(self.gamma - 1 / 2.2) > 1e-3 else None

    @property
    def unknown_curve(self) -> str | None:
        """The name of a transfer curve that is no power law, as those of HDR."""
        if not self.cicp or self.cicp[1] in GAMMAS:
            return None
        return {16: "PQ", 18: "HLG"}.get(self.cicp[1], f"number {self.cicp[1]} of H.273")


@dataclass(frozen=True)
class Page:
    """Upright pixels in which larger is brighter (for CMYK, more ink)."""

    colour: np.ndarray  # (H, W, C)
    model: str  # "grey", "rgb", "cmyk" or "bands"
    alpha: np.ndarray | None = None  # (H, W), on the scale of `colour`, and not multiplied into it
    bits: int = 0  # per sample, where fewer than the type holds; under 8, the pixels are still scaled to 255
    metadata: Metadata = field(default_factory=Metadata)
    mask: np.ndarray | None = None  # (H, W), false where the file says that a pixel is no data
    negative: bool = False  # larger is darker, in a type that has no white to count down from

    @property
    def white(self) -> float:
        """The full scale: 1 for floats. Wide integers mostly hold narrower ones, whose scale then counts."""
        dtype = self.colour.dtype
        if dtype.kind == "f":
            return 1.0
        scales = (255, 65535) if dtype.itemsize > 2 else ()
        fitting = (scale for scale in scales if self.colour.max() <= scale)
        return float(2**self.bits - 1 if self.bits > 8 else next(fitting, np.iinfo(dtype).max))

    def is_data(self) -> np.ndarray | None:
        """(H, W, 1 or C): false for NaN, for the no-data value and under the file's mask. None where all is data."""
        valid = None if self.mask is None else self.mask[..., None]
        if self.colour.dtype.kind == "f" and not np.isfinite([self.colour.min(), self.colour.max()]).all():
            valid = np.isfinite(self.colour) & (valid is None or valid)
        if self.metadata.no_data is not None:
            valid = (self.colour != self.metadata.no_data) & (valid is None or valid)
        return None if valid is None or valid.all() else valid

    def samples(self) -> np.ndarray:
        """Colour and alpha together, with no third axis for plain grey."""
        samples = self.colour if self.alpha is None else np.dstack([self.colour, self.alpha])
        samples = samples[..., 0] if samples.shape[2] == 1 else samples
        # NumPy calls an axis of length one contiguous whatever its stride, but the codecs do not.
        return samples.copy() if 1 in samples.shape else np.ascontiguousarray(samples)


class Volume(NamedTuple):
    """One channel at one time. Lengths are in micrometres."""

    pages: list[int]  # by depth
    voxel: tuple[float, float, float] | None = None  # z, y and x
    wavelength: float | None = None  # of the emission


@dataclass(frozen=True)
class Picture:
    pages: list[Page]
    format: str
    lossy: bool = False
    turned: bool = False  # to be upright
    keeps_axis: bool = False  # an array of shape (H, W, 1)
    notes: tuple[str, ...] = ()  # what a result cannot keep
    volumes: list[Volume] | None = None  # None where they cannot be told
    previews: frozenset[int] = frozenset()  # pages that are no data
    pixel_size: float | None = None  # in the format's own unit
    oversampling: float = 1  # of a model of the optics
    chroma: int | None = None  # 420, 422 or 444, where that decides which devices can decode it
    history: tuple[str, ...] = ()  # what was done to it, for formats that record that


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


def unmultiplied(page: Page) -> Page:
    """From colours that were multiplied by their alpha."""
    return page if page.alpha is None else scaled(page, page.white / np.where(page.alpha > 0, page.alpha, page.white))


def scaled(page: Page, factor: np.ndarray) -> Page:
    colour = page.colour * factor[..., None]
    colour = colour if page.colour.dtype.kind == "f" else colour.round().clip(None, page.white)
    return replace(page, colour=colour.astype(page.colour.dtype))


def require_size(pixels: int, channels: int, max_pixels: int) -> None:
    """Up to five channels (CMYK and alpha) count as one pixel."""
    if (count := pixels * -(-channels // 5)) > max_pixels:
        raise TooLarge(f"it has {count:,} pixels, over the limit of {max_pixels:,}")


def unusual_colour(primaries: int, transfer: int) -> tuple[int, int] | None:
    """None for the code points that viewers show as sRGB."""
    return None if primaries in (1, 2) and transfer in (1, 2, 6, 13) else (primaries, transfer)


def turned(pixels: np.ndarray, orientation: int) -> np.ndarray:
    pixels = pixels.swapaxes(0, 1) if orientation > 4 else pixels
    return pixels[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def upright(page: Page, orientation: int) -> Page:
    """The page as a viewer shows it, with metadata that no longer asks for a turn."""
    if orientation == 1:
        return page
    old, size = page.metadata, (page.colour.shape[1], page.colour.shape[0])
    metadata = replace(
        old,
        exif=old.exif and Exif(old.exif).upright(orientation, size),
        xmp=old.xmp and xmp.upright(old.xmp, orientation, size),
        dpi=(old.dpi[1], old.dpi[0]) if old.dpi and orientation > 4 else old.dpi,
    )
    alpha, mask = (None if plane is None else turned(plane, orientation) for plane in (page.alpha, page.mask))
    return replace(page, colour=turned(page.colour, orientation), alpha=alpha, mask=mask, metadata=metadata)
