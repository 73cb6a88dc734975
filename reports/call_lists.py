"""For the manager: call lists that would fail at night, and twelve months of false alarms."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from sqlalchemy import or_, select

from alarmd.alarms import Alarm
from alarmd.call_lists.entries import Directory
from alarmd.call_lists.lists import CallList, Owners, confirmations, review
from alarmd.call_lists.settings import call_lists_of
from alarmd.devices import Inventory
from alarmd.escalation import contacts
from alarmd.helpers.text import spaced
from alarmd.rules.intake import place_of
from alarmd.store import tables
from alarmd.store.alarms import read_alarm
from reports.document import LATER, Cell, Table, brief, finding
from reports.facts import Facts
from reports.parts import Content
from reports.response import FALSE_ALARMS

_CAUSES = ("Accidental", "Equipment", "Other")
_COUNTS = {"Total": 0.8, **dict.fromkeys(_CAUSES, 1.15)}


def added_to(content: Content, facts: Facts) -> Content:
    inventory = facts.inventory
    owners, days = Owners(inventory), call_lists_of(facts.settings).confirm_days
    directory = Directory(contacts.stored.all(facts.connection).values())
    found = review(facts.devices, inventory, directory, confirmations.all(facts.connection), facts.now, days)
    # A site that keeps no call lists is not told so every month.
    empty = [inventory.by_id[id] for id in found.empty] if found.lists else []
    failing = [each for each in found.lists if each.stale or each.without_number]
    rows: list[Sequence[Cell]] = [
        [brief(", ".join(each.covers), 200), each.department, _fault(each), at.date() if at else "Never"]
        for each in failing
        for at in [facts.local(each.checked_at)]
    ]
    rows += [[f"{d.id}: {place_of(d).location}", owners.of(d), "Nobody to call", None] for d in empty]
    lists = Table(
        title="Stale and empty call lists",
        note=f"As of this report's making. Stale is neither changed nor confirmed for {days} days.",
        columns={"For": 4, "Department": 2, "What is wrong": 2.6, "Last checked": 1.3},
        rows=rows,
        flagged=len(rows),
        empty="Every list is current." if found.lists else "No call lists are kept.",
    )
    findings = [
        *finding(
            [f"{', '.join(each.covers[:3])}: {_fault(each)}." for each in failing],
            "call list",
            "is|are stale or missing a number",
            "Check with the department, then confirm on the Call lists page.",
            when=LATER,
        ),
        *finding(
            [f"{d.id}: {place_of(d).location}." for d in empty],
            "device",
            "has|have nobody to call",
            "Ask the department for a call list.",
            when=LATER,
        ),
    ]
    # The month's own table of false alarms has these beside it.
    at = next(
        (n + 1 for n, t in enumerate(content.tables) if t.title.startswith("False")), len(content.tables)
    )
    ours = [*_false_alarms(facts, inventory, owners), lists]
    return content._replace(
        findings=[*content.findings, *findings], tables=[*content.tables[:at], *ours, *content.tables[at:]]
    )


def _fault(each: CallList) -> str:
    lacking = f"No number for {', '.join(each.without_number)}" if each.without_number else ""
    return spaced("Stale" * each.stale, lacking, by=". ")


def _cause(alarm: Alarm) -> str | None:
    if "test" in alarm.dispositions or not any(name.startswith(FALSE_ALARMS) for name in alarm.dispositions):
        return None
    # A fault is not its user's doing, whatever else was ticked.
    if "equipment_fault" in alarm.dispositions:
        return "Equipment"
    return "Accidental" if "accidental_press" in alarm.dispositions else "Other"


def _false_alarms(facts: Facts, inventory: Inventory, owners: Owners) -> list[Table]:
    a = tables.alarms.c
    # The text search only spares decoding a year of records. `_cause` decides.
    likely = select(a.id, a.record).where(
        a.category == "emergency",
        a.raised_at >= facts.months[0].starts_at,
        a.raised_at < facts.month.ends_at,
        or_(*(a.record.contains(f'"{name}', autoescape=True) for name in FALSE_ALARMS)),
    )
    by_device, by_owner = defaultdict[str, Counter[str]](Counter), defaultdict[str, Counter[str]](Counter)
    about, spelt = dict[str, list[Cell]](), dict[str, str]()
    for row in facts.connection.execute(likely.order_by(a.raised_at)).all():
        alarm = read_alarm(facts.connection, *row)
        if (cause := _cause(alarm)) and facts.campus.casefold() in ("", alarm.place.campus.casefold()):
            device, source = inventory.by_id.get(alarm.device or ""), alarm.device or alarm.place.location
            owner = (owners.of(device) if device else "") or "No department"
            owner = spelt.setdefault(owner.casefold(), owner)
            about[source] = [alarm.place.location, owner]
            by_device[source][cause] += 1
            by_owner[owner][cause] += 1

    def ranked(counts: dict[str, Counter[str]]) -> list[tuple[str, list[int]]]:
        rows = [(name, [n.total(), *(n[cause] for cause in _CAUSES)]) for name, n in counts.items()]
        return sorted(rows, key=lambda row: (-row[1][0], row[0]))

    return [
        Table(
            title="False in a year, by department",
            note="The twelve months that end with this one, by each device's present department. Tests are "
            "left out. A count never lowers the response to an alarm.",
            columns={"Department": 5, **_COUNTS},
            rows=[[name, *counts] for name, counts in ranked(by_owner)],
        ),
        Table(
            title="False in a year, by device",
            columns={"Device": 1.2, "Place": 3, "Department": 2, **_COUNTS},
            rows=[[name, *about[name], *counts] for name, counts in ranked(by_device)],
        ),
    ]
