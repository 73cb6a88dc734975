"""Emergency phones, for Telephone Services."""

from collections import Counter, defaultdict
from collections.abc import Collection

from reports import parts, results
from reports.document import LATER, NOW, Figure, Table, finding
from reports.facts import Facts
from reports.months import Span, length, merged
from reports.parts import Content, Line

KINDS = {"codeblue": "Code Blue", "elevator": "Elevator"}
# With any other fault, such as a low battery, a caller still gets through.
DISABLING = (
    *("out_of_service", "test_failed", "unreachable", "missing", "line_check_failed"),
    *("phone_fault", "power_lost", "sound_test_failed", "stuck_button"),
)


def content(facts: Facts) -> Content:
    lines = parts.lines_of(facts, facts.listed(*KINDS))
    ids = {line.device.id for line in lines}
    faults, days, repairs = (
        _faults_in_a_year(facts, ids),
        _days_out(facts, ids),
        parts.open_repairs(facts, ids),
    )
    repeaters = sorted((n for n in lines if faults[n.device.id] > 1), key=lambda n: -faults[n.device.id])

    def order(line: Line) -> tuple[bool, bool, int]:
        return line.outcome.result != results.FAILED, faults[line.device.id] < 2, line.outcome.rank

    lines.sort(key=order)
    phones = Table(
        title="Every phone",
        note="Shaded rows need attention: failures first, then phones with two or more failed tests or "
        "faults in twelve months. Days out run from a failed test, or a fault that can stop a call, until "
        "it is repaired.",
        columns={"Device": 1, "Place": 2.8, "Kind": 0.9, "Ext.": 0.7, **parts.RESULT_COLUMNS}
        | {"Days out": 0.6, "Faults in year": 0.7, "Remarks": 2},
        rows=[
            [
                *(n.device.id, n.place, KINDS[n.device.kind], n.device.extension.replace("|", ", ")),
                *parts.result_cells(facts, n.outcome),
                *(days.get(n.device.id), faults[n.device.id] or None, parts.remarks(facts, n.outcome)),
            ]
            for n in lines
        ],
        flagged=sum(order(line) < (True, True, results.WORST_FIRST.index(results.SKIPPED)) for line in lines),
        empty="No Code Blue or elevator phone was listed in this month.",
    )
    findings = [
        *finding(
            parts.failures(lines),
            "phone",
            "failed its|their test",
            "Repair, then ask for a retest.",
            when=NOW,
        ),
        *parts.out_of_service(facts, lines, "phone"),
        *parts.repair_finding(facts, repairs, "Repair, and tell the communications center what was done."),
        *finding(
            parts.with_result(lines, results.NOT_TESTED, results.SKIPPED, results.NO_PLAN),
            "phone",
            "was|were not tested",
            "Ask the communications center to test it|them. Until then, a call may not get through.",
        ),
        *finding(
            [f"{n.name}. {faults[n.device.id]} faults in twelve months." for n in repeaters],
            "phone",
            "keeps|keep failing",
            "Check the line, or replace the phone.",
            when=LATER,
        ),
    ]
    figures: list[Figure] = [("Phones", len(lines)), *parts.result_figures(lines)]
    figures += [
        ("Open repairs", len(repairs)),
        ("Days out of service, all phones", round(sum(days.values()), 1)),
    ]
    months, chart = parts.trend(facts, "Phones", *KINDS)
    tables = [phones, parts.repair_table(facts, repairs, "Open repairs"), months]
    return Content(parts.passes(lines, "phone"), findings, figures, tables, chart, repairs)


def _faults_in_a_year(facts: Facts, ids: Collection[str]) -> Counter[str | None]:
    first = facts.months[0].starts_at
    failed = Counter[str | None](
        id
        for id in ids
        for test in facts.tests.get(id, ())
        if test.status == "failed" and test.done_at and first <= test.done_at <= facts.end
    )
    # A failed test opens a repair too, and counts once.
    return failed + Counter(
        r.device for r in facts.repairs if r.opened_at >= first and r.condition != "test_failed"
    )


def _days_out(facts: Facts, ids: Collection[str]) -> dict[str, float]:
    spans: dict[str, list[Span]] = defaultdict(list)
    for alarm in facts.alarms:
        if alarm.device and alarm.device in ids and alarm.condition in DISABLING:
            spans[alarm.device] += facts.lasted(alarm)
    out = {id: length(merged(found, facts.start, facts.end)) for id, found in spans.items()}
    return {id: round(time / parts.DAY, 1) for id, time in out.items() if time}
