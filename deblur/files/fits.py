"""FITS, through the optional astropy. Rows keep their stored order, as in astropy's arrays."""

import gzip
import io
import math
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from . import fits_roles
from .errors import from_extra
from .page import MAX_PAGES, Metadata, Page, Picture, Volume, require_size

# Cards about the old pixels' coding or range.
STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX")
PIXEL_BYTES = 20  # of the other extensions count as one pixel, as five channels do
_FILTERS = threading.RLock()  # of warnings, which all threads share


class Native(NamedTuple):
    units: list[bytes]  # each HDU as it was stored
    restored: dict[int, tuple[Any, tuple[int, ...]]]  # each HDU that the pages come from: its header, and its shape
    compressed: frozenset[int]
    lost_elsewhere: str = "the FITS header and the other extensions"


def _library() -> Any:
    return from_extra("fits", "astropy.io.fits")


@contextmanager
def _quietly() -> Iterator[None]:
    """Without astropy's remarks on the cards that it mends. Other threads' warnings still show."""
    with _FILTERS:
        _library()  # its import adds filters of its own, which must stay
        remarks = from_extra("fits", "astropy.utils.exceptions").AstropyWarning
        with warnings.catch_warnings(action="ignore", category=remarks), np.errstate(all="ignore"):
            yield


def read(path: Path, max_pixels: int) -> Picture:
    with _quietly(), _library().open(path, memmap=False) as file:
        hdus, notes = _within_limit(file, max_pixels), list[str]()
        images = fits_roles.science(hdus, notes)
        require_size(sum(math.prod(hdu.shape) for hdu in images.values()), 1, max_pixels)
        if sum(math.prod(hdu.shape[:-2]) for hdu in images.values()) > MAX_PAGES:
            raise ValueError(f"it has more planes than the limit of {MAX_PAGES:,}")
        spans = [(one["hdrLoc"], one["datLoc"] + one["datSpan"]) for one in (hdu.fileinfo() for hdu in hdus)]
        native = Native(
            _stored(path, spans, skipped=set(images)),
            {n: (_mended(hdu.header), tuple(hdu.shape)) for n, hdu in images.items()},
            frozenset(n for n, hdu in images.items() if isinstance(hdu, _library().CompImageHDU)),
        )
        try:
            pages = [page for n in images for page in _pages(hdus, n, native, notes)]
        except (TypeError, BufferError):
            raise ValueError("the file is cut off") from None
        first = next(iter(images.values()))
        is_cube = len(images) == 1 and len(pages) > 1 and sum(side > 1 for side in first.shape) == 3
        pixel_size, oversampling = fits_roles.sampling(first.header)
    volumes = [Volume(list(range(len(pages))))] if is_cube else None
    return Picture(
        pages,
        "FITS",
        notes=tuple(dict.fromkeys(notes)),
        volumes=volumes,
        pixel_size=pixel_size,
        oversampling=oversampling,
    )


