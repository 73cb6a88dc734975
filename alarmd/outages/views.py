"""An outage as the API, the page and the emails give it."""

from collections import Counter
from datetime import datetime
from typing import Literal

from msgspec import Struct

from alarmd.center import Center
from alarmd.helpers.text import spaced
from alarmd.outages.grouping import power_is_back, still_out
from alarmd.outages.records import Member, Outage

Status = Literal["failed", "not_working", "on_generator", "on_battery", "no_utility", "back"]
# The worst first.
STATUSES: dict[Status, str] = {
    "failed": "failed",
    "not_working": "not heard",
    "on_generator": "on generator",
    "on_battery": "on battery",
    "no_utility": "without utility power",
    "back": "back",
}
_RESERVES = {"minutes_left": "{:.0f} min left", "charge_pct": "{:.0f}% charge", "fuel_pct": "{:.0f}% fuel"}


class OutageDevice(Struct):
    device: str | None
    location: str
    status: Status
    # The titles of its alarms.
    what: str
    # The communications center depends on it.
    own: bool
    since: datetime
    back_at: datetime | None
    seconds: int
    # What a polled generator or UPS has left, in words. Only the leading node knows.
    reserve: str
    alarms: list[str]
    repairs: list[str]


class OutageView(Struct):
    id: str
    # "returning": the power is back, and alarmd waits to see that it stays, and what does not follow.
    state: Literal["out", "returning", "ended"]
    since: datetime
    back_at: datetime | None
    ended_at: datetime | None
    buildings: list[str]
    where: str
    summary: str
    counts: dict[Status, int]
    devices: list[OutageDevice]
    # The open alarms that the desk shows as one row.
    folded: list[str]


def outage_view(center: Center, outage: Outage, now: datetime) -> OutageView:
    by_device: dict[str, list[Member]] = {}
    for member in outage.members.values():
        by_device.setdefault(member.device or member.source, []).append(member)
    order = list(STATUSES)
    devices = sorted(
        (_device(center, members, outage, now) for members in by_device.values()),
        key=lambda d: (not d.own, order.index(d.status), d.location),
    )
    found = Counter(device.status for device in devices)
    counts = {status: found[status] for status in STATUSES if found[status]}
    lost = [member for member in outage.members.values() if member.role == "lost"]
    lost.sort(key=lambda m: (not m.own, m.since, m.area))
    several = len({member.campus.casefold() for member in lost if member.campus}) > 1
    buildings = list(
        dict.fromkeys(f"{m.area} ({m.campus})" if several and m.campus else m.area for m in lost)
    )
    is_back = power_is_back(outage)
    return OutageView(
        id=outage.id,
        state="ended" if outage.ended_at else "returning" if is_back else "out",
        since=outage.since,
        back_at=max((m.back_at for m in lost if m.back_at), default=None) if is_back else None,
        ended_at=outage.ended_at,
        buildings=buildings,
        where=", ".join(buildings)
        if len(buildings) < 3
        else f"{buildings[0]} and {len(buildings) - 1} more places",
        summary=", ".join(f"{n} {STATUSES[status]}" for status, n in counts.items())
        if still_out(outage)
        else "Everything is back",
        counts=counts,
        devices=devices,
        folded=sorted(m.alarm for m in outage.members.values() if _is_folded(center, m, outage)),
    )


def _is_folded(center: Center, member: Member, outage: Outage) -> bool:
    """The center's own power, and whatever failed or stayed broken, keep rows of their own."""
    alarm = center.board.get(member.alarm)
    if not alarm or alarm.loud or alarm.shelf or member.own or member.role == "failed":
        return False
    return not outage.ended_at or bool(member.back_at and alarm.restored_at == member.back_at)


def _status(member: Member) -> Status:
    if member.back_at:
        return "back"
    if member.role == "failed":
        return "failed"
    if member.role == "affected" and member.condition != "low_battery":
        return "not_working"
    special: dict[str, Status] = {"on_load": "on_generator", "utility_lost": "no_utility"}
    return special.get(member.condition, "on_battery")


def _device(center: Center, members: list[Member], outage: Outage, now: datetime) -> OutageDevice:
    first, status = members[0], min(map(_status, members), key=list(STATUSES).index)
    shown = [member for member in members if not member.back_at] or members
    since = min(member.since for member in members if _status(member) == status)
    back_at = max(m.back_at for m in members if m.back_at) if status == "back" else None
    readings = {} if outage.ended_at else center.readings.of(first.device or "", now)
    values = {name: reading.value for name, reading in readings.items() if reading.value is not None}
    return OutageDevice(
        device=first.device,
        location=first.location,
        status=status,
        what="; ".join(dict.fromkeys(member.title for member in shown)),
        own=first.own,
        since=since,
        back_at=back_at,
        seconds=max(0, int(((back_at or outage.ended_at or now) - since).total_seconds())),
        reserve=spaced(
            *(form.format(values[name]) for name, form in _RESERVES.items() if name in values), by=", "
        ),
        alarms=[member.alarm for member in shown],
        repairs=[member.repair for member in members if member.repair],
    )
