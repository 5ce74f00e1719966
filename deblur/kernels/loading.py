"""Kernels in files: pictures, .npy and text tables."""

import io
import math
import os
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..files import formats, npy, pictures
from ..files.atomic import write_atomically
from ..files.errors import FileError, naming
from ..files.page import Metadata, Page, Picture, Stack, page_of
from ..files.tables import parse_table
from .cleaning import centred, without_camera_offset, without_ground
from .shapes import unit_sum
from .specs import MAX_KERNEL_SAMPLES, MAX_KERNEL_SIDE

MAX_TABLE_BYTES = 64 * 2**20


def load(path: str | os.PathLike[str]) -> Tensor:
    """Read a kernel from a picture, a stack, a .npy file or a text table. Any clean-up is told in a warning."""
    kernel, notes = read_kernel(Path(path))
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return kernel


def read_kernel(path: Path) -> tuple[Tensor, list[str]]:
    """The kernel, and a note for each clean-up. Only pictures are cleaned up: numbers are taken as they are."""
    with naming(path):
        format = formats.by_content(path) or formats.by_suffix(path)
        if format == "npy":
            shape = npy.shape_of(path)
            shape = shape if len(shape) <= 2 else tuple(side for side in shape if side != 1)
            _require_size(shape)
            kernel, notes = np.load(path, allow_pickle=False).reshape(shape), list[str]()
        elif format is not None:
            # A kernel may be a small mark on a large ground.
            kernel, notes = _from_pages(pictures.read(path, MAX_KERNEL_SAMPLES, "; crop it to the kernel"))
        elif path.stat().st_size > MAX_TABLE_BYTES:
            raise ValueError(f"a kernel table must be under {MAX_TABLE_BYTES >> 20} MiB")
        else:
            kernel, notes = parse_table(path.read_bytes(), MAX_KERNEL_SIDE)
        return unit_sum(torch.from_numpy(_checked(np.atleast_2d(kernel)))), notes


def _require_size(shape: tuple[int, ...]) -> None:
    if len(shape) > 3:
        raise ValueError(f"a kernel must have two axes, or three for a volume, but its shape is {shape}")
    if max(shape, default=1) > MAX_KERNEL_SIDE or math.prod(shape) > MAX_KERNEL_SAMPLES:
        raise ValueError(
            f"the kernel is {'x'.join(map(str, shape))}, "
            f"over the limit of {MAX_KERNEL_SIDE} a side or {MAX_KERNEL_SAMPLES:,} in all"
        )


def _checked(kernel: np.ndarray) -> np.ndarray:
    _require_size(kernel.shape)
    kernel = np.array(kernel, np.float64)
    if not np.isfinite(kernel).all():
        raise ValueError("the kernel holds NaN or infinite values")
    if not kernel.any():
        raise ValueError("the kernel is all zero")
    if kernel.sum() <= 1e-5 * abs(kernel).sum():
        raise ValueError("the kernel sums to zero or less, so it is not a blur")
    return kernel


def _from_pages(picture: Picture) -> tuple[np.ndarray, list[str]]:
    if len(picture.pages) == 1:
        return _from_picture(picture.pages[0])
    if picture.stack is None or len(picture.stack.volumes) != 1:
        raise ValueError("its pages must be the planes of one volume: one channel, at one time")
    kernel = np.stack([picture.pages[n].colour.mean(2, dtype=np.float64) for n in picture.stack.volumes[0]])
    if not np.isfinite(kernel).all():
        return kernel, []
    kernel, notes = without_camera_offset(kernel)
    return (kernel, notes) if notes or kernel.sum() <= 0 else centred(kernel)


def _from_picture(page: Page) -> tuple[np.ndarray, list[str]]:
    kernel, notes = page.colour.mean(2, dtype=np.float64), []
    if (page.colour != page.colour[..., :1]).any():
        notes.append("the kernel's colours are averaged")
    if page.alpha is not None and (page.alpha < page.white).any():
        kernel = (kernel if kernel[page.alpha > 0].any() else 1) * page.alpha.astype(np.float64)
        notes.append("the kernel is weighted by its alpha")

    if not np.isfinite(kernel).all():
        return kernel, notes
    kernel, taken = without_ground(kernel, page.white)
    kernel, moved = centred(kernel) if kernel.sum() > 0 else (kernel, [])
    return kernel, notes + taken + moved


def write_kernel(path: Path, kernel: np.ndarray, overwrite: bool) -> None:
    """As .npy, a float TIFF, a 16-bit PNG, or else a text table."""
    format = formats.by_suffix(path)
    if kernel.ndim == 3 and format not in ("npy", "TIFF"):
        raise FileError(path, "a kernel with several planes needs .npy or .tif")
    if format is not None:
        samples = (kernel.clip(0) / kernel.max() * 65535).round().astype(np.uint16) if format == "PNG" else kernel
        pages = [page_of(plane, Metadata()) for plane in samples.reshape(-1, *kernel.shape[-2:])]
        pictures.write(path, Picture(pages, format, stack=Stack([list(range(len(pages)))])), format, overwrite)
        return
    text = io.BytesIO()
    np.savetxt(text, kernel, "%.9e", "," if path.suffix.lower() == ".csv" else " ")
    with naming(path, "cannot be written: "):
        write_atomically(path, text.getvalue(), overwrite)
