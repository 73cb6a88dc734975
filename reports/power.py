"""Emergency power, for Facilities."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from alarmd.alarms import Alarm
from alarmd.devices import Device
from alarmd.helpers.text import spaced
from alarmd.store import runs
from alarmd.store.runs import Run
from reports import parts, results
from reports.document import LATER, NOW, Cell, Chart, Figure, Finding, Table, finding
from reports.facts import Facts
from reports.months import length, merged
from reports.parts import HOUR, MINUTE, Content, Line
from reports.results import Outcome
from scheduler.findings import described, shutdown_in
from scheduler.logs import LABELS
from scheduler.periods import period_of
from scheduler.plans import settings_of
from scheduler.records import Log, Test
from scheduler.schedule import ROLLING, new_test
from scheduler.stored_plans import plans_in_force

VERDICTS = {
    "pass": "Met the rule",
    "under_load": "Load too light",
    "fail": "Failed",
    "not_enough_data": "Not enough data",
}
OUTAGES = ("utility_lost", "no_power")
_CHART_POINTS = 240
# Where a log's figures came from: by whether it was metered, and whether in an outage.
_SOURCES = {
    (True, False): "Its own meters",
    (True, True): "Its meters, in an outage",
    (False, False): "Typed in",
    (False, True): "Typed in, in an outage",
}


def content(facts: Facts) -> Content:
    lines = parts.lines_of(facts, facts.listed("generator"))
    lines.sort(key=lambda line: (not _is_flagged(line.outcome), line.outcome.rank))
    ups = {device.id for device in facts.listed("ups")}
    year = period_of("yearly", facts.start, facts.settings.zone).starts_at
    this_year = {
        n.device.id: [r for r in runs.runs(facts.connection, n.device.id, year) if r.started_at < facts.end][
            ::-1
        ]
        for n in lines
    }
    in_month = [run for found in this_year.values() for run in found if run.started_at >= facts.start]
    hours = {n.device.id: _test_hours(facts, n.device, this_year[n.device.id], year) for n in lines}
    repairs = parts.open_repairs(facts, {*this_year, *ups})
    lost = [alarm for alarm in facts.alarms if alarm.condition in OUTAGES]
    ups_events = _events(facts, "UPS events", [a for a in facts.alarms if a.device in ups])
    # One outage is reported by every generator that it reaches.
    outages = merged((span for alarm in lost for span in facts.lasted(alarm)), facts.start, facts.end)
    figures: list[Figure] = [("Generators", len(lines)), *parts.result_figures(lines)]
    figures += [
        ("Outages", len(outages)),
        ("UPS events", len(ups_events.rows)),
        ("Open faults", len(repairs)),
    ]
    figures.append(("Test hours this year", round(float(sum(hours.values())), 1)))
    findings = [
        *_test_findings(facts, lines),
        *_shutdowns(facts, lines, in_month),
        *parts.out_of_service(facts, [*lines, *parts.lines_of(facts, facts.listed("ups"))], "unit"),
        *parts.repair_finding(facts, repairs, "Repair, and tell the communications center what was done."),
    ]
    tables = [
        _generators(facts, lines, hours),
        parts.repair_table(facts, repairs, "Open faults"),
        _due_next(facts, lines),
        _test_logs(facts, lines),
        _events(facts, "Outages", lost),
        _runs(facts, in_month),
        ups_events,
    ]
    all_well = spaced(parts.passes(lines, "generator"), "No fault needs repair.") * bool(lines or ups)
    chart = parts.trend(facts, "Generators and UPS units", "generator", "ups")[1]
    return Content(all_well, findings, figures, tables, chart, repairs)


def _is_flagged(outcome: Outcome) -> bool:
    log = outcome.test.log if outcome.test else None
    doubtful = bool(log and (log.verdict != "pass" or log.findings))
    return outcome.result in (results.FAILED, results.NOT_TESTED) or doubtful


def _shutdowns(facts: Facts, lines: Sequence[Line], found: Sequence[Run]) -> list[Finding]:
    """In any run, since a later pass does not say that the cause was found."""
    names = {line.device.id: line.name for line in lines}
    stopped = [
        f"{names[run.device]}, {facts.local(run.started_at):%d %b}. {words}"
        for run in found
        if (words := shutdown_in(run.faults))
    ]
    return finding(stopped, "run", "had a shutdown", "Find the cause, and record the repair.", when=NOW)


def _test_findings(facts: Facts, lines: Sequence[Line]) -> list[Finding]:
    logs = [(line, log) for line, test, log in _logged(facts, lines) if log == test.log]
    # A run that fell short is no longer news once a later try has passed, or it is listed as a failure.
    short = [
        f"{line.name}. {outcome.test.log.reason}"
        for line in lines
        for outcome in results.outcomes(facts.tests.get(line.device.id, ()), facts.month, facts.now)
        if outcome.result != results.FAILED and outcome.test and (line, outcome.test.log) in logs
        if outcome.test.log and not outcome.test.log.supports_a_pass
    ]
    untested = parts.with_result(lines, results.NOT_TESTED, results.SKIPPED, results.NO_PLAN)
    light = [line.name for line, log in logs if log.verdict == "under_load"]
    slips = [spaced(f"{line.name}.", *log.findings) for line, log in logs if log.findings]
    enter = "Run the test now. If it was run, send its log to the communications center."
    return [
        *finding(
            parts.failures(lines), "generator", "failed its|their test", "Repair, then test again.", when=NOW
        ),
        *finding(untested, "generator", "has|have no signed test", enter),
        *finding(
            list(dict.fromkeys(light)), "generator", "ran with too light a load", "Arrange a load bank test."
        ),
        *finding(short, "test run", "did not meet the rule", "Run the test again."),
        *finding(
            slips, "test run", "showed a problem", "Look into it before the next test.", width=260, when=LATER
        ),
    ]


def _test_hours(facts: Facts, device: Device, this_year: Sequence[Run], year: datetime) -> float:
    """Every run outside an outage. A typed log of a run that was also seen counts once."""
    spans = [(run.started_at, run.seen_at) for run in this_year if not run.outage]
    for test in facts.tests.get(device.id, ()):
        spans += [(log.started_at, log.ended_at) for log in _logs(test) if not log.run]
    return round(length(merged(spans, year, facts.end)) / HOUR, 1)


def _logs(test: Test) -> list[Log]:
    return [log for log in (*test.earlier_logs, test.log) if log]


def _generators(facts: Facts, lines: Sequence[Line], hours: dict[str, float]) -> Table:
    def verdict(outcome: Outcome) -> tuple[str, str]:
        log = outcome.test.log if outcome.test else None
        return VERDICTS[log.verdict] if log else "", spaced(
            *((log.reason, *log.findings) if log else ()),
            "Nobody has signed it." * bool(log and not outcome.done),
            parts.remarks(facts, outcome),
        )

    return Table(
        title="Generators",
        note="Shaded rows need attention. Test hours are all running outside an outage, since 1 January.",
        columns={
            "Device": 1.1,
            "Place": 2.1,
            "Rated kW": 0.7,
            **parts.RESULT_COLUMNS,
            "Test hours": 0.6,
            "Verdict on its run": 1.2,
            "Why": 2.8,
        },
        rows=[
            [
                *(n.device.id, n.place, n.device.rated_kw, *parts.result_cells(facts, n.outcome)),
                *(hours[n.device.id], *verdict(n.outcome)),
            ]
            for n in lines
        ],
        flagged=sum(_is_flagged(line.outcome) for line in lines),
        empty="No generator was listed in this month.",
    )


def _logged(facts: Facts, lines: Sequence[Line]) -> list[tuple[Line, Test, Log]]:
    return [
        (line, test, log)
        for line in lines
        for test in sorted(facts.tests.get(line.device.id, ()), key=lambda test: test.opens_at)
        for log in _logs(test)
        if facts.start <= log.started_at < facts.end
    ]


def _test_logs(facts: Facts, lines: Sequence[Line]) -> Table:
    logged = _logged(facts, lines)
    rows: list[Sequence[Cell]] = [
        [
            *(line.name, test.name, VERDICTS[log.verdict], spaced(log.reason, *log.findings)),
            *(facts.local(log.started_at), facts.local(log.ended_at)),
            _SOURCES[bool(log.run), log.outage],
            (
                "Replaced by a later run"
                if test.log and log.started_at < test.log.started_at
                else "Another run stands"
            )
            if log != test.log
            else test.tester
            if test.entered_by
            else "Not signed",
            *(log.figures.get(name) for name in LABELS),
        ]
        for line, test, log in logged
    ]
    headings = ("Generator", "Test", "Verdict", "Why", "Started", "Ended", "Figures from", "Signed by")
    return Table(
        title="Test logs",
        columns=dict.fromkeys((*headings, *LABELS.values()), 1.5),
        rows=rows,
        charts=[_load_chart(facts, line.device, log) for line, _, log in logged],
        empty="No test run was logged in this month.",
    )


def _load_chart(facts: Facts, device: Device, log: Log) -> Chart | None:
    settings, rated = settings_of(facts.settings), device.rated_kw
    if not rated:
        return None
    minutes = max((log.ended_at - log.started_at) / MINUTE, 1)
    if log.run:
        title = "Load, % of nameplate kW"
        lines = list(
            _seen_loads(facts, device, log, rated, timedelta(seconds=settings.generator_gap_seconds))
        )
    else:
        title, first = "Lowest load as typed in, % of nameplate kW", log.figures.get("loaded_minutes", 0)
        stages = ((0, first, log.figures.get("lowest_kw")), (first, minutes, log.figures.get("second_kw")))
        lines = [[(a, 100 * kw / rated), (b, 100 * kw / rated)] for a, b, kw in stages if kw is not None]
    if not lines:
        return None
    top = max(100, 25 * math.ceil(max(y for line in lines for _, y in line) / 25))
    return Chart(title=title, lines=lines, minutes=minutes, limit=settings.generator_load_pct, top=top)


def _seen_loads(
    facts: Facts, device: Device, log: Log, rated: float, gap: timedelta
) -> Iterator[list[tuple[float, float]]]:
    samples = [
        s for s in runs.samples(facts.connection, device.id, log.started_at, log.ended_at) if "kw" in s.values
    ]
    breaks = [n for n in range(1, len(samples)) if samples[n].at - samples[n - 1].at > gap]
    step = math.ceil(len(samples) / _CHART_POINTS)
    for first, last in zip([0, *breaks], [*breaks, len(samples)], strict=True) if samples else ():
        # The lowest of each few, since a dip is what fails a test.
        kept = (
            min(samples[n : min(n + step, last)], key=lambda s: s.values["kw"])
            for n in range(first, last, step)
        )
        yield [((s.at - log.started_at) / MINUTE, max(0, 100 * s.values["kw"] / rated)) for s in kept]


def _runs(facts: Facts, found: Sequence[Run]) -> Table:
    headings = ("Device", "Started", "Why", "Minutes", "Minutes on load", "Highest kW", "Minutes not watched")
    rows: list[Sequence[Cell]] = [
        [
            *(run.device, facts.local(run.started_at), "Outage" if run.outage else "Test or exercise"),
            *(round(run.length / MINUTE, 1), round(run.loaded_seconds / 60, 1), run.highest_kw),
            round(run.unseen_seconds / 60, 1) or None,
            spaced(*described(run.faults)) or None,
        ]
        for run in sorted(found, key=lambda run: run.started_at)
    ]
    columns = dict.fromkeys(headings, 1.2) | {"Faults": 3.2}
    return Table(title="Runs", columns=columns, rows=rows, empty="No run was seen.")


def _events(facts: Facts, title: str, alarms: Sequence[Alarm]) -> Table:
    rows: list[Sequence[Cell]] = [
        [
            a.device,
            a.place.location,
            a.title,
            facts.local(since),
            round((until - since) / MINUTE, 1),
            a.detail,
        ]
        for a in alarms
        for since, until in facts.lasted(a)
    ]
    columns = {"Device": 1.1, "Place": 2.4, "Event": 2, "Began": 1.35, "Minutes": 0.8, "Details": 3.4}
    return Table(title=title, columns=columns, rows=rows)


def _due_next(facts: Facts, lines: Sequence[Line]) -> Table:
    plans, zone = plans_in_force(facts.connection, facts.settings), facts.settings.zone
    found: list[tuple[datetime, str, str, str]] = []
    for line in lines:
        waiting = {
            t.plan: (t.appointment or t.ends_at - timedelta(seconds=1), t.name)
            for t in sorted(facts.tests.get(line.device.id, ()), key=lambda test: test.ends_at, reverse=True)
            if t.status == "due" and t.missed_after > facts.now
        }
        for key, plan in plans.items():
            if plan.covers(line.device) and plan.interval not in ROLLING and key not in waiting:
                period = period_of(plan.interval, period_of(plan.interval, facts.now, zone).ends_at, zone)
                test = new_test(key, plan, line.device, period, facts.now, zone)
                waiting[key] = test.appointment or period.ends_at - timedelta(seconds=1), plan.name
        found += [(at, line.device.id, line.place, name) for at, name in waiting.values()]
    return Table(
        title="Due next",
        note="As this report was made.",
        columns={"Due by": 1.2, "Device": 1.2, "Place": 4, "Test": 4},
        rows=[[at.astimezone(zone).date(), *rest] for at, *rest in sorted(found)],
    )
