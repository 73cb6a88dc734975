"""Page one's readiness, and each kind of device's availability for the month."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import timedelta

from alarmd.devices import Device, Inventory
from alarmd.readiness import evidence, stored
from alarmd.readiness.states import STATES, UNHEARD, stops_it
from alarmd.readiness.tally import panels_of
from reports.document import Figure
from reports.facts import Facts
from reports.months import Span, length, merged
from reports.settings import Kind

_KINDS: dict[Kind, dict[str, str]] = {
    "phones": {"codeblue": "blue light phones", "elevator": "elevator phones"},
    "power": {"generator": "generators", "ups": "UPS units"},
    "alarms": {"panic": "panic buttons", "equipment": "equipment"},
}


def figures(facts: Facts, report: Kind) -> list[Figure]:
    """Evidence is not kept by date, so readiness is that of the day on which the report is made."""
    listed, inventory = facts.listed(*_KINDS[report]), Inventory(facts.devices)
    if not listed:
        return []
    tally, down = (
        stored.tally(facts.connection, inventory, facts.now, facts.settings.zone),
        _down(facts, inventory),
    )
    counts = Counter(tally.standings[d.id].readiness.state for d in listed if not d.retired)
    today = facts.now.astimezone(facts.settings.zone)
    found: list[Figure] = [
        (
            f"Ready / unproven / at risk / down, on {today.day} {today:%b}",
            " / ".join(f"{counts[state]:,}" for state in STATES),
        )
    ]
    for kind, name in _KINDS[report].items():
        if (share := _availability(facts, [d for d in listed if d.kind == kind], down)) is not None:
            found.append((f"Availability of {name}, %", share))
    return found


def _down(facts: Facts, inventory: Inventory) -> dict[str, list[Span]]:
    down, unheard = defaultdict[str, list[Span]](list), defaultdict[str, list[Span]](list)
    cut_off = evidence.cut_off(facts.connection, facts.month.name)
    for alarm in facts.alarms:
        if alarm.device and alarm.category == "trouble" and stops_it(alarm.condition, alarm.subject):
            down[alarm.device] += (spans := facts.lasted(alarm))
            unheard[alarm.device] += spans * (alarm.condition in UNHEARD)
        elif alarm.condition == "link_lost" and alarm.subject in cut_off:
            spans = facts.lasted(alarm)
            for id in cut_off[alarm.subject]:
                down[id] += spans
    for device in inventory:
        for panel in panels_of(device, inventory):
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
