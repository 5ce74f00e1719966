"""Kernels in files: pictures, .npy and text tables; and fields of them, as .npz."""

import io
import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..files import formats, npy, npz
from ..files.atomic import write_atomically
from ..files.errors import FileError, naming
from ..files.page import Metadata, Page, Picture, Volume, page_of
from ..files.tables import parse_table
from .cleaning import centred, without_camera_offset, without_ground
from .field import Field
from .sampling import on_grid, with_odd_sides
from .shapes import finished
from .specs import MAX_KERNEL_SAMPLES, MAX_KERNEL_SIDE

MAX_TABLE_BYTES = 64 * 2**20
UNRELATED = 64  # times the pixel size: models of optics are sampled up to 16 times as finely, and frames binned by 4
FIELD_KEY, MAX_FIELD_SIDE = "kernels", 64


def load(path: str | os.PathLike[str]) -> Tensor | Field:
    """Read a kernel from a picture, a stack, a .npy file or a text table, or a `Field` from a .npz file.

    Any clean-up is told in a warning.
    """
    file = read_kernel(Path(path))
    for note in file.notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return file.kernel


class KernelFile(NamedTuple):
    kernel: Tensor | Field
    notes: Sequence[str] = ()  # one for each clean-up
    format: str | None = None
    spacing: tuple[float, ...] | None = None  # along each axis, in the format's unit

    def for_picture(self, format: str, spacing: Sequence[float | None]) -> tuple[Tensor | Field, list[str]]:
        """On the picture's grid, where both files say what theirs is."""
        if self.spacing is None or isinstance(self.kernel, Field) or (format == "FITS") != (self.format == "FITS"):
            return self.kernel, []
        factors = [(theirs or ours) / ours for ours, theirs in zip(self.spacing, spacing, strict=True)]
        if not all(1 / UNRELATED < factor < UNRELATED for factor in factors):
            return self.kernel, [
                "its pixel size is so far from the kernel's that one is no calibration; neither counts"
            ]
        kernel, notes = on_grid(self.kernel.numpy(), factors, MAX_KERNEL_SIDE)
        return finished(torch.from_numpy(kernel)) if notes else self.kernel, notes


def read_kernel(path: Path, exact: bool = False) -> KernelFile:
    """Only pictures are cleaned up: numbers are taken as they are, but for the centre of an even size.

    With `exact`, nothing is cleaned up or resampled.
    """
    with naming(path):
        format, spacing = formats.by_content(path) or formats.by_suffix(path), None
        if npz.is_archive(path) and formats.by_content(path) is None:
            grid = _checked_field(npz.read(path, FIELD_KEY, _require_field_size))
            grid, moved = (grid, []) if exact else with_odd_sides(grid, axes=2)
            kernels = [finished(torch.from_numpy(one)) for row in grid for one in row]
            return KernelFile(Field(torch.stack(kernels).view(grid.shape)), moved)
        if format == "npy":
            shape = npy.shape_of(path)
            shape = shape if len(shape) <= 2 else tuple(side for side in shape if side != 1)
            _require_size(shape)
            kernel, notes = np.load(path, allow_pickle=False).reshape(shape), list[str]()
        elif format is not None:
            from ..files import pictures  # the codecs, which arrays can do without

            # A kernel may be a small mark on a large ground.
            picture = pictures.read(path, MAX_KERNEL_SAMPLES, "; crop it to the kernel")
            (kernel, notes), size = _from_pages(picture, exact), picture.pixel_size
            if picture.oversampling != 1 and not exact:
                factors = [1] * (kernel.ndim - 2) + [picture.oversampling] * 2
                kernel, binned = on_grid(with_odd_sides(_checked(kernel))[0], factors, MAX_KERNEL_SIDE)
                notes, size = notes + binned, size and size * picture.oversampling
            spacing = picture.volumes[0].voxel if picture.volumes else (size, size) if size else None
        elif path.stat().st_size > MAX_TABLE_BYTES:
            raise ValueError(f"a kernel table must be under {MAX_TABLE_BYTES >> 20} MiB")
        else:
            kernel, notes = parse_table(path.read_bytes(), MAX_KERNEL_SIDE)
        kernel = _checked(np.atleast_2d(kernel))
        kernel, moved = (kernel, []) if exact else with_odd_sides(kernel)
        return KernelFile(finished(torch.from_numpy(kernel)), notes + moved, format, None if exact else spacing)


