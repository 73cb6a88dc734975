"""Alarms and response, for the communications manager."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from statistics import median

from alarmd.alarms import Alarm
from alarmd.helpers.durations import in_words
from alarmd.helpers.text import spaced
from alarmd.repairs.keeper import fault_of
from alarmd.rules.procedure import STEPS
from alarmd.store import spans
from reports import parts, results
from reports.document import LATER, NOW, Cell, Figure, Finding, Table, count, finding
from reports.facts import Facts
from reports.months import Span, gaps, length, merged
from reports.parts import DAY, HOUR, MINUTE, Content

FALSE_ALARMS = ("accidental_press", "equipment_fault", "false_")
SLOW = timedelta(seconds=60)
# Attendance is written every few seconds, so a shorter gap says nothing.
_LEAST_GAP = timedelta(seconds=10)
FEED, STOPPED, NO_DESK = "Feed down", "The alarm system was not running", "No workstation was live"
_TIMES: dict[str, Callable[[Alarm], datetime | None]] = {
    # An alarm entered by hand is acknowledged as it is made.
    "Acknowledge": lambda alarm: None if alarm.subject.startswith("by-hand:") else alarm.acknowledged_at,
    "Dispatch": lambda alarm: alarm.dispatched_at,
    "Arrive": lambda alarm: alarm.arrived_at,
    "Call back": lambda alarm: alarm.callback_at,
}


def content(facts: Facts) -> Content:
    listed = parts.lines_of(facts, facts.listed("panic", "equipment"))
    tested = (n for n in listed if n.device.kind == "panic" or n.outcome.result != results.NO_PLAN)
    buttons = sorted(tested, key=lambda line: line.outcome.rank)
    calls = [alarm for alarm in facts.alarms if alarm.category == "emergency"]
    real = [alarm for alarm in calls if "test" not in alarm.dispositions]
    troubles = [alarm for alarm in facts.alarms if alarm.category == "trouble"]
    times, false, nuisance, blind = (
        _times(real),
        _false(calls),
        _nuisance(facts, troubles),
        _blind(facts, troubles),
    )
    others = {device.id for device in facts.devices if device.kind in ("panic", "equipment")}
    repairs = parts.open_repairs(facts, others) + [r for r in facts.open_repairs if not r.device]
    skips = [(alarm, step, reason) for alarm in real for step, reason in alarm.skipped.items()]
    findings = [
        *finding(
            [_name(facts, a) for a in real if (a.acknowledged_at or facts.now) - a.raised_at > SLOW],
            "emergency",
            "waited over a minute to be acknowledged",
            "Find out why.",
        ),
        *_blind_finding(blind),
        *finding(
            parts.failures(buttons), "button", "failed its|their test", "Repair, then retest.", when=NOW
        ),
        *finding(
            parts.with_result(buttons, results.NOT_TESTED, results.SKIPPED),
            "button",
            "was|were not tested",
            "Have the next shift test it|them.",
        ),
        *finding(
            [f"{_name(facts, a)}. {_skipped(a)}" for a in real if a.skipped],
            "call",
            "had steps skipped",
            "Check that the reasons are sound.",
            when=LATER,
        ),
        *finding(
            [f"{row[0]}: {row[1]}. {row[2]} false alarms." for row in false.rows[: false.flagged]],
            "device",
            "gave repeated false alarms",
            "Move, guard or replace the button.",
            when=LATER,
        ),
        *parts.out_of_service(facts, buttons, "button", "Make sure that the people there know."),
        *parts.repair_finding(facts, repairs, "Follow up with whoever has the repair."),
    ]
    figures: list[Figure] = [("Emergencies", len(calls)), ("False alarms", sum(map(_is_false, calls)))]
    figures += [
        (f"To {str(step).lower()}, median / 90th percentile", f"{middle:,.0f} s / {slow:,.0f} s")
        for step, _, middle, slow, _ in times.rows
        if isinstance(middle, float) and isinstance(slow, float)
    ]
    figures.append(("Buttons passed", f"{sum(n.outcome.passed for n in buttons):,} of {len(buttons):,}"))
    figures.append(("Maintenance alarms", sum(alarm.raised_at >= facts.start for alarm in troubles)))
    figures.append(("Minutes with a feed down", _minutes(facts, blind, FEED)))
    watched = _watched_from(facts)
    unattended = _minutes(facts, blind, NO_DESK) if watched < facts.end else "not recorded"
    figures.append(("Minutes with no live workstation", unattended))
    names = facts.settings.policy.dispositions
    tables = [
        times,
        _tally("By kind", "Kind", (alarm.title for alarm in calls)),
        _tally("By place", "Place", (alarm.place.building or alarm.place.location for alarm in calls)),
        _tally(
            "By disposition",
            "Disposition",
            (names.get(d, d) for a in calls for d in a.dispositions or ["Open"]),
        ),
        Table(
            title="Steps skipped",
            columns={"CAD event": 1, "Received": 1.3, "Place": 2.6, "Step": 1.5, "Why": 4},
            rows=[
                [a.cad_number, facts.local(a.raised_at), a.place.location, STEPS[s], why]
                for a, s, why in skips
            ],
        ),
        false,
        nuisance,
        _blind_table(facts, blind),
        parts.repair_table(facts, repairs, "Other open repairs"),
        _every_emergency(facts, calls),
        Table(
            title="Panic button tests",
            note="With any other equipment that is tested. Failures first.",
            columns={"Device": 1.2, "Place": 4.4, **parts.RESULT_COLUMNS, "Remarks": 2.6},
            rows=[
                [n.device.id, n.place, *parts.result_cells(facts, n.outcome), parts.remarks(facts, n.outcome)]
                for n in buttons
            ],
            flagged=len(parts.with_result(buttons, results.FAILED, results.NOT_TESTED)),
            empty="No panic button was listed in this month.",
        ),
    ]
    checks = _site_checks(facts)
    tables += [checks] * bool(checks.rows)
    missed = [str(row[0]) for row in checks.rows[: checks.flagged]]
    findings += finding(missed, "site check", "failed or was|were not done", "Do it now.")
    has_data = bool(buttons or facts.alarms or findings or facts.listed("codeblue", "elevator"))
    handled = (
        f"{count(len(calls), 'emergency')}, none slow or with a step skipped." if calls else "No emergencies."
    )
    all_well = spaced(handled, parts.passes(buttons, "button")) * has_data
    chart = parts.trend(facts, "Buttons and equipment", "panic", "equipment")[1]
    return Content(all_well, findings, figures, tables, chart, [r for r in repairs if r.contact == "manager"])


def _name(facts: Facts, alarm: Alarm) -> str:
    at = facts.local(alarm.raised_at)
    return f"{alarm.cad_number or 'Unverified'}, {at:%d %b %H:%M}: {alarm.place.location}"


def _skipped(alarm: Alarm) -> str:
    steps = ", ".join(STEPS[step] for step in alarm.skipped)
    return spaced(f"{steps}:", *dict.fromkeys(alarm.skipped.values()))


def _seconds(alarm: Alarm, step: str) -> float | None:
    at = _TIMES[step](alarm)
    return round(max(0.0, (at - alarm.raised_at).total_seconds()), 1) if at else None


def _times(calls: Sequence[Alarm]) -> Table:
    rows: list[Sequence[Cell]] = []
    for step in _TIMES:
        found = sorted(s for alarm in calls if (s := _seconds(alarm, step)) is not None)
        figures = [median(found), found[math.ceil(0.9 * len(found)) - 1], found[-1]] if found else [None] * 3
        rows.append([step, len(found), *figures])
    return Table(
        title="Response times",
        note="In seconds from the signal. Nine calls in ten took no longer than the 90th percentile. "
        "Alarms cleared as tests are left out.",
        columns=dict.fromkeys(("Time to", "Calls", "Median, s", "90th percentile, s", "Longest, s"), 1.4),
        rows=rows,
    )


def _tally(title: str, heading: str, names: Iterable[str]) -> Table:
    rows: list[Sequence[Cell]] = list(Counter(names).most_common())
    return Table(title=title, columns={heading: 4, "Emergencies": 1}, rows=rows, empty="No emergencies.")


def _is_false(alarm: Alarm) -> bool:
    return any(name.startswith(FALSE_ALARMS) for name in alarm.dispositions)


def _false(calls: Sequence[Alarm]) -> Table:
    def source(alarm: Alarm) -> str:
        return alarm.device or alarm.place.location

    every, false = Counter(map(source, calls)), Counter(source(a) for a in calls if _is_false(a))
    places = {source(alarm): alarm.place.location for alarm in calls}
    return Table(
        title="False alarms by device",
        note="Cleared as an accidental press, an equipment fault or a false alarm.",
        columns={"Device": 1.5, "Place": 4, "False alarms": 1.3, "All its alarms": 1.3},
        rows=[[id, places[id], n, every[id]] for id, n in false.most_common()],
        flagged=sum(n > 1 for n in false.values()),
    )


def _nuisance(facts: Facts, troubles: Sequence[Alarm]) -> Table:
    faults, rows = defaultdict(list), list[Sequence[Cell]]()
    for alarm in troubles:
        faults[fault_of(alarm)].append(alarm)
    for alarms in faults.values():
        lasted = merged((span for alarm in alarms for span in facts.lasted(alarm)), facts.start, facts.end)
        chattering = any(
            a.id in facts.chattered or (a.chattering and a.raised_at < facts.start) for a in alarms
        )
        if chattering or any(until - since > DAY for since, until in lasted):
            first, kind = alarms[0], "Chattering" if chattering else "Standing"
            what = first.device, first.place.location, first.title, facts.local(first.raised_at)
            rows.append([kind, *what, sum(alarm.count for alarm in alarms), round(length(lasted) / HOUR, 1)])
    return Table(
        title="Chattering and standing",
        note="Maintenance alarms that kept coming and going, or that lasted over a day.",
        columns={
            "Kind": 1,
            "Device": 1.2,
            "Place": 3,
            "Alarm": 2.4,
            "First raised": 1.35,
            "Times": 0.7,
            "Hours": 0.7,
        },
        rows=sorted(rows, key=lambda row: str(row[0])),
    )


def _watched_from(facts: Facts) -> datetime:
    """Nothing is known of the time before the site first ran."""
    return max(facts.start, spans.first(facts.connection, "node") or facts.end)


def _minutes(facts: Facts, blind: Sequence[tuple[str, Span]], kind: str) -> float:
    found = merged((span for what, span in blind if what.startswith(kind)), facts.start, facts.end)
    return round(length(found) / MINUTE, 1)


def _blind(facts: Facts, troubles: Sequence[Alarm]) -> list[tuple[str, Span]]:
    feeds = [a for a in troubles if a.condition == "link_lost" and not a.device]
    found = [(f"{FEED}: {alarm.place.location}", span) for alarm in feeds for span in facts.lasted(alarm)]
    start = _watched_from(facts)
    kinds: dict[spans.Kind, str] = {"node": STOPPED, "desk": NO_DESK}
    for kind, what in kinds.items():
        missing = gaps(spans.between(facts.connection, kind, start, facts.end), start, facts.end)
        found += [(what, (since, until)) for since, until in missing if until - since > _LEAST_GAP]
    return sorted(found, key=lambda each: each[1])


def _blind_finding(blind: Sequence[tuple[str, Span]]) -> list[Finding]:
    totals = {what: length(span for each, span in blind if each == what) for what in dict(blind)}
    worst = sorted(totals, key=totals.__getitem__, reverse=True)
    names = [f"{what}, for {in_words(totals[what])} in all." for what in worst if totals[what] >= MINUTE]
    return finding(
        names,
        "fault",
        "could have kept an alarm from the desk",
        "Find the cause, with IT or the shift.",
        when=NOW,
    )


def _blind_table(facts: Facts, blind: Sequence[tuple[str, Span]]) -> Table:
    return Table(
        title="Feeds and workstations down",
        note="A feed is a link that brings alarms in. "
        "A live workstation is an operator's page with working sound.",
        columns={"What": 4.4, "From": 1.4, "To": 1.4, "Minutes": 1},
        rows=[[what, facts.local(a), facts.local(b), round((b - a) / MINUTE, 1)] for what, (a, b) in blind],
    )


def _every_emergency(facts: Facts, calls: Sequence[Alarm]) -> Table:
    names = facts.settings.policy.dispositions
    return Table(
        title="Every emergency",
        columns={"CAD event": 0.95, "Received": 1.35, "Kind": 1.4, "Place": 2.6}
        | {f"{step}, s": 1.25 if step == "Acknowledge" else 0.9 for step in _TIMES}
        | {"Disposition": 1.6},
        rows=[
            [
                *(a.cad_number or "Unverified", facts.local(a.raised_at), a.title, a.place.location),
                *(_seconds(a, step) for step in _TIMES),
                ", ".join(names.get(name, name) for name in a.dispositions) or "Open",
            ]
            for a in calls
        ],
        empty="No emergencies.",
    )


def _site_checks(facts: Facts) -> Table:
    found = results.outcomes(facts.tests.get(None, ()), facts.month, facts.now)
    return Table(
        title="Site checks",
        columns={"Check": 3, **parts.RESULT_COLUMNS, "Remarks": 3},
        rows=[[o.test.name, *parts.result_cells(facts, o), parts.remarks(facts, o)] for o in found if o.test],
        flagged=sum(o.result in (results.FAILED, results.NOT_TESTED) for o in found),
    )
