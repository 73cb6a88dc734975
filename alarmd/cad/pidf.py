"""A place as PIDF-LO (RFC 4119 and 5139)."""

import re
from xml.etree.ElementTree import Element, SubElement, tostring

from alarmd.cad.messages import Outgoing
from alarmd.helpers.markup import add
from alarmd.helpers.text import spaced

_PIDF = "urn:ietf:params:xml:ns:pidf"
_NAMESPACES = {
    "xmlns": _PIDF,
    "xmlns:gp": f"{_PIDF}:geopriv10",
    "xmlns:ca": f"{_PIDF}:geopriv10:civicAddr",
    "xmlns:gml": "http://www.opengis.net/gml",
}
_WAYS = (
    "street|st|avenue|ave|road|rd|drive|dr|boulevard|blvd|lane|ln|way|court|ct|place|pl"
    "|circle|cir|parkway|pkwy"
)
_POINTS = "north|south|east|west|[ns][ew]?|[ew]"
_STREET = re.compile(
    rf"(?P<HNO>\d+)(?P<HNS>[a-z])? (?:(?P<PRD>{_POINTS})\.? )?(?P<RD>.+?) (?P<STS>{_WAYS})\.?"
    rf"(?: (?P<POD>{_POINTS})\.?)?",
    re.IGNORECASE,
)


def presence(outgoing: Outgoing) -> str:
    cad, place, point = outgoing.cad, outgoing.stored.place, outgoing.stored.point
    root = Element("presence", _NAMESPACES | {"entity": f"pres:{outgoing.event.alarm}@{cad.agency}"})
    found = _STREET.fullmatch(" ".join(place.address.partition(",")[0].split()))
    street = found.groupdict() if found else {}
    civic = {
        "country": cad.country,
        "A1": cad.state,
        "A3": cad.city,
        **{part: street.get(part) for part in ("PRD", "RD", "STS", "POD", "HNO", "HNS")},
        "LMK": place.campus,
        # An address that is not plainly a number and a street is passed on whole, not guessed at.
        "LOC": spaced("" if found else place.address, place.name, by=", "),
        "FLR": place.floor,
        "BLD": place.building,
        "ROOM": place.room,
    }
    add(SubElement(_location(root, "civic"), "ca:civicAddress"), civic, "ca:")
    if point:
        shape = SubElement(_location(root, "point"), "gml:Point", srsName="urn:ogc:def:crs:EPSG::4326")
        add(shape, {"pos": f"{point[0]:.6f} {point[1]:.6f}"}, "gml:")
    return tostring(root, "unicode")


def _location(root: Element, id: str) -> Element:
    geopriv = SubElement(SubElement(SubElement(root, "tuple", id=id), "status"), "gp:geopriv")
    location = SubElement(geopriv, "gp:location-info")
    SubElement(geopriv, "gp:usage-rules")
    add(geopriv, {"method": "Manual"}, "gp:")
    return location
