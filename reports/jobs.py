"""The server's work aside. Each job takes the site, its store and the time, and only reads."""

from datetime import date, datetime

from alarmd.site import Site
from alarmd.store import Store
from reports import audit, pdf, report_files, workbook
from reports.document import Document, Drawn
from reports.settings import Kind, Scope
from scheduler.periods import Period


def preview(
    site: Site, store: Store, now: datetime, month: Period, scopes: list[Scope], rows: int
) -> list[tuple[Document, list[int]]]:
    """Each document, cut to so many rows a table, with its tables' whole lengths."""
    found = []
    for document in report_files.documents(store, site.settings, month, now, scopes):
        found.append((document, [len(table.rows) for table in document.tables]))
        for table in document.tables:
            table.rows, table.charts = table.rows[:rows], table.charts and table.charts[:rows]
    return found


def copy(
    site: Site, store: Store, now: datetime, month: Period, kind: Kind, campus: str, as_pdf: bool
) -> tuple[str, bytes]:
    (document,) = report_files.documents(store, site.settings, month, now, [(kind, campus)])
    return document.summary.name, pdf.render(document) if as_pdf else workbook.render([document])


def draw(
    site: Site, store: Store, now: datetime, month: Period, scopes: list[Scope] | None, correction: str
) -> list[Drawn]:
    """With no `scopes`, those that the month still lacks."""
    wanted = report_files.not_yet_issued(store, site.settings, month.name) if scopes is None else scopes
    found = report_files.documents(store, site.settings, month, now, wanted, correction)
    return report_files.drawn(report_files.with_pdfs(found))


def audit_pack(site: Site, store: Store, now: datetime, first: date, last: date) -> bytes:
    return audit.pack(store, site.settings, first, last, now)
