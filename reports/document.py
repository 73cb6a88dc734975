"""A report's content. The PDF, the workbook, the web page and the email are all drawn from this."""

import hashlib
import re
from collections.abc import Sequence
from datetime import date, datetime
from typing import Literal

from msgspec import Struct

from alarmd.helpers.text import spaced
from reports.months import in_words
from reports.settings import REPORTS, Kind

# Times are the site's own, with no offset.
Cell = str | int | float | datetime | date | None


Figure = tuple[str, str | int | float]
# How many of its subjects a finding names. The tables have them all.
_NAMED = 10
# NOW is for whatever could leave someone without help.
NOW, SOON, LATER = URGENCY = ("Now", "Soon", "Later")
# How the names of these figures begin.
AVAILABILITY, READINESS = "Availability of", "Ready / unproven / at risk / down"


class Finding(Struct, frozen=True):
    problem: str
    action: str
    names: list[str]
    # How many are not named.
    more: int
    when: str = ""


class Chart(Struct, frozen=True, kw_only=True):
    """Bars with labels, or a line of percentages against minutes."""

    title: str
    bars: list[tuple[str, float | None]] = []
    # By name, the parts of each bar, from the bottom up.
    layers: dict[str, list[int]] = {}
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


class Change(Struct, frozen=True):
    label: str
    count: int
    names: list[str]

    @property
    def named(self) -> str:
        more = self.count - len(self.names)
        return spaced(*self.names, f"and {more:,} more" * bool(more), by=", ")


class Place(Struct, frozen=True):
    name: str
    down: int
    mended: int
    # On the map, or 0.
    number: int

    @property
    def tally(self) -> str:
        return spaced(
            f"{self.down} down" * bool(self.down), f"{self.mended} mended" * bool(self.mended), by=", "
        )


class Mark(Struct, frozen=True):
    # From the top left corner, as shares of the width and height.
    x: float
    y: float
    state: Literal["well", "mended", "down"]
    number: int = 0


class Locator(Struct, kw_only=True):
    """A site's map, or else a plot of coordinates with its labels and scale."""

    title: str
    shape: float
    marks: list[Mark] = []
    # How many failures it cannot show.
    missing: int = 0
    map: str = ""
    picture: bytes = b""
    labels: dict[str, tuple[float, float, str]] = {}
    scale: tuple[float, str] | None = None

    @property
    def caption(self) -> str:
        missing = f"{count(self.missing, 'failure')} not shown." * bool(self.missing)
        return spaced(f"{self.title}.", "Small dots are devices that did not fail.", missing)


class Overview(Struct, frozen=True, kw_only=True):
    # How many devices were in each state of readiness on the day that the report was made.
    day: str
    states: dict[str, int]
    last_month: str
    # Its figures. Empty if it has no records.
    before: dict[str, str | int | float]
    changes: list[Change]
    places: list[Place]
    more_places: int

    @property
    def since(self) -> str:
        return f"Since {self.last_month}" if self.before else "What changed"

    def change_in(self, name: str, value: str | int | float) -> str:
        if (before := self.before.get(name)) is None:
            return ""
        if before == value:
            return "same"
        if isinstance(before, str) or isinstance(value, str):
            return f"was {as_text(before)}"
        return f"{'up' if value > before else 'down'} {as_text(abs(value - before))}"


class OpenRepair(Struct, frozen=True):
    id: str
    name: str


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
    # None in a report with no data, or one that 0.2.0 issued.
    overview: Overview | None = None
    # Those that this report's reader answers for. Their links are made as it is sent, and never archived.
    repairs: list[OpenRepair] = []

    @property
    def compared(self) -> list[tuple[str, str, str]]:
        """Each figure's name, its value, and how it differs from last month's."""
        view = self.overview
        return [(name, as_text(n), view.change_in(name, n) if view else "") for name, n in self.figures]

    @property
    def availability(self) -> list[tuple[str, str, str]]:
        found, view = [], self.overview
        for name, value in self.figures:
            if view and name.startswith(AVAILABILITY):
                way = view.change_in(name, value).partition(" ")[0]
                than = "as" if way == "same" else f"from {view.before.get(name)}%"
                change = way and f"{way.capitalize()} {than} in {view.last_month}"
                found.append((name.removesuffix(", %"), f"{value}%", change))
        return found

    @property
    def other_figures(self) -> list[tuple[str, str, str]]:
        """Those that the top of page one does not show."""
        return [
            f for f in self.compared if not (self.overview and f[0].startswith((AVAILABILITY, READINESS)))
        ]

    @property
    def caveat(self) -> str:
        if not (view := self.overview):
            return ""
        if not view.before:
            return f"There are no records for {view.last_month}, so there is nothing to compare with."
        return f"This month so far is compared with all of {view.last_month}." * self.in_progress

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
    locator: Locator | None = None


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


def finding(
    names: Sequence[str], noun: str, problem: str, action: str, width: int = 160, when: str = SOON
) -> list[Finding]:
    """`problem` and `action` may hold "is|are", for one and for several."""

    def agreeing(text: str) -> str:
        return re.sub(r"(\w+)\|(\w+)", r"\1" if len(names) == 1 else r"\2", text)

    some = [brief(name, width) for name in names[:_NAMED]]
    said = f"{count(len(names), noun)} {agreeing(problem)}."
    return [Finding(said, agreeing(action), some, len(names) - len(some), when)] if names else []


def brief(text: str, limit: int) -> str:
    line = " ".join(text.split())
    return line if len(line) <= limit else f"{line[: limit - 1]}…"


def is_numeric(table: Table) -> list[bool]:
    return [any(isinstance(row[n], int | float) for row in table.rows) for n in range(len(table.columns))]
