"""XML from users' files. It may declare no entities and nest only so deep, and it keeps its prefixes when written."""

from xml.dom import minidom
from xml.parsers import expat

DEEPEST = 100  # elements; OME-XML and XMP need about a dozen


def parsed(xml: bytes) -> minidom.Document | None:
    """None for what is not well formed, or is past those limits."""
    scout, depth = expat.ParserCreate(), 0

    def enter(*_: object) -> None:
        nonlocal depth
        if (depth := depth + 1) > DEEPEST:
            raise ValueError

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    def refuse(*_: object) -> None:
        raise ValueError

    scout.StartElementHandler, scout.EndElementHandler, scout.StartDoctypeDeclHandler = enter, leave, refuse
    try:
        scout.Parse(xml := xml.strip(b"\0 \t\r\n"), True)
        return minidom.parseString(xml)
    except (expat.ExpatError, ValueError, LookupError):  # the last for an unknown encoding
        return None


def named(parent: minidom.Document | minidom.Element, name: str, namespace: str = "*") -> list[minidom.Element]:
    return list(parent.getElementsByTagNameNS(namespace, name))


def text_of(element: minidom.Element) -> str:
    return "".join(node.data for node in element.childNodes if isinstance(node, minidom.Text)).strip()
