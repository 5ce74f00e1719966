"""TIFF pixels, through tifffile: every page, at its own depth."""

import io
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from . import formats, tiff_stacks, tiff_tags
from .exif import Exif
from .page import MAX_PAGES, Page, Picture, from_palette, require_size, scaled, turned, unmultiplied, upright
from .tiff_tags import Native

MODELS = {
    PHOTOMETRIC.MINISBLACK: ("grey", 1),
    PHOTOMETRIC.MINISWHITE: ("grey", 1),
    PHOTOMETRIC.PALETTE: ("rgb", 3),
    PHOTOMETRIC.RGB: ("rgb", 3),
    PHOTOMETRIC.YCBCR: ("rgb", 3),
    PHOTOMETRIC.SEPARATED: ("cmyk", 4),
}
PHOTOMETRICS = {"grey": "minisblack", "bands": "minisblack", "rgb": "rgb", "cmyk": "separated"}
BANDS = 64  # in which a page is handed to tifffile
CLASSIC_BYTES = 2**32 - 2**27
DNG_VERSION, RAW_MODELS = 50706, (PHOTOMETRIC.CFA, PHOTOMETRIC.LINEAR_RAW)

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # what matters of its remarks is raised below


def read(path: Path, max_pixels: int) -> Picture:
    # The flags keep tifffile from taking short cuts that would leave some pages without their tags.
    with tifffile.TiffFile(path, is_lsm=False, is_scanimage=False, is_ndpi=False, _multifile=False) as file:
        notes: list[str] = []
        stored, masks = _pictures(file, _checked_pages(file), notes)
        require_size(sum(map(_pixels, stored)), 1, max_pixels)
        pages = [_page(page, masks.get(page.offset), notes) for page in stored]
        is_turned = any(tiff_tags.orientation(page) > 1 for page in stored)
        volumes = tiff_stacks.volumes_of(file, stored) if len(pages) > 1 else None
        previews, pixel_size = frozenset(tiff_stacks.previews(file, stored)), tiff_stacks.pixel_size(file)
    notes += ["its thumbnail or label is kept as it is"] * bool(previews)
    return Picture(
        pages,
        "TIFF",
        turned=is_turned,
        notes=tuple(dict.fromkeys(notes)),
        volumes=volumes,
        previews=previews,
        pixel_size=pixel_size,
    )


