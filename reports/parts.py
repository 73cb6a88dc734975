"""The tables and findings that more than one report has."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import timedelta
from typing import NamedTuple

from alarmd.devices import Device
from alarmd.repairs.records import Repair
from alarmd.rules.intake import place_of
from alarmd.text import spaced
from reports import results
from reports.document import Cell, Chart, Finding, Table, finding
from reports.facts import Facts
from reports.results import Outcome

DAY, HOUR, MINUTE = timedelta(days=1), timedelta(hours=1), timedelta(minutes=1)
EVIDENCE = {"signal": "Signal received", "telemetry": "Telemetry", "attested": "Tester's word", None: ""}
RESULT_COLUMNS = {"Result": 1.15, "When": 1.35, "Tester": 1.1, "Evidence": 1.25}


class Content(NamedTuple):
    # Said when there are no findings. Empty means that the month has no data.
    all_well: str
    findings: list[Finding]
    figures: list[tuple[str, str]]
    tables: list[Table]
    chart: Chart | None = None


class Line(NamedTuple):
    device: Device
    outcome: Outcome

    @property
    def place(self) -> str:
        """Where it was when it was tested."""
        place = self.outcome.test.place if self.outcome.test else place_of(self.device)
        name = place.name if place.name not in place.location else ""
        return spaced(place.campus, place.location, name, by=", ")

    @property
    def name(self) -> str:
        return named(self.device)


def named(device: Device) -> str:
    place = place_of(device).location
    return device.id if place == device.id else f"{device.id} at {place}"


def lines_of(facts: Facts, devices: Sequence[Device]) -> list[Line]:
    return [Line(d, results.standing(facts.tests.get(d.id, ()), facts.month, facts.now)) for d in devices]


def with_result(lines: Sequence[Line], *wanted: str) -> list[str]:
    return [line.name for line in lines if line.outcome.result in wanted]


def result_cells(facts: Facts, outcome: Outcome) -> list[Cell]:
    if test := outcome.done:
        return [outcome.result, facts.local(test.done_at), test.tester, EVIDENCE[test.evidence]]
    return [outcome.result, None, "", ""]


def remarks(outcome: Outcome) -> str:
    said = []
    for test in filter(None, (outcome.failure if outcome.failure != outcome.done else None, outcome.done)):
        items = "; ".join(test.failed_items)
        said += [items and f"Failed: {items}.", test.reason, test.note * (test.note != test.reason)]
    return spaced(*said, "Entered late." * bool(outcome.done and outcome.done.late))


def result_figures(lines: Sequence[Line]) -> list[tuple[str, str]]:
    tally = Counter(line.outcome.result for line in lines)
    passed = [line.outcome.done for line in lines if line.outcome.passed]
    always = {"Passed": len(passed), "Failed": tally[results.FAILED], "Not tested": tally[results.NOT_TESTED]}
    others = {name: tally[name] for name in (results.SKIPPED, results.DUE, results.NO_PLAN)}
    others["Passed on the tester's word"] = sum(bool(test and test.evidence == "attested") for test in passed)
    return [(name, f"{n:,}") for name, n in (always | others).items() if n or name in always]


def open_repairs(facts: Facts, devices: Collection[str]) -> list[Repair]:
    return [repair for repair in facts.open_repairs if repair.device in devices]


def repair_table(facts: Facts, repairs: Sequence[Repair], title: str) -> Table:
    def since(repair: Repair) -> str:
        over = facts.local(repair.closed_at or repair.normal_since)
        return f"{'Closed' if repair.closed_at else 'Back to normal'} on {over:%Y-%m-%d}." if over else ""

    columns = {"Device": 1.2, "Place": 2.4, "Fault": 3.4, "Opened": 1.35, "Age, days": 0.8, "Owner": 1.6}
    return Table(
        title=title,
        note="As the period ended, oldest first.",
        columns=columns | {"Service desk": 1.1},
        rows=[
            [
                *(r.device, r.location, spaced(f"{r.title}.", r.detail, since(r)), facts.local(r.opened_at)),
                *((facts.end - r.opened_at) // DAY, r.owner, r.reference),
            ]
            for r in repairs
        ],
    )


def repair_finding(facts: Facts, repairs: Sequence[Repair], action: str) -> list[Finding]:
    names = [
        f"{r.device or r.location}, {r.title[:1].lower()}{r.title[1:]}, "
        f"day {(facts.end - r.opened_at) // DAY + 1}"
        for r in repairs
        if not (r.closed_at or r.normal_since)
    ]
    return finding(names, "repair", "is|are still open", action)


def trend(facts: Facts, *kinds: str) -> tuple[Table, Chart]:
    rows: list[Sequence[Cell]] = []
    bars = []
    devices = [facts.tests[d.id] for d in facts.devices if d.kind in kinds and d.id in facts.tests]
    for month in facts.months:
        found = [results.standing(tests, month, facts.now) for tests in devices]
        # alarmd itself skips the test of a device that is retired.
        counted = [o for o in found if o.test and not (o.result == results.SKIPPED and not o.test.entered_by)]
        tally, passed = Counter(o.result for o in counted), sum(o.passed for o in counted)
        share = round(100 * passed / len(counted), 1) if counted else None
        others = (results.FAILED, results.NOT_TESTED, results.SKIPPED, results.DUE)
        rows.append([month.name, len(counted), passed, *(tally[name] for name in others), share])
        bars.append((f"{facts.local(month.starts_at):%b}", share))
    headings = (
        "Month",
        "To be tested",
        "Passed",
        "Failed",
        "Not tested",
        "Skipped",
        "Not yet due",
        "Passed, %",
    )
    table = Table(title="Twelve months", columns=dict.fromkeys(headings, 1), rows=rows)
    return table, Chart(title="Passed, % of those to be tested", bars=bars)
