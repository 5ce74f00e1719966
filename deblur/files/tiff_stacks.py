"""What OME-XML and ImageJ say about a TIFF's pages: which form a volume, and how large a voxel is."""

import re
from typing import Any

import numpy as np

from .page import Stack

MICROMETRES = {"nm": 1e-3, "um": 1.0, "µm": 1.0, "μm": 1.0, "\\u00B5m": 1.0, "micron": 1.0, "microns": 1.0, "mm": 1e3}
FILE_POINTER = re.compile(rb"<(?:\w+:)?UUID\b([^>]*)>([^<]*)</(?:\w+:)?UUID>")


def stack_of(file: Any, pages: list[Any]) -> Stack | None:
    """None where the axes cannot be told."""
    if file.is_ome and refers_to_other_files(file.pages.first.description.encode()):
        return None
    try:
        numbers = {page.offset: number for number, page in enumerate(pages)}
        volumes = [volume for series in file.series for volume in _volumes(series, numbers)]
        whole = sorted(number for volume in volumes for number in volume) == list(range(len(pages)))
        return Stack(volumes, _voxel(file)) if whole else None
    except Exception:  # a damaged description must not cost the pages
        return None


def _volumes(series: Any, numbers: dict[int, int]) -> list[list[int]]:
    outer = series.ndim - len(series.keyframe.shape)
    axes, order = series.axes[:outer], [numbers[page.offset] for page in series.pages]
    depth = 0 if axes in ("I", "Q") else axes.index("Z")  # a lone unnamed axis is the depth
    grid = np.moveaxis(np.reshape(order, series.shape[:outer]), depth, -1)
    return grid.reshape(-1, grid.shape[-1]).tolist()


def _voxel(file: Any) -> tuple[float, float, float] | None:
    if file.is_ome:
        given = dict(re.findall(r"PhysicalSize(\w+)=[\"']([^\"']*)", file.pages.first.description))
        sizes = [(given.get(axis, 0), given.get(axis + "Unit", "µm")) for axis in "ZYX"]
    elif file.is_imagej:
        given, (across, down) = file.imagej_metadata, file.pages.first.resolution
        unit = given.get("unit")
        sizes = [
            (given.get("spacing", 0), given.get("zunit", unit)),
            (1 / down, given.get("yunit", unit)),
            (1 / across, unit),
        ]
    else:
        return None
    z, y, x = (float(size) * MICROMETRES.get(unit, 0) for size, unit in sizes)
    # Writers put 1 where they do not know.
    return (z, y, x) if min(z, y, x) > 0 and (y, x) != (1, 1) else None


def refers_to_other_files(xml: bytes) -> bool:
    own = re.search(rb"<(?:\w+:)?OME\b[^>]*\sUUID=[\"']([^\"']*)", xml)
    named = {uuid.strip() for _, uuid in FILE_POINTER.findall(xml)}
    return b"BinaryOnly" in xml or bool(named - {own[1]} if own else len(named) > 1)


def self_contained(xml: bytes) -> bytes:
    """OME-XML that no longer names the original: planes without a UUID lie in the file that holds the XML."""
    return re.sub(rb"(<(?:\w+:)?OME\b[^>]*)\sUUID=[\"'][^\"']*[\"']", rb"\1", FILE_POINTER.sub(b"", xml), count=1)
