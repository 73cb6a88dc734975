"""Issuing a report: archiving it, and writing its emails in the same transaction."""

from datetime import datetime, timedelta

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from msgspec.structs import replace
from sqlalchemy import Connection

from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import spaced
from alarmd.outbox import LONGEST_PAUSE
from alarmd.outbox.mail import Attachment, Mail, mail_rows, read_mail
from alarmd.repairs import records as repairs
from alarmd.repairs.links import AnswerLinks
from alarmd.rules.change import Entry
from alarmd.site.settings import Settings
from alarmd.store import Store, files, insert, journal, tables
from reports import archive
from reports.archive import Issue
from reports.document import Drawn, Summary, as_text, brief, count
from reports.settings import REPORTS, contact_of, settings_of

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
    store: Store,
    settings: Settings,
    drawn: Drawn,
    now: datetime,
    by: str | None,
    *,
    by_hand: bool = False,
    links: AnswerLinks | None = None,
) -> Issue:
    """`by_hand`: there is no review, and the server leaves the emails for the caller to try first."""
    # Apart, so that an alarm never waits for more than one file to be written.
    for content in (drawn.pdf, drawn.workbook):
        with store.write() as connection:
            files.keep(connection, content)
    summary = drawn.summary
    made = Issue(
        id=summary.name,
        summary=summary,
        made_at=now,
        made_by=by,
        head=drawn.head,
        pdf=Attachment(f"{summary.name}.pdf", PDF, files.digest_of(drawn.pdf)),
        workbook=Attachment(f"{summary.name}.xlsx", WORKBOOK, files.digest_of(drawn.workbook)),
    )
    with store.write() as connection:
        _enter(connection, made)
        if by_hand or not settings_of(settings).is_reviewed(summary.kind):
            return send_on(connection, settings, made, now, LONGEST_PAUSE * by_hand, links)
        made = replace(made, due_at=now + timedelta(days=settings_of(settings).review_days))
        return _write(connection, settings, made, now, "manager", [], timedelta())


def _enter(connection: Connection, made: Issue) -> None:
    summary = made.summary
    earlier = archive.revisions(connection, summary.month, summary.kind, summary.campus)
    if summary.revision != len(earlier) + 1:
        raise Mistake("Someone else issued this report just now.")
    for waiting in (each for each in earlier if each.state == "in_review"):
        archive.save(connection, replace(waiting, state="superseded", due_at=None))
    text = spaced(
        f"Report issued: {summary.title}, {summary.period}, revision {summary.revision}.", summary.correction
    )
    data = {"report": made.id, "files": [made.pdf.digest, made.workbook.digest], "head": made.head}
    journal.record(connection, [Entry(made.made_at, "report_issued", text, made.made_by, data=data)])


def send_on(
    connection: Connection,
    settings: Settings,
    issue: Issue,
    now: datetime,
    hold: timedelta = timedelta(),
    links: AnswerLinks | None = None,
) -> Issue:
    """To its final recipients. They alone get the links that answer for its repairs."""
    summary = issue.summary
    to = settings_of(settings).addresses(summary.kind, summary.campus)
    sent = replace(issue, state="sent", due_at=None, sent_at=now)
    sent = _write(connection, settings, sent, now, REPORTS[summary.kind].contact, to, hold, links)
    addresses = ", ".join(address for _, address, review in sent.emails if not review)
    text = spaced(f"Report {issue.id} sent to {addresses}.", "Not reviewed." * issue.not_reviewed, issue.note)
    journal.record(
        connection, [Entry(now, "report_sent", text, issue.reviewed_by, data={"report": issue.id})]
    )
    return sent


def _answer_links(
    connection: Connection, summary: Summary, links: AnswerLinks, now: datetime
) -> list[tuple[str, str]]:
    """A repair may have closed while the report waited for its review."""
    still_open = {repair.id for repair in repairs.open_for(connection).values()}
    return [(r.name, url) for r in summary.repairs if r.id in still_open and (url := links.url(r.id, now))]


def _write(
    connection: Connection,
    settings: Settings,
    issue: Issue,
    now: datetime,
    contact: str,
    to: list[str],
    hold: timedelta,
    links: AnswerLinks | None = None,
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
        "contact": contact_of(settings) * (contact != "manager"),
        "as_text": as_text,
        "answers": _answer_links(connection, summary, links, now) if links and summary.repairs else [],
        "nobody_listed": not to and contact != "manager" and contact,
    }
    verdict = f"{count(len(summary.findings), 'thing')} to do" if summary.findings else "nothing to do"
    revision = f", revision {summary.revision}" * (summary.revision > 1)
    subject = spaced(
        f"[{brief(settings.site.name, 40)}]",
        "To review and forward:" * in_review,
        f"{brief(summary.title, 60)}, {summary.period}{revision}:",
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
    insert(connection, tables.outbox, [row | {"next_try_at": now + hold} for row in rows])
    emails = tuple((row["key"], read_mail(row["body"]).to or "nobody", in_review) for row in rows)
    archive.save(connection, issue := replace(issue, emails=issue.emails + emails))
    return issue