def _require_field_size(shape: tuple[int, ...]) -> None:
    if len(shape) != 4 or 0 in shape:
        raise ValueError(f"a field must be (rows, columns, height, width), but its shape is {shape}")
    if max(shape[:2]) > MAX_FIELD_SIDE or max(shape) > MAX_KERNEL_SIDE or math.prod(shape) > MAX_KERNEL_SAMPLES:
        raise ValueError(
            f"the field is {'x'.join(map(str, shape))}, over the limit of {MAX_FIELD_SIDE} kernels a side, "
            f"each of {MAX_KERNEL_SIDE} a side, or of {MAX_KERNEL_SAMPLES:,} values in all"
        )


def _checked_field(grid: np.ndarray) -> np.ndarray:
    kernels = []
    for row, column in np.ndindex(grid.shape[:2]):
        try:
            kernels.append(_checked(grid[row, column]))
        except ValueError as error:
            raise ValueError(f"in row {row}, column {column} of the field, {error}") from None
    return np.reshape(kernels, grid.shape)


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


def _from_pages(picture: Picture, exact: bool) -> tuple[np.ndarray, list[str]]:
    if len(picture.pages) == 1:
        return _from_picture(picture.pages[0], exact)
    if picture.volumes is None or len(picture.volumes) != 1:
        raise ValueError("its pages must be the planes of one volume: one channel, at one time")
    kernel = np.stack([picture.pages[n].colour.mean(2, dtype=np.float64) for n in picture.volumes[0].pages])
    if exact or not np.isfinite(kernel).all():
        return kernel, []
    kernel, notes = without_camera_offset(kernel)
    return (kernel, notes) if notes or kernel.sum() <= 0 else centred(kernel)


def _from_picture(page: Page, exact: bool) -> tuple[np.ndarray, list[str]]:
    kernel, notes = page.colour.mean(2, dtype=np.float64), []
    if (page.colour != page.colour[..., :1]).any():
        notes.append("the kernel's colours are averaged")
    if page.alpha is not None and (page.alpha < page.white).any():
        kernel = (kernel if kernel[page.alpha > 0].any() else 1) * page.alpha.astype(np.float64)
        notes.append("the kernel is weighted by its alpha")

    if exact or not np.isfinite(kernel).all():
        return kernel, notes
    kernel, taken = without_ground(kernel, page.white)
    kernel, moved = centred(kernel) if kernel.sum() > 0 else (kernel, [])
    return kernel, notes + taken + moved


def holds_fields(path: Path) -> bool:
    return path.suffix.lower() == ".npz"


def write_kernel(path: Path, kernel: np.ndarray, overwrite: bool) -> None:
    """As .npy, a float TIFF, a 16-bit PNG, a field's .npz, or else a text table."""
    format = formats.by_suffix(path)
    if kernel.ndim == 3 and format not in ("npy", "TIFF"):
        raise FileError(path, "a kernel with several planes needs .npy or .tif")
    if holds_fields(path):
        with naming(path, "cannot be written: "):
            write_atomically(path, npz.encode({FIELD_KEY: kernel[(None,) * (4 - kernel.ndim)]}), overwrite)
        return
    if format is not None:
        samples = (kernel.clip(0) / kernel.max() * 65535).round().astype(np.uint16) if format == "PNG" else kernel
        pages = [page_of(plane, Metadata()) for plane in samples.reshape(-1, *kernel.shape[-2:])]
        from ..files import pictures

        pictures.write(path, Picture(pages, format, volumes=[Volume(list(range(len(pages))))]), format, overwrite)
        return
    text = io.BytesIO()
    np.savetxt(text, kernel, "%.9e", "," if path.suffix.lower() == ".csv" else " ")
    with naming(path, "cannot be written: "):
        write_atomically(path, text.getvalue(), overwrite)