def _pixels(page: Any) -> int:
    """A tile is decoded whole, even where it is larger than the page."""
    return max(page.imagelength * page.imagewidth, page.tilelength * page.tilewidth) * -(-page.samplesperpixel // 5)


def _pictures(file: Any, pages: list[Any], notes: list[str]) -> tuple[list[Any], dict[int, Any]]:
    """The pages that are pictures of their own, and the mask that follows each, by the picture's offset."""
    try:
        nested = list(pages[0].pages or ())
    except Exception:  # damaged sub-pictures must not cost the picture
        nested = []
    if any(DNG_VERSION in page.tags or page.photometric in RAW_MODELS for page in pages + nested):
        raise ValueError(formats.RAW)

    def is_picture(page: Any) -> bool:
        return not (page.is_reduced or page.is_mask or page.tags.valueof("SubfileType") == 2)

    # A slide scanner's further pages are its overviews and its label, though not all are marked so.
    pictures = pages[:1] if file.is_svs else list(filter(is_picture, pages)) or list(filter(is_picture, nested))
    pictures = pictures or pages[:1]
    masks, owner = {}, None
    for page in pages:
        if page.is_mask and owner is not None and page.shape == (owner.imagelength, owner.imagewidth):
            masks[owner.offset] = page
        owner = page if is_picture(page) else owner
    if len(pictures) + len(masks) < len(pages):
        notes.append("its overviews and thumbnails are not kept")
    return pictures, masks


def _checked_pages(file: Any) -> list[Any]:
    """All the pages, from their headers alone. tifffile would pass over those that are cut off."""
    pages = []
    for page in file.pages:
        pages.append(page)
        if len(pages) > MAX_PAGES:
            raise ValueError(f"it has more pages than the limit of {MAX_PAGES:,}")
        if any(
            start + length > file.filehandle.size
            for start, length in zip(page.dataoffsets, page.databytecounts, strict=True)
        ):
            raise ValueError("the file is cut off")
    if pages:
        file.filehandle.seek(file.pages.next_page_offset)
    if not pages or file.filehandle.read(file.tiff.offsetsize) != bytes(file.tiff.offsetsize):
        raise ValueError("the file is cut off")
    if len(pages) == 1 and (file.is_imagej or file.is_stk or file.is_shaped) and file.series[0].size > pages[0].size:
        raise ValueError("it is a stack that lists only its first page; save it with one page per picture")
    return pages


def _page(stored: Any, mask: Any, notes: list[str]) -> Page:
    photometric = stored.photometric
    raw_ycbcr = photometric == PHOTOMETRIC.YCBCR and stored.compression not in (COMPRESSION.JPEG, COMPRESSION.OJPEG)
    if photometric not in MODELS or raw_ycbcr:
        raise ValueError(f"its colour model, {getattr(photometric, 'name', photometric)}, is not supported")
    if stored.imagedepth > 1 or stored.dtype is None or stored.dtype.kind not in "biuf":
        raise ValueError("its pages are not flat pictures of real numbers")
    samples = stored.asarray(squeeze=False)[:, 0]  # (planes, H, W, samples), where one of the two counts is 1
    samples = samples[0] if len(samples) == 1 else np.moveaxis(samples[..., 0], 0, 2)
    bits = stored.bitspersample if isinstance(stored.bitspersample, int) and stored.bitspersample % 8 else 0
    if photometric == PHOTOMETRIC.PALETTE:
        samples, bits = _looked_up(samples, stored.colormap), 0
    elif 0 < bits < 8:
        samples = np.round(samples * (255 / (2**bits - 1))).astype(np.uint8)

    model, channels = MODELS[photometric]
    has_alpha = bool(stored.extrasamples) and stored.extrasamples[0] != EXTRASAMPLE.UNSPECIFIED
    if model == "grey" and samples.shape[2] > 1 and not has_alpha:
        model, channels = "bands", samples.shape[2]
    orientation, spare = tiff_tags.orientation(stored), samples[..., channels + has_alpha :]
    native = Native(
        tags=tiff_tags.kept_tags(stored, notes),
        resolution=tiff_tags.resolution(stored),
        inverted=photometric == PHOTOMETRIC.MINISWHITE,
        premultiplied=has_alpha and stored.extrasamples[0] == EXTRASAMPLE.ASSOCALPHA,
        planar=stored.planarconfig == tifffile.PLANARCONFIG.SEPARATE,
        compressed=stored.compression != COMPRESSION.NONE,
        spare=turned(spare, orientation) if spare.size else None,
        order=stored.parent.byteorder,
    )
    metadata = replace(tiff_tags.metadata(stored), native=native)
    page = Page(samples[..., :channels], model, samples[..., channels] if has_alpha else None, bits, metadata)
    page = page if mask is None else replace(page, mask=mask.asarray() > 0)
    page = unmultiplied(page) if native.premultiplied else page
    if photometric == PHOTOMETRIC.PALETTE:
        page, note = from_palette(page)
        notes.append(note)
    return upright(_inverted(page) if native.inverted else page, orientation)


def _looked_up(samples: np.ndarray, colormap: np.ndarray) -> np.ndarray:
    table = (colormap if colormap.max() < 256 else colormap >> 8).T.astype(np.uint8)  # some writers store 8 bits
    return np.dstack([table[samples[..., 0].astype(np.intp)], samples[..., 1:].astype(np.uint8)])


def _inverted(page: Page) -> Page:
    """Its own inverse."""
    if page.colour.dtype.kind != "u" or page.colour.itemsize > 2 or page.metadata.no_data is not None:
        return replace(page, negative=not page.negative)
    return replace(page, colour=page.colour.dtype.type(page.white) - page.colour)


def encode(picture: Picture) -> bytes:
    file = io.BytesIO()
    big = sum(page.colour.nbytes * 4 // 3 for page in picture.pages) > CLASSIC_BYTES
    first = picture.pages[0].metadata
    order: Any = first.native.order if isinstance(first.native, Native) else Exif(first.exif).layout.order
    order = "<" if any(page.bits > 8 for page in picture.pages) else order  # tifffile packs those rightly only so
    with tifffile.TiffWriter(file, bigtiff=big, byteorder=order, shaped=False, ome=False) as writer:
        for page in picture.pages:
            _write_page(writer, page, stack=len(picture.pages) > 1)
            if page.mask is not None:
                writer.write(
                    page.mask, photometric="mask", subfiletype=4, compression="zlib", metadata=None, software=False
                )
    return file.getvalue()


def _write_page(writer: Any, page: Page, stack: bool) -> None:
    native = page.metadata.native if isinstance(page.metadata.native, Native) else Native()
    page = _inverted(page) if native.inverted else page
    if native.premultiplied and page.alpha is not None:
        page = scaled(page, page.alpha / page.white)
    samples = page.samples() if native.spare is None else np.dstack([page.samples(), native.spare])
    if 0 < page.bits < 8:
        samples = np.round(samples * ((2**page.bits - 1) / 255)).astype(bool if page.bits == 1 else np.uint8)
    extra = [] if page.alpha is None else ["assocalpha" if native.premultiplied else "unassalpha"]
    count, planar = samples.shape[2] if samples.ndim == 3 else 1, native.planar and samples.ndim == 3
    extra += ["unspecified"] * (count - len(extra) - {"rgb": 3, "cmyk": 4}.get(page.model, 1))
    packed = page.bits > 1  # tifffile cannot compress these
    # ImageJ takes an uncompressed stack to be one block, which pages written one by one are not.
    compressed = (native.compressed or stack) and not packed
    samples = np.moveaxis(samples, 2, 0) if planar else samples
    # Given a whole page, tifffile would make a copy of it.
    bands = iter(np.array_split(samples, min(len(samples), BANDS)))
    data = (
        {"data": samples}
        if compressed or page.bits
        else {"data": bands, "shape": samples.shape, "dtype": samples.dtype}
    )
    writer.write(
        **data,
        photometric="miniswhite" if native.inverted else PHOTOMETRICS[page.model],
        planarconfig=None if count == 1 else "separate" if planar else "contig",
        extrasamples=extra or None,
        bitspersample=page.bits if packed else None,
        compression="zlib" if compressed else None,
        metadata=None,
        **tiff_tags.write_options(writer, page.metadata, native),
    )
