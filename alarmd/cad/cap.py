"""A CAD event as an OASIS CAP 1.2 alert. CAP fixes the order of its elements."""

import re
from datetime import UTC, datetime, timedelta
from xml.etree.ElementTree import Element, SubElement, tostring

from alarmd.cad.messages import Outgoing, Stored
from alarmd.cad.settings import CadSettings
from alarmd.helpers.markup import add
from alarmd.helpers.text import spaced
from alarmd.outbox import NotDelivered
from alarmd.outbox.checks import Unproven

# Longer than any call stays open without news.
LIFETIME = timedelta(hours=24)
_MASS_NOTIFICATION = re.compile("getrave|ravemobile|alertus|omnilert|e2campus")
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
    follows = _follows(stored)
    root = Element("alert", xmlns="urn:oasis:names:tc:emergency:cap:1.2")
    add(
        root,
        {
            "identifier": _identifier(stored),
            "sender": sender,
            "sent": _sent(stored),
            "status": "Test" if outgoing.test else outgoing.cad.cap_status,
            "msgType": "Alert" if not follows else "Cancel" if event.cleared_at else "Update",
            "scope": "Private",
            "addresses": f"cad@{outgoing.cad.agency}",
            "note": outgoing.late,
            "references": _references(outgoing, sender) if follows else None,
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
    # One that is late must not arrive already expired.
    add(info, {"expires": _time((outgoing.now if outgoing.late else stored.timestamp) + LIFETIME)})
    add(info, {"headline": f"{outgoing.title}: {event.location}"[:160], "description": description})
    parameters = [("Priority", codes.priority), *(("Disposition", code) for code in codes.dispositions)]
    for name, value in [*parameters, *(("Unit", unit) for unit in event.units)]:
        add(SubElement(info, "parameter"), {"valueName": name, "value": value})
    circle = stored.point and f"{stored.point[0]:.6f},{stored.point[1]:.6f} 0"
    where = spaced(event.location, event.address * (event.address not in event.location), by=", ")
    add(SubElement(info, "area"), {"areaDesc": where or "Unknown", "circle": circle})
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, "unicode")


def _follows(stored: Stored) -> bool:
    return stored.kind in ("updated", "cleared")


def _identifier(stored: Stored) -> str:
    return f"{stored.data.alarm}-{stored.revision}" if _follows(stored) else stored.data.alarm


def _sent(stored: Stored) -> str:
    return _time(stored.timestamp if _follows(stored) else stored.data.received_at)


def _references(outgoing: Outgoing, sender: str) -> str:
    """The first alert, and every later message that has not expired. One left out would stay in force."""
    event = outgoing.event
    earlier = {event.alarm: _time(event.received_at)} | {
        _identifier(each): _sent(each) for each in outgoing.earlier
    }
    earlier.pop(_identifier(outgoing.stored), None)
    return " ".join(f"{sender},{identifier},{sent}" for identifier, sent in earlier.items())


def check_audience(cad: CadSettings) -> None:
    """For doctor. Mass notification systems launch campus alerts from CAP, and most presses are accidents."""
    if cad.format != "cap" or "cap_status" in cad.model_fields_set:
        return
    risk = "it could alert the whole campus at every accidental press."
    fix = 'Give its [[cad]] cap_status = "Draft"; or "Actual", if that is not so or is what you want.'
    if _MASS_NOTIFICATION.search(f"{cad.name} {cad.url.host if cad.url else cad.to}".casefold()):
        raise NotDelivered(f"This looks like a mass notification system, so {risk} {fix}")
    raise Unproven(f"It can be reached. If it is a mass notification system, {risk}", fix)


def _time(at: datetime) -> str:
    """CAP allows no fraction and no Z, and writes UTC as -00:00."""
    return f"{at.astimezone(UTC):%Y-%m-%dT%H:%M:%S}-00:00"
