"""A CAD event as an OASIS CAP 1.2 alert. CAP fixes the order of its elements."""

from datetime import UTC, datetime
from xml.etree.ElementTree import Element, SubElement, tostring

from alarmd.cad.messages import Outgoing
from alarmd.helpers.markup import add
from alarmd.helpers.text import spaced

_CATEGORIES = {
    "Health": ("medical", "injured_person", "ill_person"),
    "Fire": ("fire", "fire_report"),
    "Rescue": ("elevator_call", "alarm_bell", "entrapment"),
    "Other": ("information", "accidental", "test"),
}
# By priority: urgency and severity.
_WEIGHT = (("Immediate", "Extreme"), ("Immediate", "Severe"), ("Expected", "Moderate"), ("Future", "Minor"))


def alert(outgoing: Outgoing) -> str:
    stored, event, codes, sender = (
        outgoing.stored,
        outgoing.event,
        outgoing.codes,
        f"alarmd@{outgoing.cad.agency}",
    )
    follows = stored.kind in ("updated", "cleared")
    root = Element("alert", xmlns="urn:oasis:names:tc:emergency:cap:1.2")
    add(
        root,
        {
            "identifier": f"{event.alarm}-{stored.revision}" if follows else event.alarm,
            "sender": sender,
            "sent": _time(stored.timestamp if follows else event.received_at),
            "status": "Test" if outgoing.test else "Actual",
            "msgType": "Alert" if not follows else "Cancel" if event.cleared_at else "Update",
            "scope": "Private",
            "addresses": f"cad@{outgoing.cad.agency}",
            "note": outgoing.late,
            "references": f"{sender},{event.alarm},{_time(event.received_at)}" if follows else None,
            "incidents": "_".join((event.number or "").split()),
        },
    )
    info, (urgency, severity) = SubElement(root, "info"), _WEIGHT[event.priority]
    add(
        info,
        {
            "category": next(
                (name for name, types in _CATEGORIES.items() if event.type in types), "Security"
            ),
            "event": outgoing.title,
            "responseType": "AllClear" if event.cleared_at else None,
            "urgency": "Past" if event.cleared_at else urgency,
            "severity": severity,
            "certainty": "Likely",
        },
    )
    add(SubElement(info, "eventCode"), {"valueName": "CallType", "value": codes.type or event.type})
    description = "\n".join(spaced(note.by, note.text, by=": ") for note in outgoing.narrative().values())
    add(info, {"headline": f"{outgoing.title}: {event.location}"[:160], "description": description})
    parameters = [("Priority", codes.priority), *(("Disposition", code) for code in codes.dispositions)]
    for name, value in [*parameters, *(("Unit", unit) for unit in event.units)]:
        add(SubElement(info, "parameter"), {"valueName": name, "value": value})
    circle = stored.point and f"{stored.point[0]:.6f},{stored.point[1]:.6f} 0"
    where = spaced(event.location, event.address * (event.address not in event.location), by=", ")
    add(SubElement(info, "area"), {"areaDesc": where or "Unknown", "circle": circle})
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode")


def _time(at: datetime) -> str:
    """CAP allows no fraction and no Z, and writes UTC as -00:00."""
    return f"{at.astimezone(UTC):%Y-%m-%dT%H:%M:%S}-00:00"
