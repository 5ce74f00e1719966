"""FITS, through the optional astropy. Rows keep their stored order, as in astropy's arrays."""

import gzip
import io
import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .errors import from_extra
from .page import MAX_PAGES, Metadata, Page, Picture, Stack, require_size

# Cards about the old pixels' coding or range.
STALE = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX")


class Native(NamedTuple):
    content: bytes  # the whole file
    restored: dict[int, tuple[int, ...]]  # the shape of each HDU that the pages come from
    lost_elsewhere: str = "the FITS header and the other extensions"


def _library() -> Any:
    return from_extra("fits", "astropy.io.fits")


def read(path: Path, max_pixels: int) -> Picture:
    with warnings.catch_warnings(action="ignore"), _library().open(path, memmap=False) as hdus:
        images = {n: hdu for n, hdu in enumerate(hdus) if hdu.is_image and len(hdu.shape) > 1 and all(hdu.shape)}
        if not images:
            raise ValueError("it holds no image")
        # Errors, weights and flags lie beside the science image, and must not be sharpened.
        images = {n: hdu for n, hdu in images.items() if hdu.name == "SCI"} or dict([next(iter(images.items()))])
        shapes = {n: tuple(hdu.shape) for n, hdu in images.items()}
        require_size(sum(map(math.prod, shapes.values())), 1, max_pixels)
        if sum(math.prod(shape[:-2]) for shape in shapes.values()) > MAX_PAGES:
            raise ValueError(f"it has more planes than the limit of {MAX_PAGES:,}")
        try:
            # Sharpened stars outgrow the camera's integers.
            cubes = [
                hdu.data.astype(np.promote_types(hdu.data.dtype, np.float32).newbyteorder("="))
                for hdu in images.values()
            ]
        except (TypeError, ValueError):
            raise ValueError("the file is cut off") from None
        notes = ["its integers are written as floats"] * any(hdu.data.dtype.kind != "f" for hdu in images.values())
    metadata = Metadata(native=Native(_unzipped(path.read_bytes()), shapes))
    planes = [plane for cube in cubes for plane in cube.reshape(-1, *cube.shape[-2:], 1)]
    is_cube = len(cubes) == 1 and cubes[0].squeeze().ndim == 3
    stack = Stack([list(range(len(planes)))]) if is_cube else None
    return Picture(
        [Page(plane, "grey", metadata=metadata) for plane in planes], "FITS", notes=tuple(notes), stack=stack
    )


def encode(picture: Picture) -> bytes:
    fits, native, file = _library(), picture.pages[0].metadata.native, io.BytesIO()
    planes = [
        page.colour[..., 0] if page.colour.shape[2] == 1 else np.moveaxis(page.colour, 2, 0) for page in picture.pages
    ]
    with warnings.catch_warnings(action="ignore"):
        if isinstance(native, Native):
            hdus = fits.open(io.BytesIO(native.content), do_not_scale_image_data=True)
            for index, shape in native.restored.items():
                count = math.prod(shape[:-2])
                hdus[index], planes = _with_data(hdus[index], np.reshape(planes[:count], shape)), planes[count:]
        else:
            hdus = fits.HDUList([fits.PrimaryHDU(planes[0] if len(planes) == 1 else np.stack(planes))])
        for index in native.restored if isinstance(native, Native) else [0]:
            for line in picture.history:
                hdus[index].header.add_history(line.encode("unicode_escape").decode())
        summed = isinstance(native, Native) and any(key in native.content for key in (b"CHECKSUM=", b"DATASUM ="))
        hdus.writeto(file, output_verify="silentfix+ignore", checksum=summed)
    return file.getvalue()


def _unzipped(content: bytes) -> bytes:
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content


def _with_data(hdu: Any, data: np.ndarray) -> Any:
    header = hdu.header.copy()
    for key in STALE:
        header.remove(key, ignore_missing=True, remove_all=True)
    # Floats are compressed without loss only by gzip, unquantised.
    lossless = {"compression_type": "GZIP_2", "quantize_level": 0} if isinstance(hdu, _library().CompImageHDU) else {}
    return type(hdu)(data, header, **lossless)
