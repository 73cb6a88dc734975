"""Page one beside its findings: readiness, what changed since last month, and where the failures are."""

from collections.abc import Sequence

from alarmd.devices import Device
from alarmd.helpers.text import spaced
from alarmd.rules.intake import place_of
from reports import locating, readiness, results
from reports.document import Change, Figure, Locator, Overview, brief
from reports.facts import Facts
from reports.months import Span, in_words, merged
from reports.settings import Kind

NEW, STILL, MENDED, BRIEF = "Newly failed", "Still down", "Mended", "Failed, then mended"
_NAMED = 5
# A running total, which starts again each January.
_NOT_COMPARED = ("Test hours this year",)


def of(facts: Facts, kind: Kind, before: Sequence[Figure]) -> tuple[Overview, Locator | None]:
    """`before` has last month's figures, if there was one."""
    devices, down = [d for d in readiness.listed(facts, kind) if not d.retired], readiness.own_faults(facts)
    groups: dict[str, list[Device]] = {NEW: [], STILL: [], MENDED: [], BRIEF: []}
    for device in devices:
        if spans := merged(down.get(device.id, ()), facts.start, facts.end):
            groups[_change(facts, spans, bool(before))].append(device)
            continue
        # A result that was entered late raised its alarm in a later month.
        outcome = results.standing(facts.tests.get(device.id, ()), facts.month, facts.now)
        if outcome.failure and (outcome.failure.done_at or facts.start) >= facts.start:
            groups[BRIEF if outcome.passed else NEW].append(device)
    places, locator = locating.locate(
        facts, devices, groups[NEW] + groups[STILL], groups[MENDED] + groups[BRIEF]
    )
    today = facts.now.astimezone(facts.settings.zone)
    overview = Overview(
        day=f"{today.day} {today:%b}",
        states=readiness.states(facts, kind),
        last_month=in_words(facts.months[-2].name).split()[0],
        before={name: value for name, value in before if name not in _NOT_COMPARED},
        changes=[
            Change(label, len(found), [_name(device) for device in found[:_NAMED]])
            for label, found in groups.items()
            if devices and (before or label in (NEW, BRIEF))
        ],
        places=places[: locating.LISTED],
        more_places=len(places[locating.LISTED :]),
    )
    return overview, locator


def _change(facts: Facts, spans: Sequence[Span], has_last_month: bool) -> str:
    (since, until), was_down = spans[-1], has_last_month and spans[0][0] == facts.start
    if until == facts.end:
        return STILL if was_down and since == facts.start else NEW
    return MENDED if was_down else BRIEF


def _name(device: Device) -> str:
    where = place_of(device).location
    return spaced(brief(device.id, 24), (where and where != device.id and f"({brief(where, 36)})") or "")
