"""JPEG, through Pillow."""

import io
from pathlib import Path

import numpy as np
from PIL import JpegImagePlugin

from . import credentials, plain
from .page import Picture, require_size

END = b"\xff\xd9"
KEPT = (b"JFIF", b"Exif", b"http://ns.adobe.com/x", b"ICC_PROFILE", b"Adobe")
NAMED = {
    b"MPF": "only the main picture is kept, without the previews, depth or gain maps behind it",
    b"Photoshop": "its IPTC captions and Photoshop settings are not kept",
    b"JP": credentials.LOST,
}


def read(path: Path, max_pixels: int) -> Picture:
    # Not `Image.open`, whose own limit on pixels is global and below what cameras give.
    with JpegImagePlugin.JpegImageFile(path) as image:
        require_size(image.width * image.height, len(image.getbands()), max_pixels)
        data = path.read_bytes()
        try:
            samples = np.asarray(image)
        except OSError:
            samples = _without_end_marker(data)
    notes = [
        next((note for start, note in NAMED.items() if content.startswith(start)), f"its {name} segment is not kept")
        for name, content in image.applist
        if name != "COM" and not content.startswith(KEPT)
    ]
    if data.rfind(b"ftyp", data.find(END)) > 0 and b"moov" in data:
        notes.append("its motion photo's video is not kept")
    if not image.info.get("jfif_unit") and image.info.get("dpi") == (72, 72):  # Pillow's default
        del image.info["dpi"]
    return plain.picture_of(image, samples, "JPEG", lossy=True, notes=notes)


def _without_end_marker(data: bytes) -> np.ndarray:
    """Given the marker, libjpeg fills in whatever is missing. If nothing is, bytes before the marker have no say."""
    first, second = (
        np.asarray(JpegImagePlugin.JpegImageFile(io.BytesIO(data + end))) for end in (END, b"Z" * 64 + END)
    )
    if not np.array_equal(first, second):
        raise ValueError("the file is cut off")
    return first


def encode(picture: Picture) -> bytes:
    return plain.saved(picture, "JPEG", quality=plain.QUALITY, subsampling=0)
