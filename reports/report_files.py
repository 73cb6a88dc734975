"""Making a month's documents and files. Nothing here writes to the database."""

from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from alarmd.site.settings import Settings
from alarmd.store import Store
from reports import archive, pdf, workbook
from reports.compose import document
from reports.document import Document, Drawn
from reports.facts import gather
from reports.settings import Scope, settings_of
from scheduler.periods import Period


def documents(
    store: Store,
    settings: Settings,
    month: Period,
    now: datetime,
    scopes: Sequence[Scope] | None = None,
    correction: str | None = None,
) -> Iterator[Document]:
    """With a `correction`, even an empty one, each takes its next revision's number."""
    with store.read() as connection:
        facts = gather(connection, settings, month, now)
        for kind, campus in settings_of(settings).scopes if scopes is None else scopes:
            before = len(archive.revisions(connection, month.name, kind, campus))
            revision = 0 if correction is None else before + 1
            yield document(facts.at_campus(campus), kind, revision, (correction or "") * bool(before))


def with_pdfs(found: Iterable[Document]) -> list[tuple[Document, bytes]]:
    # One is set while the next is being worked out. Two at once would double typst's memory.
    with ThreadPoolExecutor(1) as pool:
        return list(pool.map(lambda each: (each, pdf.render(each)), found))


def as_files(made: Sequence[tuple[Document, bytes]]) -> Iterator[tuple[str, bytes]]:
    """Each PDF, and one workbook of the whole site's rows."""
    yield from ((f"{each.summary.name}.pdf", content) for each, content in made)
    whole = [each for each, _ in made if not each.summary.campus]
    yield f"{whole[0].summary.month}-reports.xlsx", workbook.render(whole)


def drawn(made: Sequence[tuple[Document, bytes]]) -> list[Drawn]:
    """Each reader's workbook holds only the rows of their own report."""
    return [Drawn(each.summary, each.head, content, workbook.render([each])) for each, content in made]


def not_yet_issued(store: Store, settings: Settings, month: str) -> list[Scope]:
    with store.read() as connection:
        issued = [each.summary for each in archive.find(connection, archive.columns.month == month)]
    final = {(summary.kind, summary.campus) for summary in issued if not summary.in_progress}
    return [scope for scope in settings_of(settings).scopes if scope not in final]