def _within_limit(file: Any, max_pixels: int) -> list[Any]:
    """All HDUs, from their headers alone."""
    hdus, size = [], 0
    for hdu in file:
        hdus.append(hdu)
        size += max(hdu.size, 4 * math.prod(hdu.shape) if hdu.is_image else 0)
        require_size(size // PIXEL_BYTES, 1, max_pixels)
        if len(hdus) > MAX_PAGES:
            raise ValueError(f"it has more extensions than the limit of {MAX_PAGES:,}")
    return hdus


def _stored(path: Path, spans: list[tuple[int, int]], skipped: set[int]) -> list[bytes]:
    with path.open("rb") as raw:
        is_zipped = raw.read(2) == b"\x1f\x8b"
    units = []
    with gzip.open(path) if is_zipped else path.open("rb") as file:
        for n, (start, stop) in enumerate(spans):
            file.seek(start)
            units.append(b"" if n in skipped else file.read(stop - start).ljust(stop - start, b"\0"))
    return units


def _pages(hdus: list[Any], number: int, native: Native, notes: list[str]) -> list[Page]:
    hdu = hdus[number]
    fits_roles.require_no_mosaic(hdu, hdus[0].header)
    try:
        stored = hdu.data
    except ValueError:
        raise ValueError("the file is cut off") from None
    notes += ["its integers are written as floats"] * (stored.dtype.kind != "f")
    # Sharpened stars outgrow the camera's integers.
    planes = stored.astype(np.promote_types(stored.dtype, np.float32).newbyteorder("=")).reshape(-1, *stored.shape[-2:])
    metadata = Metadata(native=native, saturation=fits_roles.saturation(hdu.header, hdus[0].header))
    good = fits_roles.good_pixels(hdus, number, notes)
    masks: Any = None if good is None else np.broadcast_to(good, stored.shape).reshape(planes.shape)
    if fits_roles.is_colour(hdu):
        return [Page(np.moveaxis(planes, 0, 2), "rgb", metadata=metadata, mask=None if masks is None else masks.all(0))]
    return [
        Page(plane[..., None], "grey", metadata=metadata, mask=None if masks is None else masks[n])
        for n, plane in enumerate(planes)
    ]


def _mended(header: Any) -> Any:
    """A copy that astropy will write. A card that it cannot mend is kept as a comment."""
    fits, cards = _library(), []
    for card in header.cards:
        try:
            card.verify("silentfix+exception")
            cards.append(fits.Card.fromstring(card.image))
        except (fits.VerifyError, ValueError):
            text = re.sub(r"[^ -~]", " ", card._image or card.keyword)
            try:
                (again := fits.Card.fromstring(text)).verify("silentfix+exception")
            except (fits.VerifyError, ValueError):
                again = fits.Card("COMMENT", text.rstrip())
            cards.append(again)
    return fits.Header([card for card in cards if card.keyword not in STALE])


def encode(picture: Picture) -> bytes:
    native = picture.pages[0].metadata.native
    planes = [plane for page in picture.pages for plane in np.moveaxis(page.colour, 2, 0)]
    if not isinstance(native, Native):
        channels = picture.pages[0].colour.shape[2]
        shape = (*[count for count in (len(picture.pages), channels) if count > 1], *planes[0].shape)
        header = _library().Header({"CTYPE3": "RGB"} if picture.pages[0].model == "rgb" else {})
        native = Native([b""], {0: (header, shape)}, frozenset())
    units = list(native.units)
    with _quietly():
        for number, (header, shape) in native.restored.items():
            count, header = math.prod(shape[:-2]), header.copy()
            for line in picture.history:
                header.add_history(line.encode("unicode_escape").decode())
            data, planes = np.reshape(planes[:count], shape), planes[count:]
            units[number] = _unit(header, data, number, number in native.compressed, len(units) > 1)
    return b"".join(units)


def _unit(header: Any, data: np.ndarray, number: int, compressed: bool, extended: bool) -> bytes:
    """One HDU's bytes. The others are not written anew, so nothing in them can be spoilt."""
    fits, file = _library(), io.BytesIO()
    if compressed:  # Floats are compressed without loss only by gzip, unquantised.
        hdus = [fits.PrimaryHDU(), fits.CompImageHDU(data, header, compression_type="GZIP_2", quantize_level=0)]
    else:
        hdus = [fits.PrimaryHDU(), fits.ImageHDU(data, header)] if number else [fits.PrimaryHDU(data, header)]
    if extended and not number:
        hdus[0].header.set("EXTEND", True, after=f"NAXIS{data.ndim}")
    summed = "CHECKSUM" in header or "DATASUM" in header
    fits.HDUList(hdus).writeto(file, output_verify="silentfix+ignore", checksum=summed)
    return file.getvalue()[2880 * (len(hdus) - 1) :]  # an empty primary HDU is one block
