"""The built-in CAD record. It is read from the alarm, so the two cannot disagree."""

from datetime import datetime

from msgspec import Struct

from alarmd.alarms import Alarm, Note
from alarmd.helpers.text import spaced
from alarmd.policy import Policy
from alarmd.signals import Complainant


class UnitTimes(Struct, frozen=True):
    unit: str
    role: str
    dispatched_at: datetime
    arrived_at: datetime | None
    cleared_at: datetime | None


class CadEvent(Struct, frozen=True):
    number: str | None
    alarm: str
    received_at: datetime
    type: str
    type_name: str
    type_code: str
    location: str
    address: str
    complainant: Complainant | None
    priority: int
    units: list[str]
    unit_times: list[UnitTimes]
    dispatched_at: datetime | None
    arrived_at: datetime | None
    cleared_at: datetime | None
    dispositions: tuple[str, ...]
    notes: tuple[Note, ...]
    presses: int = 1
    # When the place may be phoned: "now", "after_arrival" or "never".
    callback_rule: str = "now"
    # The number of its incident's first call.
    incident: str | None = None


def cad_event(alarm: Alarm, policy: Policy) -> CadEvent:
    return CadEvent(
        number=alarm.cad_number,
        alarm=alarm.id,
        received_at=alarm.raised_at,
        type=alarm.call_type,
        type_name=alarm.title,
        type_code=policy.call_type(alarm.call_type).code,
        location=alarm.place.location,
        address=alarm.place.address,
        complainant=alarm.complainant,
        priority=alarm.priority,
        units=list(dict.fromkeys(unit.call_sign for unit in alarm.units)),
        unit_times=unit_times(alarm),
        dispatched_at=alarm.dispatched_at,
        arrived_at=alarm.arrived_at,
        cleared_at=alarm.cleared_at,
        dispositions=alarm.dispositions,
        notes=(*alarm.notes, *alarm.latest_notes.values()),
        presses=alarm.count,
        callback_rule=alarm.callback_rule,
        incident=alarm.incident.number if alarm.incident else None,
    )


def unit_times(alarm: Alarm) -> list[UnitTimes]:
    first = (*alarm.units[:1], *alarm.responding[:1])
    return [
        UnitTimes(
            u.call_sign, "primary" if u in first else "backup", u.dispatched_at, u.arrived_at, u.cleared_at
        )
        for u in alarm.units
    ]


def needs_alert_tone(alarm: Alarm, policy: Policy) -> bool:
    several = policy.related_alert_tone and alarm.related_at is not None
    return several or policy.call_type(alarm.call_type).alert_tone


def response_mode(alarm: Alarm, policy: Policy) -> str:
    usual = policy.call_type(alarm.call_type).response
    return alarm.response or (
        "emergency" if alarm.priority == 0 or needs_alert_tone(alarm, policy) else usual
    )


def air_line(alarm: Alarm, policy: Policy) -> str:
    """What the dispatcher reads: unit, location, nature, in progress, complainant, response, other facts."""
    call_type, place, who = policy.call_type(alarm.call_type), alarm.place, alarm.complainant
    where = place.location
    if policy.announce == "address" and place.address not in where:
        where = f"{place.address}, {where}"
    parts = (
        ", ".join(unit.call_sign for unit in alarm.assigned) or "Any unit",
        where,
        spaced(alarm.title, "in progress" if call_type.in_progress else "", by=", "),
        f"Complainant {who.name}" if who and who.name and not who.confidential else "",
        getattr(policy.responses, response_mode(alarm, policy)),
        "The caller did not speak" if alarm.abandoned_at else "",
        "More than one alarm in the building" if alarm.related_at else "",
        f"Activated {alarm.count} times" if alarm.count > 1 else "",
    )
    return " ".join(f"{part[0].upper()}{part[1:].removesuffix('.')}." for part in parts if part)
