"""What OME-XML, ImageJ and ScanImage say about a TIFF's pages: which form a volume, and how large a voxel is."""

import re
from typing import Any

import numpy as np
import tifffile

from . import ome
from .page import Volume

PREVIEW = re.compile(r"(thumbnail|label|macro|overview|preview)( image)?", re.IGNORECASE)
UNKNOWN = ome.Described((0, 0, 0), ())


def volumes_of(file: Any, pages: list[Any]) -> list[Volume] | None:
    """None where the axes cannot be told."""
    if file.is_ome and ome.refers_to_other_files(file.pages.first.description.encode()):
        return None
    try:
        if (
            "SI." in (settings := file.pages.first.software + "\n" + file.pages.first.description)
            and "channelSave" in settings
        ):
            return _of_scanimage(settings, len(pages))
        numbers = {page.offset: number for number, page in enumerate(pages)}
        data = [pair for pair in zip(file.series, _described(file), strict=True) if not _is_preview(file, pair[0])]
        volumes = [volume for series, described in data for volume in _volumes(series, described, numbers)]
        placed = [number for volume in volumes for number in volume.pages] + list(previews(file, pages))
        return volumes if sorted(placed) == list(range(len(pages))) else None
    except Exception:  # a damaged description must not cost the pages
        return None


def previews(file: Any, pages: list[Any]) -> set[int]:
    """The pages of series that OME-XML names as a thumbnail, a slide's label or the like."""
    try:
        offsets = (
            {page.offset for one in file.series if _is_preview(file, one) for page in one.pages} if file.is_ome else ()
        )
    except Exception:
        return set()
    return {number for number, page in enumerate(pages) if page.offset in offsets}


def pixel_size(file: Any) -> float | None:
    """In micrometres."""
    try:
        return _known(_described(file)[0].voxel[1:]) and _described(file)[0].voxel[2] or None
    except Exception:
        return None


def _is_preview(file: Any, series: Any) -> bool:
    return bool(file.is_ome and len(file.series) > 1 and PREVIEW.fullmatch(series.name.strip()))


def _known(sizes: tuple[float, ...]) -> bool:
    return min(sizes) > 0 and sizes[-2:] != (1, 1)  # writers put 1 where they do not know


def _volumes(series: Any, described: ome.Described, numbers: dict[int, int]) -> list[Volume]:
    outer = series.ndim - len(series.keyframe.shape)
    axes, shape = series.axes[:outer], series.shape[:outer]
    depth = 0 if axes in ("I", "Q") else axes.index("Z")  # a lone unnamed axis is the depth
    channels = np.indices(shape)[axes.index("C")] if "C" in axes else np.zeros(shape, int)
    order = np.reshape([numbers[page.offset] for page in series.pages], shape)
    order, channels = (np.moveaxis(grid, depth, -1).reshape(-1, shape[depth]) for grid in (order, channels))
    voxel, wavelengths = described.voxel if _known(described.voxel) else None, dict(enumerate(described.wavelengths))
    return [
        Volume(own, voxel, wavelengths.get(channel) or None)
        for own, channel in zip(order.tolist(), channels[:, 0], strict=True)
    ]


def _described(file: Any) -> list[ome.Described]:
    """One for each series."""
    count = len(file.series)
    if file.is_ome:
        images = ome.images(file.pages.first.description.encode())
        return images if len(images) == count else [images[0] if len(set(images)) == 1 else UNKNOWN] * count
    if not file.is_imagej:
        return [UNKNOWN] * count
    given, (across, down) = file.imagej_metadata, file.pages.first.resolution
    sizes = {"zunit": given.get("spacing", 1), "yunit": 1 / down, "unit": 1 / across}  # ImageJ leaves out a 1
    if given.get("unit") in ("in", "inch"):  # a print's resolution, which ImageJ takes for a calibration
        return [UNKNOWN] * count
    z, y, x = (ome.micrometres(size, given.get(key, given.get("unit"))) for key, size in sizes.items())
    return [ome.Described((z, y, x), ())] * count


def _of_scanimage(settings: str, count: int) -> list[Volume]:
    """Its pages run through the channels, then the frames at one depth, then the depths."""

    def setting(name: str, default: int) -> Any:
        found = re.search(rf"\bSI\d?\.[\w.]*\b{name} = (.+)", settings)
        return tifffile.matlabstr2py(found[1].strip()) or default if found else default

    channels, depths = np.size(setting("channelSave", 1)), setting("actualNumSlices", setting("numSlices", 1))
    if depths < 2 or setting("numFramesPerVolumeWithFlyback", 0) > setting("numFramesPerVolume", depths):
        raise ValueError("it is no plain stack")
    repeats = setting("framesPerSlice", 1) // setting("logAverageFactor", 1)
    order = np.arange(count).reshape(-1, depths, repeats * channels).swapaxes(1, 2)
    return [Volume(pages) for pages in order.reshape(-1, depths).tolist()]
