"""Writing XML."""

import re
from xml.etree.ElementTree import Element, SubElement

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def xml_text(text: str) -> str:
    """XML has no way at all to write these characters."""
    return _NOT_XML.sub("\ufffd", text)


def add(parent: Element, fields: dict[str, str | None], prefix: str = "") -> None:
    """In this order, leaving out the empty ones."""
    for name, text in fields.items():
        if text:
            SubElement(parent, prefix + name).text = xml_text(text)
