"""The audit pack: a date range's reports, test records and repairs, in one zip file."""

import csv
import hashlib
import io
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from zipfile import ZIP_DEFLATED, ZipFile

from sqlalchemy import Connection, select

from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import harmless
from alarmd.repairs.records import Repair
from alarmd.site.settings import Settings
from alarmd.store import Store, damage, files, tables
from alarmd.store.verify import verify
from reports import archive, report_files
from scheduler import records
from scheduler.logs import LABELS
from scheduler.periods import periods

LONGEST = timedelta(days=4 * 366)

_TEST_FIELDS = (
    *(
        "period",
        "device",
        "location",
        "name",
        "attempt",
        "status",
        "done_at",
        "tester",
        "evidence",
        "entered_at",
    ),
    *("entered_by", "late", "checklist", "failed_items", "reason", "note"),
)
_REPAIR_FIELDS = (
    *(
        "id",
        "device",
        "location",
        "title",
        "detail",
        "opened_at",
        "times",
        "owner",
        "reference",
        "normal_since",
    ),
    *("closed_at", "closed_by", "closure"),
)


def pack(store: Store, settings: Settings, first: date, last: date, now: datetime) -> bytes:
    zone = settings.zone
    if not date(2000, 1, 1) <= first <= min(last, now.astimezone(zone).date()) or last - first > LONGEST:
        raise Mistake("Give a first day that has begun, and a last day up to four years after it.")
    start, end = (datetime.combine(day, time(), zone) for day in (first, last + timedelta(days=1)))
    months = list(periods("monthly", start, min(now, end - timedelta(seconds=1)), zone))
    with store.read() as connection:
        issues = archive.find(connection, archive.columns.month.between(months[0].name, months[-1].name))
        found = {
            f"issued/{f.name}": files.content_of(connection, f.digest)
            for i in issues
            for f in (i.pdf, i.workbook)
        }
        found["deliveries.csv"] = _csv(settings, _deliveries(connection, issues))
        found["tests.csv"] = _csv(settings, _tests(connection, start, end))
        found["repairs.csv"] = _csv(settings, _repairs(connection, settings, start, end))
        verdict = verify(connection)
    for month in months:
        scopes = report_files.not_yet_issued(store, settings, month.name)
        missing = report_files.documents(store, settings, month, now, scopes) if scopes else ()
        for document, content in report_files.with_pdfs(each for each in missing if each.tables):
            found[f"not-issued/{document.summary.name}.pdf"] = content
    found["README.txt"] = "\n".join(
        [
            f"Audit pack for {settings.site.name}, {first} to {last}.",
            f"Made on {now.astimezone(zone):%Y-%m-%d %H:%M}. Times are in {zone.key}.\n",
            "issued/          every revision of each report, exactly as it was sent",
            "not-issued/      working copies, made now, of reports that have data and were never issued",
            "deliveries.csv   who was sent each report, and when their mail server took it",
            "tests.csv        every test whose period falls in the range, done or not",
            "repairs.csv      every repair that was open in the range",
            "SHA256SUMS       check the files with: sha256sum -c SHA256SUMS\n",
            *verdict.problems[:50],
            f"The journal {'does NOT verify' if verdict.problems else 'verifies'}.",
            f"Its head is entry {verdict.head.seq}: {verdict.head.hash}\n",
        ]
    ).encode()
    found["SHA256SUMS"] = "".join(
        f"{hashlib.sha256(c).hexdigest()}  {name}\n" for name, c in found.items()
    ).encode()
    out = io.BytesIO()
    with ZipFile(out, "w", ZIP_DEFLATED) as zipped:
        for name, content in found.items():
            zipped.writestr(name, content)
    return out.getvalue()


def _deliveries(connection: Connection, issues: Sequence[archive.Issue]) -> Iterator[Sequence[object]]:
    yield "report", "pdf_sha256", "journal_head", "reviewed_by", "to", "for_review", "delivered_at", "error"
    for i in issues:
        for d in archive.deliveries(connection, i):
            yield i.id, i.pdf.digest, i.head[1], i.reviewed_by, d.to, d.for_review, d.delivered_at, d.error


def _tests(connection: Connection, start: datetime, end: datetime) -> Iterator[Sequence[object]]:
    yield *_TEST_FIELDS, "signal", "signal_at", "verdict", "why", *LABELS, "outage", "findings"
    tests = [
        test for test in records.find(connection, records.columns.ends_at > start) if test.starts_at < end
    ]
    for test in sorted(tests, key=lambda test: (test.starts_at, test.walk_order)):
        proof = (test.proof.signal, test.proof.at) if test.proof else (None, None)
        log = (test.log.verdict, test.log.reason, *map(test.log.figures.get, LABELS)) if test.log else ()
        log += (test.log.outage, " ".join(test.log.findings)) if test.log else ()
        yield *(getattr(test, name) for name in _TEST_FIELDS), *proof, *(log or [None] * (4 + len(LABELS)))


def _repairs(
    connection: Connection, settings: Settings, start: datetime, end: datetime
) -> Iterator[Sequence[object]]:
    yield *_REPAIR_FIELDS, "notes"
    r = tables.repairs.c
    opened = select(r.id, r.record).where(r.opened_at < end).order_by(r.opened_at)
    for repair in damage.records(connection, "repair", Repair, opened):
        if not repair.closed_at or repair.closed_at >= start:
            notes = tuple(f"{n.at.astimezone(settings.zone):%Y-%m-%d} {n.by}: {n.text}" for n in repair.notes)
            yield *(getattr(repair, name) for name in _REPAIR_FIELDS), notes


def _csv(settings: Settings, rows: Iterable[Sequence[object]]) -> bytes:
    def cell(value: object) -> object:
        if isinstance(value, datetime):
            return value.astimezone(settings.zone).isoformat(" ", "seconds")
        if isinstance(value, bool):
            return "yes" if value else "no"
        text = "; ".join(value) if isinstance(value, tuple) else value
        return harmless(text) if isinstance(text, str) else text

    out = io.StringIO()
    csv.writer(out).writerows(map(cell, row) for row in rows)
    # Without the mark, Excel reads UTF-8 as the local code page.
    return out.getvalue().encode("utf-8-sig")
