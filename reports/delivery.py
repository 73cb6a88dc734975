"""Issuing a report: archiving it, and writing its emails in the same transaction."""

from datetime import datetime, timedelta

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from msgspec.structs import replace
from sqlalchemy import Connection

from alarmd.errors import Mistake
from alarmd.mail import Attachment, Mail, mail_rows, read_mail
from alarmd.rules.change import Entry
from alarmd.settings import Settings
from alarmd.store import files, insert, journal, tables
from alarmd.text import spaced
from reports import archive
from reports.archive import Issue
from reports.document import Document, count
from reports.settings import REPORTS, settings_of

PDF = "application/pdf"
WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"

_templates = Environment(
    loader=PackageLoader("reports"),
    autoescape=select_autoescape(),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def issue(
    connection: Connection,
    settings: Settings,
    document: Document,
    contents: tuple[bytes, bytes],
    now: datetime,
    by: str | None,
    review: bool,
) -> Issue:
    summary, (pdf, workbook) = document.summary, (files.keep(connection, content) for content in contents)
    earlier = archive.revisions(connection, summary.month, summary.kind, summary.campus)
    if summary.revision != len(earlier) + 1:
        raise Mistake("Someone else issued this report just now.")
    for waiting in (each for each in earlier if each.state == "in_review"):
        archive.save(connection, replace(waiting, state="superseded", due_at=None))
    made = Issue(
        id=summary.name,
        summary=summary,
        made_at=now,
        made_by=by,
        head=document.head,
        pdf=Attachment(f"{summary.name}.pdf", PDF, pdf),
        workbook=Attachment(f"{summary.name}.xlsx", WORKBOOK, workbook),
    )
    text = spaced(
        f"Report issued: {summary.title}, {summary.period}, revision {summary.revision}.", summary.correction
    )
    data = {"report": made.id, "files": [pdf, workbook], "head": made.head}
    journal.record(connection, [Entry(now, "report_issued", text, by, data=data)])
    if not (review and settings_of(settings).is_reviewed(summary.kind)):
        return send_on(connection, settings, made, now)
    made = replace(made, due_at=now + timedelta(days=settings_of(settings).review_days))
    return _write(connection, settings, made, now, "manager", [])


def send_on(connection: Connection, settings: Settings, issue: Issue, now: datetime) -> Issue:
    """To its final recipients."""
    summary = issue.summary
    to = settings_of(settings).addresses(summary.kind, summary.campus)
    sent = replace(issue, state="sent", due_at=None, sent_at=now)
    sent = _write(connection, settings, sent, now, REPORTS[summary.kind].contact, to)
    addresses = ", ".join(address for _, address, review in sent.emails if not review)
    text = spaced(f"Report {issue.id} sent to {addresses}.", "Not reviewed." * issue.not_reviewed, issue.note)
    journal.record(
        connection, [Entry(now, "report_sent", text, issue.reviewed_by, data={"report": issue.id})]
    )
    return sent


def _write(
    connection: Connection, settings: Settings, issue: Issue, now: datetime, contact: str, to: list[str]
) -> Issue:
    summary, in_review = issue.summary, issue.state == "in_review"
    to = to or getattr(settings.contacts, contact)
    values = {
        "issue": issue,
        "summary": summary,
        "site": settings.site.name,
        "reader": REPORTS[summary.kind].reader,
        "link": f"{settings.url}/reports/issued/{issue.id}",
        "goes_at": issue.due_at and f"{issue.due_at.astimezone(settings.zone):%A %d %B at %H:%M}",
        "nobody_listed": not to and contact != "manager" and contact,
    }
    verdict = f"{count(len(summary.findings), 'thing')} to do" if summary.findings else "nothing to do"
    subject = spaced(
        f"[{settings.site.name}]",
        "To review and forward:" * in_review,
        f"{summary.title}, {summary.period}{f', revision {summary.revision}' * (summary.revision > 1)}:",
        verdict if summary.figures else "no data",
        "(not reviewed)" * issue.not_reviewed,
    )
    mail = Mail(
        contact=contact,
        subject=subject,
        text=_templates.get_template("email.txt").render(values),
        html=_templates.get_template("email.html").render(values),
        attachments=(issue.pdf, issue.workbook),
        at=now,
    )
    rows = mail_rows(mail, settings.contacts, to or settings.contacts.manager)
    insert(connection, tables.outbox, rows)
    emails = tuple((row["key"], read_mail(row["body"]).to or "nobody", in_review) for row in rows)
    archive.save(connection, issue := replace(issue, emails=issue.emails + emails))
    return issue
