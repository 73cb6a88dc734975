"""A report's content. The PDF, the workbook, the web page and the email are all drawn from this."""

import hashlib
import re
from collections.abc import Sequence
from datetime import date, datetime

from msgspec import Struct

from alarmd.text import spaced
from reports.months import in_words
from reports.settings import REPORTS, Kind

# Times are the site's own, with no offset.
Cell = str | int | float | datetime | date | None


class Finding(Struct, frozen=True):
    problem: str
    action: str


class Chart(Struct, frozen=True, kw_only=True):
    """Percentages: bars with labels, or a line against minutes."""

    title: str
    bars: list[tuple[str, float | None]] = []
    # A gap in the samples breaks the line.
    lines: list[list[tuple[float, float]]] = []
    minutes: float = 0
    limit: float | None = None
    top: float = 100


class Table(Struct, kw_only=True):
    # At most 31 characters, since it names a sheet.
    title: str
    note: str = ""
    # Each heading, with its share of the width.
    columns: dict[str, float]
    rows: list[Sequence[Cell]]
    # The first so many rows need attention.
    flagged: int = 0
    empty: str = "None."
    # Given one for each row, the rows are printed as cards, each headed by its first two cells.
    charts: list[Chart | None] | None = None


class Summary(Struct, frozen=True, kw_only=True):
    """Page one, and the body of the email."""

    kind: Kind
    campus: str
    month: str
    in_progress: bool
    headline: str
    findings: list[Finding]
    figures: list[tuple[str, str]]
    # 0 for a copy that is not issued.
    revision: int = 0
    correction: str = ""

    @property
    def title(self) -> str:
        return spaced(REPORTS[self.kind].title, self.campus, by=", ")

    @property
    def period(self) -> str:
        return in_words(self.month) + " (in progress)" * self.in_progress

    @property
    def edition(self) -> str:
        return f"Revision {self.revision}" if self.revision else "Working copy, not issued"

    @property
    def name(self) -> str:
        """Safe for a file or a URL, whatever the campus is called."""
        letters = re.sub(r"[^a-z0-9]+", "-", self.campus.lower()).strip("-")[:30]
        plain = letters == self.campus.lower().replace(" ", "-")
        mark = "" if plain else hashlib.sha256(self.campus.encode()).hexdigest()[:6]
        return spaced(self.month, self.kind, letters, mark, f"r{self.revision}" * bool(self.revision), by="-")


class Document(Struct, kw_only=True):
    summary: Summary
    site: str
    zone: str
    made_at: datetime
    head: tuple[int, str]
    chart: Chart | None
    tables: list[Table]


def as_text(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return f"{cell:%Y-%m-%d %H:%M}"
    if isinstance(cell, float):
        return f"{cell:,.1f}"
    return f"{cell:,}" if isinstance(cell, int) else str(cell or "")


def count(number: int, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith("cy") else f"{noun}s"
    return f"{number:,} {noun if number == 1 else plural}"


def finding(names: Sequence[str], noun: str, problem: str, action: str) -> list[Finding]:
    """Names the first few, briefly: page one must stay one page. `problem` may hold "is|are"."""
    if not names:
        return []
    verb = re.sub(r"(\w+)\|(\w+)", r"\1" if len(names) == 1 else r"\2", problem)
    some = "; ".join(name if len(name) <= 70 else f"{name[:69]}…" for name in map(_one_line, names[:3]))
    more = f"; and {len(names) - 3:,} more" * (len(names) > 3)
    return [Finding(f"{count(len(names), noun)} {verb}: {some}{more}.", action)]


def _one_line(text: str) -> str:
    return " ".join(text.split())


def is_numeric(table: Table) -> list[bool]:
    return [any(isinstance(row[n], int | float) for row in table.rows) for n in range(len(table.columns))]
