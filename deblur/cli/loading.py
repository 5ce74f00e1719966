"""Reading a task's files: the picture, its kernel, its mask and its reference."""

import errno
import os
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np
from torch import Tensor

from .. import kernels
from ..accept import in_units_of
from ..choices import ESTIMATED
from ..files import pictures
from ..files.atomic import EXISTS, require_writable
from ..files.convert import agreed_white, require_room
from ..files.errors import naming
from ..files.page import Page, Picture, Volume
from ..kernels.field import Field
from ..kernels.loading import KernelFile, read_kernel
from ..kernels.specs import PAPER_BLUR, Spec
from ..tensors import arrays
from .arguments import Flags
from .parts import Part, may_be_light, tensor_of, valid_in
from .simulation import simulated
from .tasks import Task

Voxel = tuple[float, float, float]
RAISE_LIMIT = "; --max-pixels raises that"


@dataclass
class Loaded:
    task: Task
    picture: Picture
    parts: list[Part]
    encoded: bytes | None = None  # a lossy file's own bytes, for a result that needs no change


def given_kernel(flags: Flags) -> KernelFile | None:
    """What --blur names. None if it depends on the picture."""
    if isinstance(flags.blur, Path):
        return read_kernel(flags.blur, flags.exact)
    if isinstance(flags.blur, Spec):
        with naming(f"--blur {flags.blur}"):
            return None if _is_widefield(flags) else KernelFile(flags.blur.kernel())
    return None if flags.blur in ESTIMATED else KernelFile(kernels.box(1))


def load(task: Task, flags: Flags, given: KernelFile | None) -> Loaded:
    volume = _is_widefield(flags) or (given is not None and isinstance(given.kernel, Tensor) and given.kernel.ndim == 3)
    picture, encoded = _read(task.source, flags, volume)
    if not flags.check:
        _require_outputs(task, picture, flags.overwrite)
    pages = picture.pages
    references = _references(task.reference, pages, flags, volume) if task.reference else None
    masks = _masks(flags.mask, pages, flags, volume) if flags.mask else [None] * len(pages)
    with naming(task.source):
        if isinstance(flags.noise, float) and flags.noise >= 1 and pages[0].colour.dtype.kind != "f":
            raise ValueError(
                f"--noise is a share of white: for that many grey levels give {flags.noise / pages[0].white:.2g}"
            )
        groups = _volumes(picture) if volume else [Volume([n]) for n in range(len(pages)) if n not in picture.previews]
        has_stains, parts = len({group.wavelength for group in groups} - {None}) > 1, []

        film: list[object] | None = [] if len(groups) > 1 else None

        @cache
        def blur_for(voxel: Voxel | None, wavelength: float | None) -> tuple[Tensor | Field | None, list[str]]:
            if isinstance(flags.blur, Spec) and _is_widefield(flags):
                return _optics(flags.blur, voxel, wavelength)
            spacing = (voxel or (None,) * 3) if volume else (picture.pixel_size,) * 2
            return (None, []) if given is None else given.for_picture(picture.format, spacing)

        for numbers, voxel, wavelength in groups:
            voxel = flags.voxel or voxel if volume else None
            kernel, remarks = blur_for(voxel, wavelength if has_stains else None)
            own = [pages[n] for n in numbers]
            sharp = references and [references[n] for n in numbers]
            planes = [valid_in(pages[n], masks[n]) for n in numbers]
            valid = (
                None if all(plane.all() for plane in planes) else tensor_of(list(np.broadcast_arrays(*planes)), volume)
            )
            if flags.simulate:
                sharp, own = own, simulated(own, valid, PAPER_BLUR.kernel() if kernel is None else kernel, flags)
            values = tensor_of([page.colour for page in own], volume)
            parts.append(
                Part(
                    task,
                    numbers,
                    own,
                    sharp or None,
                    values,
                    valid,
                    kernel,
                    voxel,
                    own,
                    film=film,
                    notes=[*(f"{flags.blur}: {note}" for note in (given.notes if given else ())), *remarks]
                    + _notes(own[0], values, flags),
                )
            )
        if (
            flags.blur != "none"
            and all(part.valid is not None and not part.valid.any() for part in parts)
            and pages[0].alpha is None
        ):
            raise ValueError(
                "the mask leaves no data" if flags.mask else "the picture holds NaN or no-data values only"
            )
    return Loaded(task, picture, parts, encoded)


def _read(path: Path, flags: Flags, volume: bool) -> tuple[Picture, bytes | None]:
    def state() -> tuple[int, ...]:
        return (status := path.stat()).st_ino, status.st_size, status.st_mtime_ns

    with naming(path):
        before, picture = state(), pictures.read(path, flags.max_pixels, RAISE_LIMIT, volume)
        encoded = path.read_bytes() if picture.lossy and not picture.turned and not flags.check else None
        if state() != before:
            raise ValueError("it changed while it was read")
    return picture, encoded


