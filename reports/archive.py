"""Issued reports, kept unchanged, with who was sent each."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal

import msgspec
from sqlalchemy import Connection, select

from alarmd.outbox.mail import LANE, Attachment
from alarmd.store import damage, tables, upsert
from reports.document import Summary

columns = tables.reports.c


class Issue(msgspec.Struct, frozen=True, kw_only=True):
    id: str
    summary: Summary
    made_at: datetime
    # None when alarmd made it on the 1st.
    made_by: str | None
    # The journal's length and hash when its figures were read.
    head: tuple[int, str]
    pdf: Attachment
    workbook: Attachment
    # "superseded": a later revision came while this one was waiting for review.
    state: Literal["in_review", "sent", "superseded"] = "in_review"
    # While it is in review, when it goes on by itself.
    due_at: datetime | None = None
    sent_at: datetime | None = None
    reviewed_by: str | None = None
    not_reviewed: bool = False
    note: str = ""
    # The outbox's key for each email, with its address and whether it asked for the review.
    emails: tuple[tuple[str, str, bool], ...] = ()


class Delivery(msgspec.Struct):
    to: str
    for_review: bool
    written_at: datetime
    delivered_at: datetime | None
    discarded: bool
    error: str | None


def save(connection: Connection, issue: Issue) -> None:
    row = {"id": issue.id, "month": issue.summary.month, "due_at": issue.due_at}
    upsert(connection, tables.reports, [row | {"record": msgspec.json.encode(issue).decode()}])


def find(connection: Connection, *where: Any) -> list[Issue]:
    found = damage.records(connection, "report", Issue, select(columns.id, columns.record).where(*where))
    return sorted(
        found, key=lambda i: (i.summary.month, i.summary.campus, i.summary.kind, i.summary.revision)
    )


def revisions(connection: Connection, month: str, kind: str, campus: str) -> list[Issue]:
    issues = find(connection, columns.month == month)
    return [issue for issue in issues if (issue.summary.kind, issue.summary.campus) == (kind, campus)]


def undelivered(connection: Connection, issues: Sequence[Issue]) -> set[str]:
    """The ids of those that some reader's mail server has not taken."""
    o = tables.outbox.c
    waiting = set(connection.scalars(select(o.key).where(o.lane == LANE, o.delivered_at.is_(None))))
    return {i.id for i in issues if any(key in waiting and not review for key, _, review in i.emails)}


def deliveries(connection: Connection, issue: Issue) -> list[Delivery]:
    o = tables.outbox.c
    query = select(o.key, o.created_at, o.delivered_at, o.discarded_at, o.error)
    rows = {
        row.key: row for row in connection.execute(query.where(o.key.in_([key for key, *_ in issue.emails])))
    }
    return [
        Delivery(to, review, row.created_at, row.delivered_at, bool(row.discarded_at), row.error)
        for key, to, review in issue.emails
        if (row := rows.get(key))
    ]
