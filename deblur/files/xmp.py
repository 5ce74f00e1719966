"""XMP as bytes: only the properties that would be untrue of a result are touched."""

import re

from . import credentials
from .places import Size, turned_xmp

# Properties that describe data outside the packet, which no result has.
ATTACHMENTS = {
    "its motion photo's video is not kept": rb"G?Camera:(?:MicroVideo|MotionPhoto)\w*",
    "the depth maps, gain maps or clips behind the picture are not kept": rb"G?Container:Directory|hdrgm:\w+",
    "its extended XMP is not kept": rb"xmpNote:HasExtendedXMP|G(?:Depth|Image|Audio):Mime",
    "the thumbnail in its XMP is not kept": rb"x[am]p:Thumbnails",
    credentials.LOST: rb"dcterms:provenance",
}


def upright(xmp: bytes, orientation: int, size: Size) -> bytes:
    xmp = turned_xmp(xmp, orientation, size) if orientation > 1 else xmp
    return re.sub(rb"(tiff:Orientation(?:\s*=\s*[\"']|>))\d", rb"\g<1>1", xmp)


def self_contained(xmp: bytes) -> tuple[bytes, list[str]]:
    """The packet without its pointers, and a note for each kind."""
    notes = []
    for note, name in ATTACHMENTS.items():
        attribute, element = (
            rb"\s(?:%s)\s*=\s*(?:\"[^\"]*\"|'[^']*')" % name,
            rb"<(%s)(?:\s[^<>]*)?(?:/>|>.*?</\1>)" % name,
        )
        xmp, count = re.subn(attribute + b"|" + element, b"", xmp, flags=re.DOTALL)
        notes += [note] * bool(count)
    return xmp, notes


def without_padding(xmp: bytes) -> bytes:
    return re.sub(rb">\s{64,}<", b">\n<", xmp)
