"""A month's facts to a document."""

from alarmd.store import journal
from reports import call_lists, overview, phones, power, readiness, response
from reports.document import URGENCY, Document, Figure, OpenRepair, Summary, count
from reports.facts import Facts
from reports.months import in_words
from reports.parts import repair_name
from reports.settings import Kind, contact_of

_CONTENTS = {"phones": phones.content, "power": power.content, "alarms": response.content}


def document(facts: Facts, kind: Kind, revision: int = 0, correction: str = "") -> Document:
    content, in_progress = _CONTENTS[kind](facts), facts.now < facts.month.ends_at
    if kind == "alarms":
        content = call_lists.added_to(content, facts)
    has_data, number = bool(content.findings or content.all_well), len(content.findings)
    if number:
        headline = f"{count(number, 'thing')} need{'s' * (number == 1)} attention."
    elif has_data:
        headline = f"Nothing is wrong{' so far' * in_progress}. {content.all_well}"
    else:
        headline = f"There is no data for {in_words(facts.month.name)}."
    view, locator = overview.of(facts, kind, _last_months(facts, kind)) if has_data else (None, None)
    return Document(
        summary=Summary(
            kind=kind,
            campus=facts.campus,
            month=facts.month.name,
            in_progress=in_progress,
            headline=headline,
            findings=sorted(content.findings, key=lambda finding: URGENCY.index(finding.when)),
            figures=[*content.figures, *readiness.figures(facts, kind)] if has_data else [],
            revision=revision,
            correction=correction,
            overview=view,
            repairs=[OpenRepair(r.id, repair_name(facts, r)) for r in content.repairs if not r.closed_at],
        ),
        site=facts.settings.site.name,
        zone=facts.settings.site.timezone,
        contact=contact_of(facts.settings),
        made_at=facts.now.astimezone(facts.settings.zone).replace(tzinfo=None),
        head=journal.read_head(facts.connection),
        chart=content.chart if content.chart and any(y is not None for _, y in content.chart.bars) else None,
        tables=content.tables if has_data else [],
        locator=locator,
    )


def _last_months(facts: Facts, kind: Kind) -> list[Figure]:
    """Worked out afresh, so that they need no issued report, and take in any late entry."""
    if not (earlier := facts.earlier):
        return []
    content = _CONTENTS[kind](earlier)
    return (
        [*content.figures, *readiness.availability(earlier, kind)]
        if content.findings or content.all_well
        else []
    )
