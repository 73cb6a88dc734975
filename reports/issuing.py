"""Issuing reports from the server. They are drawn aside, and stored from here."""

from alarmd.center import Center
from alarmd.operations.background import run_aside as run_aside
from alarmd.repairs.links import AnswerLinks
from reports import delivery
from reports.archive import Issue
from reports.settings import Scope
from scheduler.periods import Period


def issue_aside(
    center: Center,
    month: Period,
    scopes: list[Scope] | None = None,
    by: str | None = None,
    correction: str = "The month is now complete.",
) -> list[Issue]:
    """With no `scopes`, those that the month still lacks."""
    # A process of the lowest priority must never hold the write lock, since alarms would wait on it.
    drawn = run_aside("reports.jobs:draw", center.site, center.clock(), month, scopes, correction)
    links = center.part(AnswerLinks)
    issued = [
        delivery.issue(center.store, center.settings, each, center.clock(), by, links=links) for each in drawn
    ]
    for lane in center.lanes:
        lane.wake()
    return issued
