"""The tables and findings that more than one report has."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import timedelta
from typing import NamedTuple

from alarmd.devices import Device
from alarmd.helpers.text import spaced
from alarmd.readiness.states import DOWN, NOT_ITS_FAULT
from alarmd.repairs.records import Repair
from alarmd.rules.intake import place_of
from reports import results
from reports.document import NOW, SOON, Cell, Chart, Figure, Finding, Table, brief, count, finding
from reports.facts import Facts
from reports.results import Outcome
from scheduler.records import Test
from scheduler.stored_plans import plans_in_force

DAY, HOUR, MINUTE = timedelta(days=1), timedelta(hours=1), timedelta(minutes=1)
EVIDENCE = {"signal": "Signal received", "telemetry": "Its own meters", "attested": "Tester's word", None: ""}
_BACK = "Tell the communications center when it|they will be back."
RESULT_COLUMNS = {"Result": 1.05, "When": 1.4, "Tester": 1, "Evidence": 1.25}


class Content(NamedTuple):
    # Said when there are no findings. Empty means that the month has no data.
    all_well: str
    findings: list[Finding]
    figures: list[Figure]
    tables: list[Table]
    chart: Chart | None = None
    # The open ones that its reader answers for.
    repairs: Sequence[Repair] = ()


class Line(NamedTuple):
    device: Device
    outcome: Outcome
    # Where it was when it was tested.
    place: str

    @property
    def name(self) -> str:
        """Telephone Services knows a phone by its extension."""
        device = self.device
        number = device.extension.partition("|")[0] * (device.kind in ("codeblue", "elevator"))
        return spaced(spaced(device.id, number and f"(ext. {number})"), self.place, by=": ")


def lines_of(facts: Facts, devices: Sequence[Device]) -> list[Line]:
    plans = plans_in_force(facts.connection, facts.settings).values()
    monthly, lines = [plan for plan in plans if plan.interval in ("weekly", "monthly")], []
    for device in devices:
        outcome = results.standing(facts.tests.get(device.id, ()), facts.month, facts.now)
        # Only a running server schedules tests, and a device is owed one all the same.
        if not outcome.test and any(plan.covers(device) for plan in monthly):
            outcome = Outcome(results.DUE if facts.now < facts.month.ends_at else results.NOT_TESTED)
        place = outcome.test.place if outcome.test else place_of(device)
        name = place.name * (place.name not in place.location)
        where = spaced(place.campus * facts.has_campuses, place.location, name, by=", ")
        lines.append(Line(device, outcome, where * (where != device.id)))
    return lines


def with_result(lines: Sequence[Line], *wanted: str) -> list[str]:
    return [line.name for line in lines if line.outcome.result in wanted]


def failures(lines: Sequence[Line]) -> list[str]:
    failed = [(line.name, line.outcome.done) for line in lines if line.outcome.result == results.FAILED]
    return [spaced(name, _checks(test) or test.note, by=". ") for name, test in failed if test]


def _checks(test: Test) -> str:
    return f"Failed the check “{'”, “'.join(test.failed_items)}”." if test.failed_items else ""


def passes(lines: Sequence[Line], noun: str) -> str:
    passed, due = sum(line.outcome.passed for line in lines), len(with_result(lines, results.DUE))
    rest = f", and {due:,} {'is' if due == 1 else 'are'} still to be tested" * bool(due)
    return f"{passed:,} of {count(len(lines), noun)} passed{rest}." * bool(lines)


def out_of_service(facts: Facts, lines: Sequence[Line], noun: str, action: str = _BACK) -> list[Finding]:
    """The desk took them out of service. That opens no repair, so nothing else would tell of it."""
    out = {
        alarm.device: alarm.shelf.reason
        for alarm in facts.alarms
        if alarm.condition == "out_of_service" and alarm.shelf and alarm.is_open
    }
    names = [f"{line.name}. {out[line.device.id]}" for line in lines if line.device.id in out]
    return finding(names, noun, "is|are out of service", action, when=NOW)


def result_cells(facts: Facts, outcome: Outcome) -> list[Cell]:
    if test := outcome.done:
        return [outcome.result, facts.local(test.done_at), test.tester, EVIDENCE[test.evidence]]
    return [outcome.result, None, "", ""]


def remarks(facts: Facts, outcome: Outcome) -> str:
    said, done = [], outcome.done
    if (first := outcome.failure) and first != done:
        said += [
            f"First tested {facts.local(first.done_at):%Y-%m-%d}.",
            _checks(first) or "Failed.",
            first.note,
        ]
    if done:
        said += [_checks(done), done.reason, done.note * (done.note != done.reason)]
        # A log that is typed in is always entered after its run.
        said.append("Entered late." * (done.late and not done.log))
    return spaced(*said)


def result_figures(lines: Sequence[Line]) -> list[Figure]:
    tally = Counter(line.outcome.result for line in lines)
    passed = [line.outcome.done for line in lines if line.outcome.passed]
    always = {"Passed": len(passed), "Failed": tally[results.FAILED], "Not tested": tally[results.NOT_TESTED]}
    others = {name: tally[name] for name in (results.SKIPPED, results.DUE, results.NO_PLAN)}
    others["Passes on the tester's word alone"] = sum(
        bool(test and test.evidence == "attested") for test in passed
    )
    return [(name, n) for name, n in (always | others).items() if n or name in always]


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
        columns=columns | {"Ticket": 1.1},
        rows=[
            [
                *(r.device, r.location, spaced(f"{r.title}.", r.detail, since(r)), facts.local(r.opened_at)),
                *((facts.end - r.opened_at) // DAY, r.owner, r.reference),
            ]
            for r in repairs
        ],
    )


def repair_name(facts: Facts, repair: Repair) -> str:
    age = count((facts.end - repair.opened_at) // DAY, "day")
    return spaced(
        f"{spaced(repair.device, brief(repair.location, 80) * (repair.location != repair.device), by=': ')}.",
        f"{repair.title}, {'back to normal' if repair.normal_since else f'open {age}'}.",
        repair.reference and f"Ticket {brief(repair.reference, 30)}.",
        "Work reported, not yet checked." * bool(repair.work_done_at and not repair.normal_since),
    )


def repair_finding(facts: Facts, repairs: Sequence[Repair], action: str) -> list[Finding]:
    """Those that were mended after the month's end need nothing. Those that stop a device come first."""
    waiting = [r for r in repairs if not (r.closed_at or r.normal_since)]
    waiting.sort(key=lambda repair: repair.condition not in DOWN)
    when = NOW if any(repair.condition in DOWN for repair in waiting) else SOON
    return finding([repair_name(facts, r) for r in waiting], "repair", "is|are still open", action, when=when)


