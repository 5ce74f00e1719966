"""NumPy's .npy, as (H, W) or (H, W, C), or as a volume (Z, Y, X) or (Z, Y, X, C)."""

import io
import math
from pathlib import Path
from typing import IO

import numpy as np

from .page import MAX_PAGES, Page, Picture, Volume, require_size

MAX_CHANNELS = 16


def shape_of(path: Path) -> tuple[int, ...]:
    """From the header alone."""
    with path.open("rb") as file:
        return header_shape(file, path.stat().st_size)


def header_shape(file: IO[bytes], size: int) -> tuple[int, ...]:
    old = np.lib.format.read_magic(file) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise ValueError(f"it holds {dtype}, not real numbers of up to 64 bits")
    if file.tell() + math.prod(shape) * dtype.itemsize > size:
        raise ValueError("the file is cut off")
    return shape


def read(path: Path, max_pixels: int, volume: bool = False) -> Picture:
    shape = shape_of(path)
    axes = 3 if volume and len(shape) > 2 else 2
    channels = math.prod(shape[axes:])
    if len(shape) - axes not in (0, 1) or min(shape) < 1 or channels > MAX_CHANNELS:
        raise ValueError(
            f"its shape is {shape}, not (H, W) or (H, W, C) with at most {MAX_CHANNELS} channels; "
            "a volume needs a --blur with several planes"
        )
    require_size(math.prod(shape[:axes]), channels, max_pixels)
    if axes == 3 and shape[0] > MAX_PAGES:
        raise ValueError(f"it has more planes than the limit of {MAX_PAGES:,}")
    array = np.load(path, allow_pickle=False)
    planes = array.astype(array.dtype.newbyteorder("="), copy=False).reshape(-1, *shape[axes - 2 : axes], channels)
    bits, model = int(array.dtype == bool), {1: "grey", 3: "rgb"}.get(channels, "bands")
    pages = [Page(plane * np.uint8(255) if bits else plane, model, bits=bits) for plane in planes]
    volumes = [Volume(list(range(len(pages))))] if axes == 3 else None
    return Picture(pages, "npy", keeps_axis=len(shape) > axes, volumes=volumes)


def encode(picture: Picture) -> bytes:
    planes = [page.colour if picture.keeps_axis else page.samples() for page in picture.pages]
    samples, file = planes[0] if len(planes) == 1 else np.stack(planes), io.BytesIO()
    np.save(file, samples > 127 if picture.pages[0].bits == 1 else samples)
    return file.getvalue()
