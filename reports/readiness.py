"""Page one's readiness, and each kind of device's availability for the month."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta

from alarmd.alarms import Alarm
from alarmd.devices import Device
from alarmd.readiness import evidence
from alarmd.readiness.states import STATES, UNHEARD, stops_it
from alarmd.readiness.tally import panels_of
from reports.document import AVAILABILITY, READINESS, Figure
from reports.facts import Facts
from reports.months import Span, length, merged
from reports.settings import Kind

_KINDS: dict[Kind, dict[str, str]] = {
    "phones": {"codeblue": "blue light phones", "elevator": "elevator phones"},
    "power": {"generator": "generators", "ups": "UPS units"},
    "alarms": {"panic": "panic buttons", "equipment": "equipment"},
}


def listed(facts: Facts, report: Kind) -> list[Device]:
    return facts.listed(*_KINDS[report])


def states(facts: Facts, report: Kind) -> dict[str, int]:
    """Evidence is not kept by date, so readiness is that of the day on which the report is made."""
    counts = Counter(facts.states[d.id] for d in listed(facts, report) if not d.retired)
    return {state.replace("_", " "): counts[state] for state in STATES}


def figures(facts: Facts, report: Kind) -> list[Figure]:
    if not listed(facts, report):
        return []
    today, counts = facts.now.astimezone(facts.settings.zone), states(facts, report).values()
    ready = f"{READINESS}, on {today.day} {today:%b}", " / ".join(f"{n:,}" for n in counts)
    return [ready, *availability(facts, report)]


def availability(facts: Facts, report: Kind) -> list[Figure]:
    down = _down(facts)
    shares = {name: _availability(facts, facts.listed(kind), down) for kind, name in _KINDS[report].items()}
    return [(f"{AVAILABILITY} {name}, %", share) for name, share in shares.items() if share is not None]


def own_faults(facts: Facts) -> dict[str, list[Span]]:
    """By device, when it was down by a fault of its own, and not by its feed's or its panel's."""
    down = defaultdict[str, list[Span]](list)
    for alarm in facts.alarms:
        if alarm.device and alarm.category == "trouble" and stops_it(alarm.condition, alarm.subject):
            down[alarm.device] += merged(
                facts.lasted(alarm), facts.start, _passed_at(facts, alarm) or facts.end
            )
    return down


def _passed_at(facts: Facts, alarm: Alarm) -> datetime | None:
    """A failure's alarm can outlast a later month's pass, which makes its device ready."""
    if alarm.condition != "test_failed":
        return None
    results = sorted(
        (test.done_at, test.status)
        for test in facts.tests.get(alarm.device, ())
        if test.plan == alarm.subject.rpartition("#")[2] and test.status in ("passed", "failed")
        if test.done_at and alarm.raised_at < test.done_at <= facts.end
    )
    return results[-1][0] if results and results[-1][1] == "passed" else None


def _down(facts: Facts) -> dict[str, list[Span]]:
    down, unheard = defaultdict(list, own_faults(facts)), defaultdict[str, list[Span]](list)
    cut_off = evidence.cut_off(facts.connection, facts.month.name)
    for alarm in facts.alarms:
        if alarm.device and alarm.category == "trouble" and stops_it(alarm.condition, alarm.subject):
            unheard[alarm.device] += facts.lasted(alarm) if alarm.condition in UNHEARD else ()
        elif alarm.condition == "link_lost" and alarm.subject in cut_off:
            spans = facts.lasted(alarm)
            for id in cut_off[alarm.subject]:
                down[id] += spans
    for device in facts.inventory:
        for panel in panels_of(device, facts.inventory):
            down[device.id] += unheard[panel.id]
    return down


def _availability(facts: Facts, devices: Sequence[Device], down: dict[str, list[Span]]) -> float | None:
    """A device counts from when it was listed. Rounded down, so that 100 means never down."""
    listed = lost = timedelta()
    for device in devices:
        added = device.added_at if device.added_at and device.added_at < facts.end else facts.start
        spans = merged(down.get(device.id, ()), facts.start, facts.end)
        listed += facts.end - max(facts.start, min([added, *(since for since, _ in spans)]))
        lost += length(spans)
    return 1000 * (listed - lost) // listed / 10 if listed else None
