"""Places and sizes in a picture's metadata, which must turn with the picture."""

from collections.abc import Callable
from xml.dom.minidom import Document, Element, Text

from .markup import named, parsed

AREA, DIMENSIONS = "http://ns.adobe.com/xmp/sType/Area#", "http://ns.adobe.com/xap/1.0/sType/Dimensions#"
IPTC, MICROSOFT = "http://iptc.org/std/Iptc4xmpExt/2008-02-29/", "http://ns.microsoft.com/photo/1.2/t/Region#"
EXIF, TIFF = "http://ns.adobe.com/exif/1.0/", "http://ns.adobe.com/tiff/1.0/"
SWAPPED = (
    (AREA, "w", "h"),
    (DIMENSIONS, "w", "h"),
    (IPTC, "rbW", "rbH"),
    (EXIF, "PixelXDimension", "PixelYDimension"),
    (TIFF, "ImageWidth", "ImageLength"),
    (TIFF, "XResolution", "YResolution"),
)
Size = tuple[float, float]  # width and height, as stored


def turned_point(x: float, y: float, orientation: int, size: Size = (1, 1)) -> tuple[float, float]:
    x, y, (width, height) = (y, x, size[::-1]) if orientation > 4 else (x, y, size)
    return width - x if orientation in (2, 3, 6, 7) else x, height - y if orientation in (3, 4, 7, 8) else y


def turned_xmp(xmp: bytes, orientation: int, size: Size) -> bytes:
    """With the regions of MWG, IPTC and Microsoft, and the sizes, as they are in the upright picture."""
    if (document := parsed(xmp)) is None:
        return xmp
    before = document.toxml()
    for element in named(document, "*"):
        try:
            _turn(element, orientation, size)
        except ValueError:  # no number, so no viewer shows it
            continue
    return xmp if document.toxml() == before else _packet(document)


def _turn(element: Element, orientation: int, size: Size) -> None:
    def numbers(namespace: str, *names: str) -> list[float]:
        return [float(text) for name in names if (text := _property(element, namespace, name)[0])]

    def put(namespace: str, **values: float) -> None:
        for name, value in values.items():
            _property(element, namespace, name)[1](f"{value:.8g}")

    if len(middle := numbers(AREA, "x", "y")) == 2:
        in_pixels = _property(element, AREA, "unit")[0] == "pixel"
        x, y = turned_point(middle[0], middle[1], orientation, size if in_pixels else (1, 1))
        put(AREA, x=x, y=y)
    if len(box := numbers(IPTC, "rbX", "rbY", "rbW", "rbH")) in (2, 4):
        x, y = _corner([*box, 0, 0], orientation, size if _iptc_unit(element) == "pixel" else (1, 1))
        put(IPTC, rbX=x, rbY=y)
    rectangle, set_rectangle = _property(element, MICROSOFT, "Rectangle")
    if rectangle.count(",") == 3:
        box = [float(part) for part in rectangle.split(",")]
        sides = box[:1:-1] if orientation > 4 else box[2:]
        set_rectangle(", ".join(f"{value:.8g}" for value in (*_corner(box, orientation, (1, 1)), *sides)))
    for namespace, *names in SWAPPED if orientation > 4 else ():
        (first, set_first), (second, set_second) = (_property(element, namespace, name) for name in names)
        if first and second:
            set_first(second)
            set_second(first)


def _corner(box: list[float], orientation: int, size: Size) -> tuple[float, float]:
    x, y, width, height = box[:4]
    (left, top), (right, bottom) = (turned_point(*at, orientation, size) for at in ((x, y), (x + width, y + height)))
    return min(left, right), min(top, bottom)


def _iptc_unit(element: Element) -> str:
    """A polygon's vertices take theirs from the boundary that holds them."""
    unit, parent = _property(element, IPTC, "rbUnit")[0], element.parentNode
    return unit or (_iptc_unit(parent) if isinstance(parent, Element) else "")


def _property(element: Element, namespace: str, name: str) -> tuple[str, Callable[[str], None]]:
    """Its value, and how to set that. RDF allows an attribute or a child."""
    if (attribute := element.getAttributeNodeNS(namespace, name)) is not None:
        return attribute.value, lambda value: setattr(attribute, "value", value)
    for child in element.childNodes:
        if (child.namespaceURI, child.localName) == (namespace, name) and isinstance(text := child.firstChild, Text):
            return text.data.strip(), lambda value: setattr(text, "data", value)
    return "", lambda value: None


def _packet(document: Document) -> bytes:
    return "".join(node.toxml() for node in document.childNodes).encode()  # XMP has no XML declaration