def _require_outputs(task: Task, picture: Picture, overwrite: bool) -> None:
    for path in task.outputs:
        with naming(path, "cannot be written: "):
            require_writable(path)
            if path == task.plot and not overwrite and os.path.lexists(path) and not task.has_own_plot:
                raise FileExistsError(errno.EEXIST, EXISTS)
    with naming(task.target, "cannot be written: "):
        require_room(picture, task.format_for(picture.format))


def _notes(page: Page, values: Tensor, flags: Flags) -> list[str]:
    notes = []
    if flags.linear and not may_be_light(page):
        notes.append("--linear does nothing here: it is for grey and RGB, of up to 16 bits or in floats")
    elif flags.linear and (curve := page.metadata.unknown_curve):
        notes.append(f"its transfer curve is {curve}, but --linear takes it for sRGB's")
    if flags.blur != "none" and not arrays.is_finite(values):
        notes.append("its NaN or infinite values are taken as missing, and stay as they are")
    if isinstance(flags.noise, float) and page.colour.dtype.kind != "f" and page.colour.itemsize > 2:
        notes.append(f"--noise is taken as a share of {page.white:,.0f}")
    if flags.voxel and values.ndim == 3:
        notes.append("--voxel does nothing here: it is for a --blur with several planes")
    return notes


def _is_widefield(flags: Flags) -> bool:
    return isinstance(flags.blur, Spec) and flags.blur.family == "widefield"


@lru_cache(8)
def _optics(spec: Spec, voxel: Voxel | None, wavelength: float | None) -> tuple[Tensor, list[str]]:
    """With a `wavelength`, the file has several stains, which one typed number cannot serve."""
    if voxel is None:
        raise ValueError("its voxel size is missing or a placeholder; give --voxel Z,XY in micrometres")
    if wavelength is None:
        return spec.kernel(voxel), []
    aperture, _, index = spec.numbers
    own = spec._replace(numbers=(aperture, wavelength, index))
    return own.kernel(voxel), ["each stain is restored at the emission wavelength that the file gives for it"]


def _volumes(picture: Picture) -> list[Volume]:
    if len(picture.pages) == 1:
        raise ValueError("it is a flat picture, but the blur has several planes")
    if picture.volumes is None:
        raise ValueError(
            "which of its pages form a volume cannot be told; save it with a Z axis, from ImageJ or as OME-TIFF"
        )
    return picture.volumes


def _masks(path: Path, pages: list[Page], flags: Flags, volume: bool) -> list[np.ndarray | None]:
    """One page serves all."""
    with naming(path):
        given = pictures.read(path, flags.max_pixels, RAISE_LIMIT, volume).pages
        if len(given) not in (1, len(pages)):
            raise ValueError(f"it has {len(given)} pages, but the picture has {len(pages)}")
        masks: list[np.ndarray | None] = []
        for mask, page in zip(given * (len(pages) // len(given)), pages, strict=True):
            if mask.colour.shape[:2] != page.colour.shape[:2]:
                raise ValueError(
                    f"the mask's shape is {mask.colour.shape[:2]}, but the picture's is {page.colour.shape[:2]}"
                )
            # Half of its own top, so that masks of 0 and 1 work as well as painted or compressed ones.
            top = mask.colour.max(2)
            masks.append((top > np.nanmax(top) / 2) & valid_in(mask, None).all(2))
        return masks


def _references(path: Path, pages: list[Page], flags: Flags, volume: bool) -> list[Page]:
    with naming(path):
        given = pictures.read(path, flags.max_pixels, RAISE_LIMIT, volume).pages
        if len(given) != len(pages):
            raise ValueError(f"it has {len(given)} page(s), but the picture has {len(pages)}")
        return list(map(_rescaled_like, given, pages))


def _rescaled_like(reference: Page, page: Page) -> Page:
    """The reference in the page's type and scale."""
    if reference.colour.shape != page.colour.shape:
        raise ValueError(f"its shape is {reference.colour.shape}, but the picture's is {page.colour.shape}")
    white, reference_white = agreed_white(page), agreed_white(reference)
    factor = white / reference_white if white and reference_white else 1
    ours, theirs = (tensor_of([one], False)[None] for one in (page.colour, reference.colour * np.float64(factor)))
    # Before it is cast, since that would clip one in other units to fit.
    theirs = in_units_of(
        ours, theirs, None if (valid := page.is_data()) is None else tensor_of([valid], False)[None], True
    )
    return replace(page, colour=arrays.cast(theirs, ours.dtype)[0].movedim(0, 2).numpy(), alpha=None)
