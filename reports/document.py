"""A report's content. The PDF, the workbook, the web page and the email are all drawn from this."""

import hashlib
import re
from collections.abc import Sequence
from datetime import date, datetime

from msgspec import Struct

from alarmd.helpers.text import spaced
from reports.months import in_words
from reports.settings import REPORTS, Kind

# Times are the site's own, with no offset.
Cell = str | int | float | datetime | date | None


Figure = tuple[str, str | int | float]
# How many of its subjects a finding names. The tables have them all.
_NAMED = 10


class Finding(Struct, frozen=True):
    problem: str
    action: str
    names: list[str]
    # How many are not named.
    more: int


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
    figures: list[Figure]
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
    # Whom a reader can write to.
    contact: str
    made_at: datetime
    head: tuple[int, str]
    chart: Chart | None
    tables: list[Table]


class Drawn(Struct, frozen=True):
    """A report that is ready to be issued."""

    summary: Summary
    head: tuple[int, str]
    pdf: bytes
    workbook: bytes


def as_text(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return f"{cell:%Y-%m-%d %H:%M}"
    if isinstance(cell, float):
        return f"{cell:,.1f}"
    return f"{cell:,}" if isinstance(cell, int) else str(cell or "")


def count(number: int, noun: str) -> str:
    plural = f"{noun[:-1]}ies" if noun.endswith("cy") else f"{noun}s"
    return f"{number:,} {noun if number == 1 else plural}"


def finding(names: Sequence[str], noun: str, problem: str, action: str, width: int = 160) -> list[Finding]:
    """`problem` and `action` may hold "is|are", for one and for several."""

    def agreeing(text: str) -> str:
        return re.sub(r"(\w+)\|(\w+)", r"\1" if len(names) == 1 else r"\2", text)

    some = [brief(name, width) for name in names[:_NAMED]]
    said = f"{count(len(names), noun)} {agreeing(problem)}."
    return [Finding(said, agreeing(action), some, len(names) - len(some))] if names else []


def brief(text: str, limit: int) -> str:
    line = " ".join(text.split())
    return line if len(line) <= limit else f"{line[: limit - 1]}…"


def is_numeric(table: Table) -> list[bool]:
    return [any(isinstance(row[n], int | float) for row in table.rows) for n in range(len(table.columns))]
