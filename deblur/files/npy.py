"""NumPy's .npy, as (H, W) or (H, W, C)."""

import io
from pathlib import Path

import numpy as np

from .page import Page, Picture, require_size

MAX_CHANNELS = 16


def mapped(path: Path) -> np.ndarray:
    """The array, of which only the header has been read so far."""
    array: np.ndarray = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"it holds {array.dtype}, not real numbers")
    return array


def read(path: Path, max_pixels: int) -> Picture:
    array = mapped(path)
    if array.ndim not in (2, 3) or array.size == 0 or (array.ndim == 3 and array.shape[2] > MAX_CHANNELS):
        raise ValueError(f"its shape is {array.shape}, not (H, W) or (H, W, C) with at most {MAX_CHANNELS} channels")
    require_size(array.shape[0] * array.shape[1], max_pixels)
    colour = np.array(array, array.dtype.newbyteorder("=")).reshape(*array.shape[:2], -1)
    bits = int(colour.dtype == bool)
    page = Page(
        colour * np.uint8(255) if bits else colour, {1: "grey", 3: "rgb"}.get(colour.shape[2], "bands"), bits=bits
    )
    return Picture([page], "npy", keeps_axis=array.ndim == 3)


def encode(picture: Picture) -> bytes:
    (page,) = picture.pages
    samples, file = page.colour if picture.keeps_axis else page.samples(), io.BytesIO()
    np.save(file, samples > 127 if page.bits == 1 else samples)
    return file.getvalue()
