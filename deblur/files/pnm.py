"""PBM, PGM and PPM, through Pillow."""

import io
import re
from pathlib import Path

import numpy as np
from PIL import PpmImagePlugin

from . import plain
from .page import Metadata, Picture, page_of, require_size

SUFFIXES = {b"P4": ".pbm", b"P5": ".pgm", b"P6": ".ppm"}
KINDS = {".pbm": "black and white", ".pgm": "grey", ".ppm": "in colour"}
NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10})"
HEADER = re.compile(rb"P([2356])" + 3 * NUMBER + rb"\s")


def read(path: Path, max_pixels: int) -> Picture:
    with PpmImagePlugin.PpmImageFile(path) as image:
        require_size(image.width * image.height, len(image.getbands()), max_pixels)
        if image.mode == "1":
            return Picture([page_of(np.asarray(image.convert("L")), Metadata(), 1)], "PNM")
    data = path.read_bytes()
    if not (header := HEADER.match(data)):
        raise ValueError("its header is damaged")
    kind, width, height, top = map(int, header.groups())
    full = 255 if top < 256 else 65535
    bits = top.bit_length() if 255 < top < full and top & (top + 1) == 0 else 0
    # Pillow cuts colour to 8 bits and stretches the levels, but not those of a grey picture at full scale.
    grey = b"P%d %d %d %d\n" % (2 if kind < 5 else 5, width * len(image.getbands()), height, full if bits else top)
    samples = np.asarray(PpmImagePlugin.PpmImageFile(io.BytesIO(grey + data[header.end() :])))
    samples = samples.astype(np.uint8 if full == 255 else np.uint16).reshape(height, width, -1)
    notes = [f"its levels up to {top} are stretched to {full}"] * (not bits and top != full)
    notes += ["its comments are not kept"] * (b"#" in header[0])
    if re.match(rb"\s*P\d\s", data[header.end() + samples.nbytes :][:16]):
        raise ValueError("it holds several pictures; save one to a file")
    return Picture([page_of(samples, Metadata(), bits)], "PNM", notes=tuple(notes))


def encode(picture: Picture) -> bytes:
    (page,) = picture.pages
    if page.colour.dtype == np.uint8:
        return plain.saved(picture, "PPM")
    height, width, channels = page.colour.shape
    return (
        b"P%d\n%d %d\n%d\n" % (5 if channels == 1 else 6, width, height, page.white)
        + page.colour.astype(">u2").tobytes()
    )
