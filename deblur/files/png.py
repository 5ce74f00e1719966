"""PNG. Pixels go through libpng, since Pillow cuts 16-bit colour to 8 bits; chunks stay bytes."""

import io
import logging
import struct
import zlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

from .exif import Exif
from .page import Metadata, Picture, from_palette, page_of, require_size, unusual_colour, upright

Chunk = tuple[bytes, bytes]
PIXELS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"IEND")
REWRITTEN = (b"iCCP", b"gAMA", b"eXIf")
# These still hold once the pixels have changed, as do all whose last letter is small ("safe to copy").
KEPT = (b"cHRM", b"cICP", b"sRGB", b"tIME", b"sCAL", b"mDCV", b"cLLI")
SIGNATURE, PALETTE, XMP = b"\x89PNG\r\n\x1a\n", 3, b"XML:com.adobe.xmp\0"
MAX_INFLATED = 2**26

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
    with path.open("rb") as file:
        if len(header := file.read(26)[16:]) < 10:
            raise ValueError("the file is cut off")
    width, height, bits, colour_type = struct.unpack(">IIBB", header)
    require_size(width * height, 1, max_pixels)
    chunks, notes = _chunks(path.read_bytes())
    named = dict(chunks)
    if b"acTL" in named and named[b"acTL"][:4] != b"\0\0\0\1":
        raise ValueError("animated pictures are not supported")
    samples = imagecodecs.png_decode(_joined([chunk for chunk in chunks if chunk[0] in PIXELS]))
    side = [(name, data) for name, data in chunks if name not in PIXELS + REWRITTEN and not data.startswith(XMP)]
    kept = [(name, data) for name, data in side if name in KEPT or name[3:].islower()]
    if lost := sorted({name.decode() for name, _ in side} - {name.decode() for name, _ in kept}):
        notes.append(f"its {', '.join(lost)} chunks are not kept")
    metadata = _metadata(chunks, notes)
    orientation = Exif(metadata.exif).orientation
    if orientation > 4:
        kept = [(name, data[4:8] + data[:4] + data[8:] if name == b"pHYs" else data) for name, data in kept]
    native = Native(kept, named.get(b"tRNS") if colour_type in (0, 2) and samples.shape[2:] in ((2,), (4,)) else None)
    page = page_of(samples, replace(metadata, native=native), bits if bits < 8 and colour_type != PALETTE else 0)
    page, *palette = from_palette(page) if colour_type == PALETTE else (page,)
    return Picture([upright(page, orientation)], "PNG", turned=orientation > 1, notes=(*notes, *palette))


def _metadata(chunks: list[Chunk], notes: list[str]) -> Metadata:
    found = Metadata()
    for name, data in chunks:
        try:
            if name == b"iCCP":
                found = replace(found, icc=_inflated(data.partition(b"\0")[2][1:]))
            elif name == b"eXIf":
                found = replace(found, exif=data)
            elif name == b"gAMA":
                found = replace(found, gamma=struct.unpack(">I", data)[0] / 1e5)
            elif name == b"cICP":
                found = replace(found, cicp=unusual_colour(data[0], data[1]))
            elif name == b"pHYs" and data[8] == 1:
                across, down = struct.unpack(">II", data[:8])
                found = replace(found, dpi=(across * 0.0254, down * 0.0254) if across and down else None)
            elif data.startswith(XMP):
                text = data[len(XMP) + 2 :].split(b"\0", 2)[2] if name == b"iTXt" else data[len(XMP) :]
                packed = data[len(XMP)] if name == b"iTXt" else name == b"zTXt"
                found = replace(found, xmp=_inflated(text[name == b"zTXt" :]) if packed else text)
        except (IndexError, struct.error, zlib.error):
            notes.append(f"its {name.decode()} chunk is damaged, and is not kept")
    return found


def _inflated(data: bytes) -> bytes:
    stream = zlib.decompressobj()
    inflated = stream.decompress(data, MAX_INFLATED)
    if not stream.eof:
        raise zlib.error("cut off, or too large")
    return inflated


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
        header, *body = _chunks(imagecodecs.png_encode(replace(page, colour=levels).samples(), level=4))[0]
    return _joined([header, *extra, *body])


def _joined(chunks: list[Chunk]) -> bytes:
    file = io.BytesIO()
    file.write(SIGNATURE)
    for chunk in chunks:
        PngImagePlugin.putchunk(file, *chunk)
    return file.getvalue()


def _chunks(data: bytes | bytearray) -> tuple[list[Chunk], list[str]]:
    """The chunks, and a note for each damaged one that the picture can do without."""
    place, chunks, notes = len(SIGNATURE), list[Chunk](), []
    while place + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, place)
        content, place = bytes(data[place + 8 : place + 8 + length]), place + 12 + length
        if name == b"IEND" or not name.isalpha():
            break
        if data[place - 4 : place] == struct.pack(">I", zlib.crc32(content, zlib.crc32(name))):
            chunks.append((name, content))
        elif name in PIXELS:
            raise ValueError("the file is cut off" if place > len(data) else f"its {name.decode()} chunk is damaged")
        else:
            notes.append(f"its {name.decode()} chunk is damaged, and is not kept")
    return [*chunks, (b"IEND", b"")], notes


def _saved_chunks(image: Image.Image, **options: object) -> list[Chunk]:
    file = io.BytesIO()
    image.save(file, "PNG", **options)
    return _chunks(file.getvalue())[0]


def _metadata_chunks(metadata: Metadata, native: Native) -> list[Chunk]:
    info = PngImagePlugin.PngInfo()
    if metadata.gamma:
        info.add(b"gAMA", struct.pack(">I", round(metadata.gamma * 1e5)))
    if metadata.cicp and b"cICP" not in dict(native.chunks):
        native = native._replace(chunks=[(b"cICP", bytes([*metadata.cicp, 0, 1])), *native.chunks])
    if metadata.xmp:
        info.add(b"iTXt", XMP + bytes(4) + metadata.xmp)
    if metadata.comment:
        info.add_itxt("Comment", metadata.comment.decode(errors="replace"))
    dpi = None if b"pHYs" in dict(native.chunks) else metadata.dpi
    made = _saved_chunks(Image.new("L", (1, 1)), pnginfo=info, icc_profile=metadata.icc, exif=metadata.exif, dpi=dpi)
    return [chunk for chunk in made if chunk[0] not in (b"IHDR", b"IDAT", b"IEND")] + native.chunks


def _packed_grey(levels: np.ndarray, bits: int) -> list[Chunk]:
    """Pillow packs 1, 2 and 4 bits for a palette, whose indices are laid out just as grey levels are."""
    image = Image.fromarray(levels)
    image.putpalette(bytes(3 * 2**bits))
    (name, header), *body = _saved_chunks(image, bits=bits)
    return [(name, header[:9] + b"\0" + header[10:]), *(chunk for chunk in body if chunk[0] != b"PLTE")]