def trend(facts: Facts, what: str, *kinds: str) -> tuple[Table, Chart]:
    rows: list[Sequence[Cell]] = []
    bars: list[tuple[str, float | None]] = []
    layers: dict[str, list[int]] = {"Failed a test": [], "Other fault": [], "Not tested": []}
    ids = {device.id for device in facts.devices if device.kind in kinds}
    devices = [tests for id, tests in facts.tests.items() if id in ids]
    faults = [r for r in facts.repairs if r.device in ids and r.condition not in NOT_ITS_FAULT]
    for month in facts.months:
        found = [results.standing(tests, month, facts.now) for tests in devices]
        # alarmd itself skips the test of a device that is retired.
        counted = [o for o in found if o.test and not (o.result == results.SKIPPED and not o.test.entered_by)]
        tally, passed = Counter(o.result for o in counted), sum(o.passed for o in counted)
        # Rounded down, so that 100 means every one.
        share = 1000 * passed // len(counted) / 10 if counted else None
        others = (results.FAILED, results.NOT_TESTED, results.SKIPPED, results.DUE)
        cells = [len(counted), passed, *(tally[name] for name in others), share]
        rows.append([month.name, *(cells if counted else [None] * len(cells))])
        # Each device counts once, by the worst that befell it.
        failed = {o.test.device for o in counted if o.test and o.failure}
        faulty = {r.device for r in faults if month.starts_at <= r.opened_at < month.ends_at} - failed
        missed = {
            o.test.device for o in counted if o.test and o.result in (results.NOT_TESTED, results.SKIPPED)
        }
        sizes = len(failed), len(faulty), len(missed - failed - faulty)
        for layer, size in zip(layers.values(), sizes, strict=True):
            layer.append(size)
        bars.append((f"{facts.local(month.starts_at):%b}", sum(sizes) if counted or faulty else None))
    headings = (
        "Month",
        "To be tested",
        "Passed",
        "Failed",
        "Not tested",
        "Skipped",
        results.DUE,
        "Passed, %",
    )
    table = Table(title="Twelve months", columns=dict.fromkeys(headings, 1), rows=rows)
    if not any(total for _, total in bars):
        passed_each = [
            (label, row[2] if isinstance(row[2], int) else None)
            for (label, _), row in zip(bars, rows, strict=True)
        ]
        title = f"No problem on record. {what} that passed a test, month by month"
        return table, Chart(title=title, bars=[*passed_each], top=max(1, *(n or 0 for _, n in passed_each)))
    top = max(2, *(total or 0 for _, total in bars))
    return table, Chart(title=f"{what} with a problem, month by month", bars=bars, layers=layers, top=top)
