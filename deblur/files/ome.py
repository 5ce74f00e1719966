"""OME-XML: the voxel and the stains of each image, and the files that it points to."""

import math
from typing import NamedTuple
from xml.dom.minidom import Element

from .markup import named, parsed, text_of

PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "c": -2, "d": -1, "": 0, "k": 3}
MICROMETRES = {f"{prefix}m": 10.0 ** (power + 6) for prefix, power in PREFIXES.items()}
MICROMETRES |= dict.fromkeys(("\u00c5", "\u212b", "\\u00C5"), 1e-4) | {"thou": 25.4, "in": 25400.0, "inch": 25400.0}
MICROMETRES |= dict.fromkeys(("\\u00B5m", "micron", "microns", "micrometer", "micrometre"), 1.0)  # ImageJ's spellings


class Described(NamedTuple):
    """One image. Lengths are in micrometres, and 0 where they are not known."""

    voxel: tuple[float, float, float]
    wavelengths: tuple[float, ...]  # of each channel's emission


def images(xml: bytes) -> list[Described]:
    document = parsed(xml)
    return [] if document is None else [_described(pixels) for pixels in named(document, "Pixels")]


def micrometres(size: object, unit: object) -> float:
    try:
        length = float(str(size)) * MICROMETRES.get(str(unit).strip(), 0)
    except ValueError:
        return 0
    return length if 0 < length < math.inf else 0


def _described(pixels: Element) -> Described:
    def length(element: Element, name: str, usual_unit: str) -> float:
        return micrometres(element.getAttribute(name), element.getAttribute(f"{name}Unit") or usual_unit)

    z, y, x = (length(pixels, f"PhysicalSize{axis}", "µm") for axis in "ZYX")
    return Described((z, y, x), tuple(length(one, "EmissionWavelength", "nm") for one in named(pixels, "Channel")))


def refers_to_other_files(xml: bytes) -> bool:
    if (document := parsed(xml)) is None or document.documentElement is None:
        return False
    own, files = document.documentElement.getAttribute("UUID"), {text_of(one) for one in named(document, "UUID")}
    return bool(named(document, "BinaryOnly")) or bool(files - {own} if own else len(files) > 1)


def self_contained(xml: bytes) -> bytes:
    """OME-XML that no longer names the original: planes without a UUID lie in the file that holds the XML."""
    if (document := parsed(xml)) is None or (root := document.documentElement) is None:
        return xml
    if not (pointers := named(document, "UUID")) and not root.hasAttribute("UUID"):
        return xml
    for pointer in pointers:
        assert pointer.parentNode is not None
        pointer.parentNode.removeChild(pointer)
    if root.hasAttribute("UUID"):
        root.removeAttribute("UUID")
    return document.toxml("UTF-8") + b"\0"
