"""HEIC, through the optional pillow-heif."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from . import xmp
from .errors import from_extra
from .exif import PREFIX, Exif
from .page import Metadata, Picture, page_of, require_size, unmultiplied, unusual_colour
from .plain import QUALITY


def _library() -> Any:
    return from_extra("heic", "pillow_heif")


def read(path: Path, max_pixels: int) -> Picture:
    file = _library().open_heif(path, convert_hdr_to_8bit=False)
    require_size(sum(image.size[0] * image.size[1] for image in file), 1, max_pixels)
    pages, notes = [], set()
    for image in sorted(file, key=lambda image: not image.info["primary"]):
        info = image.info
        # The decoder has turned the pixels already.
        exif, nclx = Exif(info.get("exif")), info.get("nclx_profile")
        turn = exif.orientation, image.size[::-1] if exif.orientation > 4 else image.size
        metadata = Metadata(
            info.get("icc_profile"),
            PREFIX + exif.upright(*turn) if exif.main else None,
            info.get("xmp") and xmp.upright(info["xmp"], *turn),
            cicp=nclx and unusual_colour(nclx["color_primaries"], nclx["transfer_characteristics"]),
            native=nclx,
        )
        page = page_of(np.array(image), metadata)
        pages.append(unmultiplied(page) if image.premultiplied_alpha else page)
        if info.get("depth_images") or info.get("aux"):
            notes.add("its depth and gain maps are not kept")
    return Picture(pages, "HEIC", lossy=True, notes=tuple(notes), chroma=file.info.get("chroma"))


def encode(picture: Picture) -> bytes:
    heif, file = _library().HeifFile(), io.BytesIO()
    for page in picture.pages:
        samples, metadata = page.samples(), page.metadata
        mode = (
            ("L" if page.model == "grey" else "RGB") + "A" * (page.alpha is not None) + ";16" * (samples.itemsize == 2)
        )
        image = heif.add_frombytes(mode, (samples.shape[1], samples.shape[0]), samples.tobytes())
        nclx = metadata.native if isinstance(metadata.native, dict) else None
        if nclx is None and metadata.cicp:
            nclx = {"color_primaries": metadata.cicp[0], "transfer_characteristics": metadata.cicp[1]}
            nclx |= {"matrix_coefficients": 6, "full_range_flag": 1}
        exif = metadata.exif and PREFIX + metadata.exif.removeprefix(PREFIX)
        given = {"icc_profile": metadata.icc, "exif": exif, "xmp": metadata.xmp, "nclx_profile": nclx}
        image.info.update({name: value for name, value in given.items() if value})
    heif.save(file, quality=QUALITY, chroma=picture.chroma or 420)  # phones decode no other
    return file.getvalue()
