"""PNG. Pixels go through libpng, since Pillow cuts 16-bit colour to 8 bits; chunks go through Pillow."""

import io
import logging
import struct
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from .page import Metadata, Picture, from_palette, orientation_of, page_of, require_size, upright, upright_xmp

Chunk = tuple[bytes, bytes]
# These still hold once the pixels have changed.
KEPT = (b"cHRM", b"cICP", b"sRGB", b"pHYs", b"tEXt", b"zTXt", b"iTXt", b"tIME", b"oFFs", b"sCAL", b"mDCV", b"cLLI")
SIGNATURE_LENGTH, PALETTE = 8, 3

logging.getLogger("imagecodecs").addHandler(logging.NullHandler())  # libpng remarks on every interlaced file


class Native(NamedTuple):
    chunks: list[Chunk]
    key: bytes | None  # the colour that stands for transparent

    @property
    def lost_elsewhere(self) -> str | None:
        return (
            "PNG's text and colour chunks" if any(name not in (b"pHYs", b"sRGB") for name, _ in self.chunks) else None
        )


def read(path: Path, max_pixels: int) -> Picture:
    with PngImagePlugin.PngImageFile(path) as header:
        require_size(header.width * header.height, max_pixels)
        if header.is_animated:
            raise ValueError("animated pictures are not supported")
        info = header.info
    data = path.read_bytes()
    chunks = _chunks(data)
    named = dict(chunks)
    bits, colour_type = named[b"IHDR"][8:10]
    native = Native(
        [chunk for chunk in chunks if chunk[0] in KEPT], None if colour_type == PALETTE else named.get(b"tRNS")
    )
    metadata = Metadata(
        info.get("icc_profile"),
        named.get(b"eXIf", info.get("exif")),
        info.get("xmp"),
        info.get("dpi"),
        info.get("gamma"),
    )
    orientation = orientation_of(metadata)
    if orientation > 1:
        native = native._replace(chunks=[_turned(chunk, orientation) for chunk in native.chunks])
    page = page_of(
        imagecodecs.png_decode(data),
        replace(metadata, native=native),
        bits if bits < 8 and colour_type != PALETTE else 0,
    )
    page, *notes = from_palette(page) if colour_type == PALETTE else (page,)
    return Picture([upright(page, orientation)], "PNG", turned=orientation > 1, notes=tuple(notes))


def encode(picture: Picture) -> bytes:
    (page,) = picture.pages
    native = page.metadata.native if isinstance(page.metadata.native, Native) else Native([], None)
    extra = _metadata_chunks(page.metadata, native)
    levels = page.colour
    if page.bits:
        levels = np.round(levels * ((2**page.bits - 1) / 255)).astype(np.uint8)
    if native.key is not None and page.alpha is not None:
        # A visible pixel must not land on the key, and turn transparent.
        clash = (levels == np.frombuffer(native.key, ">u2")).all(2) & (page.alpha > 0)
        levels = levels ^ clash[..., None].astype(levels.dtype)
        page, extra = replace(page, alpha=None), [*extra, (b"tRNS", native.key)]
    if page.bits:
        header, *body = _packed_grey(levels[..., 0], page.bits)
    else:
        header, *body = _chunks(imagecodecs.png_encode(replace(page, colour=levels).samples(), level=4))
    file = io.BytesIO()
    file.write(b"\x89PNG\r\n\x1a\n")
    for chunk in [header, *extra, *body]:
        PngImagePlugin.putchunk(file, *chunk)
    return file.getvalue()


def _chunks(data: bytes | bytearray) -> list[Chunk]:
    file = io.BytesIO(data)
    file.seek(SIGNATURE_LENGTH)
    stream, chunks = PngImagePlugin.ChunkStream(file), list[Chunk]()
    while not chunks or chunks[-1][0] != b"IEND":
        if file.tell() + 12 > len(data):
            raise ValueError("the file is cut off")
        name, _, length = stream.read()
        chunks.append((name, file.read(length)))
        file.seek(4, io.SEEK_CUR)  # libpng checks the sums
    return chunks


def _saved_chunks(image: Image.Image, **options: object) -> list[Chunk]:
    file = io.BytesIO()
    image.save(file, "PNG", **options)
    return _chunks(file.getvalue())


def _metadata_chunks(metadata: Metadata, native: Native) -> list[Chunk]:
    info = PngImagePlugin.PngInfo()
    if metadata.gamma:
        info.add(b"gAMA", struct.pack(">I", round(metadata.gamma * 1e5)))
    if not native.chunks:
        for key, text in ("XML:com.adobe.xmp", metadata.xmp), ("Comment", metadata.comment):
            if text:
                info.add_itxt(key, text.decode(errors="replace"))
    dpi = None if b"pHYs" in dict(native.chunks) else metadata.dpi
    made = _saved_chunks(Image.new("L", (1, 1)), pnginfo=info, icc_profile=metadata.icc, exif=metadata.exif, dpi=dpi)
    return [chunk for chunk in made if chunk[0] not in (b"IHDR", b"IDAT", b"IEND")] + native.chunks


def _packed_grey(levels: np.ndarray, bits: int) -> list[Chunk]:
    """Pillow packs 1, 2 and 4 bits for a palette, whose indices are laid out just as grey levels are."""
    image = Image.fromarray(levels)
    image.putpalette(bytes(3 * 2**bits))
    (name, header), *body = _saved_chunks(image, bits=bits)
    return [(name, header[:9] + b"\0" + header[10:]), *(chunk for chunk in body if chunk[0] != b"PLTE")]


def _turned(chunk: Chunk, orientation: int) -> Chunk:
    name, data = chunk
    if name == b"pHYs" and orientation > 4:
        return name, data[4:8] + data[:4] + data[8:]
    return name, upright_xmp(data) if name == b"iTXt" else data
