"""Which troubles make an outage, and when it is over. Pure: no clock, and no database.

An outage takes in every later loss of mains on its campus, generators on load, a low battery in a panel or
phone that has lost the mains, and devices that fall silent in a building that has lost them. It ends once
everything is back, or all but a few: three, or a tenth, and no whole building. Cuts that overlap in time are
one outage, even on different campuses. The last 21 are kept.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import datetime, timedelta

from msgspec.structs import replace

from alarmd.alarms import Alarm
from alarmd.devices import Inventory
from alarmd.outages.records import Member, Outage, Role
from alarmd.repairs.keeper import fault_of

# Losses this close together have one cause.
WINDOW = timedelta(minutes=10)
# Power often comes back and goes again. That is the same outage.
STEADY = timedelta(minutes=5)
# Panels report the mains late, and a generator keeps the load for a while after they return.
STRAGGLING = timedelta(minutes=30)
# An outage that never ended would keep its faults from repair for good.
GIVE_UP = timedelta(hours=24)
GIVE_UP_WITH_UTILITY_LOST = timedelta(days=3)

GENERATOR_FAILURES = ("no_power", "failed_to_start", "shutdown", "emergency_stop")
ROLES: dict[str, Role] = {
    **dict.fromkeys(("ac_lost", "power_lost", "on_battery", "utility_lost"), "lost"),
    "on_load": "running",
    **dict.fromkeys(("low_battery", "missing", "unreachable", "comm_fault", "link_lost"), "affected"),
    **dict.fromkeys((*GENERATOR_FAILURES, "not_in_auto", "low_fuel", "ups_low", "ups_off"), "failed"),
}


def follow(
    outage: Outage | None,
    changed: Collection[Alarm],
    others: Iterable[Alarm],
    devices: Inventory,
    at: datetime,
) -> Outage | None:
    """The outage after these alarms changed. `others` are the open alarms, which are read only if needed."""
    alarms = {alarm.id: alarm for alarm in changed if alarm.condition in ROLES}
    members = outage.members.copy() if outage else {}
    if any(
        ROLES[a.condition] == "lost" and _is_live(a) and fault_of(a) not in members for a in alarms.values()
    ):
        # What came a little before may now turn out to have had the same cause.
        alarms = {a.id: a for a in others if a.condition in ROLES and _is_live(a)} | alarms
    fresh, changed_at = [], outage.changed_at if outage else at
    for alarm in alarms.values():
        if known := members.get(fault := fault_of(alarm)):
            members[fault] = now = _updated(known, alarm)
            if now != known and now.role == "lost" and not alarm.chattering:
                changed_at = at
        elif _is_live(alarm) and (abs(at - alarm.last_at) <= WINDOW or ROLES[alarm.condition] == "failed"):
            fresh.append((alarm, _member(alarm, devices)))
    earlier = [member for member in members.values() if member.role == "lost"]
    losses = {fault_of(alarm): member for alarm, member in fresh if member.role == "lost"}
    if lost := _in_a_cut(losses, earlier):
        members, changed_at = members | lost, at
    if not (outage or lost):
        return None
    dark = [member for member in members.values() if member.role == "lost" and not member.back_at]
    sources, areas = {member.source for member in dark}, {_area(member) for member in dark}
    members |= {
        fault_of(a): member for a, member in fresh if _belongs(a, member, sources, areas, devices, at)
    }
    if outage:
        if outage.told and at - outage.since > WINDOW and (news := _spread_to(lost.values(), earlier)):
            outage = replace(outage, told=False, spread_to=news)
        return replace(outage, members=members, changed_at=changed_at)
    # Named after its first alarm and its time, so that it keeps its id once a spool is stored.
    first = min(lost.values(), key=lambda member: (member.since, member.alarm))
    return Outage(
        id=f"{first.alarm}-{first.since.timestamp():.0f}", since=first.since, changed_at=at, members=members
    )


def with_normal(outage: Outage, normal: Iterable[tuple[str, str, datetime]]) -> Outage:
    """A fault can end after its alarm was cleared by hand."""
    members, changed_at = outage.members.copy(), outage.changed_at
    for subject, condition, at in normal:
        if (member := members.get(fault := f"{subject} {condition}")) and not member.back_at:
            members[fault], changed_at = replace(member, back_at=at), at
    return replace(outage, members=members, changed_at=changed_at)


def _is_live(alarm: Alarm) -> bool:
    return (
        alarm.category == "trouble"
        and alarm.is_open
        and not (alarm.restored_at or alarm.shelf or alarm.doubt)
    )


def _area(member: Member) -> tuple[str, str]:
    """Two campuses may each have a library."""
    return member.campus.casefold(), member.area


def _on_campus(campus: str, members: Iterable[Member]) -> list[Member]:
    """A device with no campus may be on any."""
    return [m for m in members if not (campus and m.campus) or m.campus.casefold() == campus.casefold()]


def _in_a_cut(losses: dict[str, Member], earlier: list[Member]) -> dict[str, Member]:
    """A cut on one campus does not explain a lone panel on another."""
    dark = {
        campus
        for campus in {member.campus for member in losses.values()}
        if _on_campus(campus, earlier) or _is_a_cut(_on_campus(campus, losses.values()))
    }
    return {fault: member for fault, member in losses.items() if member.campus in dark}


def _spread_to(lost: Collection[Member], earlier: list[Member]) -> str:
    """The center, or the campuses, that these are the first to lose power in."""
    if any(member.own for member in lost) and not any(member.own for member in earlier):
        return "the center's own power"
    return ", ".join(sorted({member.campus for member in lost if not _on_campus(member.campus, earlier)}))


def _is_a_cut(lost: Collection[Member]) -> bool:
    """A generator measures the utility itself. Any other device may only have been unplugged."""
    return len({member.source for member in lost}) > 1 or any(m.condition == "utility_lost" for m in lost)


def _belongs(
    alarm: Alarm,
    member: Member,
    sources: set[str],
    areas: set[tuple[str, str]],
    devices: Inventory,
    at: datetime,
) -> bool:
    if member.role == "failed":
        # A generator that broke last week matters only where the power is now out.
        is_new = alarm.condition in GENERATOR_FAILURES and abs(at - alarm.last_at) <= WINDOW
        return is_new or _area(member) in areas
    if member.role != "affected":
        # The losses that belong have been taken in already.
        return member.role == "running"
    if alarm.loud or member.own:
        return False
    if alarm.condition != "low_battery":
        return member.source in sources or _area(member) in areas
    # A button's own cell, or a generator's starting battery, does not run down because the mains are off.
    device = devices.by_id.get(alarm.device or "")
    is_zone = any(s.startswith("zone:") and "/" in s for s in (device.sources if device else [alarm.subject]))
    return member.source in sources and not (is_zone or (device and device.kind == "generator"))


def _member(alarm: Alarm, devices: Inventory) -> Member:
    device, place = devices.by_id.get(alarm.device or ""), alarm.place
    return Member(
        alarm=alarm.id,
        device=alarm.device,
        # A panel may report one loss under several of its zones.
        source=alarm.origin if alarm.origin.startswith("zone:") else alarm.subject.partition("#")[0],
        condition=alarm.condition,
        title=alarm.title,
        role=ROLES[alarm.condition],
        area=place.building or place.location,
        location=place.location,
        campus=place.campus,
        own=bool(device and device.kind in ("generator", "ups", "equipment") and not device.other_building),
        since=alarm.last_at,
    )


def _updated(member: Member, alarm: Alarm) -> Member:
    if alarm.restored_at:
        return replace(member, back_at=alarm.restored_at) if alarm.id == member.alarm else member
    if not alarm.is_open:
        return member
    return replace(
        member, alarm=alarm.id, back_at=None, since=alarm.last_at if member.back_at else member.since
    )


def still_out(outage: Outage) -> list[Member]:
    return [member for member in outage.members.values() if not member.back_at]


def power_is_back(outage: Outage) -> bool:
    """True once so few devices lack power that the fault is probably their own."""
    lost = [member for member in outage.members.values() if member.role == "lost"]
    out = {member.source for member in lost if not member.back_at}
    by_area = defaultdict(set)
    for member in lost:
        by_area[_area(member)].add(member.source)
    is_dark = any(len(sources) > 1 and sources <= out for sources in by_area.values())
    total = len({member.source for member in lost})
    return len(out) <= min(total / 2, max(3, total / 10)) and not (is_dark or _utility_is_lost(outage))


def _utility_is_lost(outage: Outage) -> bool:
    return any(member.condition == "utility_lost" for member in still_out(outage))


def is_over(outage: Outage, now: datetime) -> bool:
    if power_is_back(outage):
        wait = STRAGGLING if any(member.role != "failed" for member in still_out(outage)) else STEADY
    else:
        wait = GIVE_UP_WITH_UTILITY_LOST if _utility_is_lost(outage) else GIVE_UP
    return now - outage.changed_at >= wait
