"""Files of one size are brought together over the whole job, so that batches fill up."""

from collections import defaultdict
from pathlib import Path

from PIL import Image

from ..files import formats, npy
from .tasks import Task


def by_size(tasks: list[Task]) -> list[Task]:
    """Otherwise in the same order. A file whose header tells nothing stays behind the one before it."""
    groups, size = defaultdict(list), None
    for task in tasks:
        size = _size(task.source) or size
        groups[size].append(task)
    return [task for group in groups.values() for task in group]


def _size(path: Path) -> tuple[object, ...] | None:
    try:
        if (format := formats.by_content(path)) in ("npy", "FITS", "HEIC", None):
            return npy.shape_of(path) if format == "npy" else None
        Image.init()
        # Not `Image.open`, which warns of large pictures.
        opener = Image.OPEN["PPM" if format == "PNM" else str(format).upper()][0]
        with path.open("rb") as file, opener(file, "") as image:
            return image.size, image.mode
    except Exception:  # reading the file will say what is wrong with it
        return None
