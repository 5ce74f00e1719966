"""Kernels in files: pictures, .npy and text tables."""

import io
import os
import warnings
from pathlib import Path

import numpy as np

from ..kernels.specs import MAX_KERNEL_SIDE
from . import formats, npy, pictures
from .atomic import write_atomically
from .errors import naming
from .page import Metadata, Page, Picture, page_of
from .tables import parse_table

MAX_PICTURE_PIXELS = 4096**2  # a kernel may be a small mark on a large ground
MAX_TABLE_BYTES = 64 * 2**20


def load_kernel(path: str | os.PathLike[str]) -> np.ndarray:
    kernel, notes = read_kernel(Path(path))
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)
    return kernel


def read_kernel(path: Path) -> tuple[np.ndarray, list[str]]:
    """The kernel, and a note for each clean-up. Only pictures are cleaned up: numbers are taken as they are."""
    with naming(path):
        format = formats.by_content(path) or formats.by_suffix(path)
        if format == "npy":
            kernel, notes = npy.mapped(path), list[str]()
            if kernel.ndim > 2 and (kernel := kernel.squeeze()).ndim != 2:
                raise ValueError(f"a kernel must have two axes, but its shape is {kernel.shape}")
        elif format is not None:
            page, *others = pictures.read(path, MAX_PICTURE_PIXELS).pages
            if others:
                raise ValueError("a kernel must have one page")
            kernel, notes = _from_picture(page)
        elif path.stat().st_size > MAX_TABLE_BYTES:
            raise ValueError(f"a kernel table must be under {MAX_TABLE_BYTES >> 20} MiB")
        else:
            kernel, notes = parse_table(path.read_bytes())
        return _checked(np.atleast_2d(kernel)), notes


def _checked(kernel: np.ndarray) -> np.ndarray:
    if max(kernel.shape) > MAX_KERNEL_SIDE:
        raise ValueError(
            f"the kernel is {kernel.shape[0]}x{kernel.shape[1]}, over the limit of {MAX_KERNEL_SIDE} a side"
        )
    kernel = np.array(kernel, np.float64)
    if not np.isfinite(kernel).all():
        raise ValueError("the kernel holds NaN or infinite values")
    if not kernel.any():
        raise ValueError("the kernel is all zero")
    if kernel.sum() <= 1e-5 * abs(kernel).sum():
        raise ValueError("the kernel sums to zero or less, so it is not a blur")
    return kernel


def _from_picture(page: Page) -> tuple[np.ndarray, list[str]]:
    kernel, notes = page.colour.mean(2, dtype=np.float64), []
    if (page.colour != page.colour[..., :1]).any():
        notes.append("the kernel's colours are averaged")
    if page.alpha is not None and (page.alpha < page.white).any():
        kernel = (kernel if kernel[page.alpha > 0].any() else 1) * page.alpha.astype(np.float64)
        notes.append("the kernel is weighted by its alpha")

    rim = np.concatenate([kernel[0], kernel[-1], kernel[:, 0], kernel[:, -1]])
    ground, span = np.median(rim), np.ptp(kernel)
    grain = 1.5 * np.median(abs(rim - ground))
    level = abs(kernel - ground) <= max(3 * grain, 0.002 * span)
    # A kernel that fills its picture, such as a cut-off Gaussian, has no ground.
    if (
        ground
        and span
        and min(kernel.shape) > 4
        and grain < 0.03 * span
        and level.mean() > 0.4
        and (abs(rim - ground) <= 0.1 * span).mean() > 0.8
    ):
        dark = ground - kernel.min() > kernel.max() - ground
        kernel = (ground - kernel if dark else kernel - ground) * (abs(kernel - ground) > 4 * grain)
        kernel = kernel.clip(0)
        notes.append(
            f"a ground of {ground / page.white:.3g} is taken off the kernel"
            + (", which is dark on light" if dark else "")
        )
    return _centred(kernel, notes) if np.isfinite(kernel).all() and kernel.sum() > 0 else kernel, notes


def _centred(kernel: np.ndarray, notes: list[str]) -> np.ndarray:
    middle = (np.array(kernel.shape) - 1) / 2
    centre = np.array([np.average(np.arange(kernel.shape[axis]), weights=kernel.sum(1 - axis)) for axis in (0, 1)])
    if abs(centre - middle).max() > 1:
        down, right = np.round(middle - centre).astype(int)
        notes.append(f"the kernel is centred, by {right:+d} px in x and {down:+d} px in y")
    elif max(kernel.shape) <= 128:
        return kernel
    anchor = np.round(centre).astype(int) if abs(centre - middle).max() > 1 else middle.astype(int)
    places = np.argwhere(kernel) - anchor
    reach = abs(places).max(0)
    centred = np.zeros(2 * reach + 1)
    centred[tuple((places + reach).T)] = kernel[kernel != 0]
    return centred


def write_kernel(path: Path, kernel: np.ndarray, overwrite: bool) -> None:
    """As .npy, a float TIFF, a 16-bit PNG, or else a text table."""
    format = formats.by_suffix(path)
    if format is not None:
        samples = (kernel.clip(0) / kernel.max() * 65535).round().astype(np.uint16) if format == "PNG" else kernel
        pictures.write(path, Picture([page_of(samples, Metadata())], format), format, overwrite)
        return
    text = io.BytesIO()
    np.savetxt(text, kernel, "%.9e", "," if path.suffix.lower() == ".csv" else " ")
    with naming(path, "cannot be written: "):
        write_atomically(path, text.getvalue(), overwrite)
