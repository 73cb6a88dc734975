"""A document as a PDF. A long one's tables are set a few pages at a time, which bounds typst's memory."""

import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from msgspec.structs import astuple

from reports import charts
from reports.document import Cell, Chart, Document, Summary, Table, as_text, brief, is_numeric
from reports.typesetting import font_folder, font_paths, typeset, workspace

# How many ordinary letters of a table's type fit across the page.
_LETTERS_ACROSS = 152
# Tags help a screen reader, and make a long report ten times the size, which mail servers refuse.
_TAGGED_ROWS = 300
# A table whose shares add up to less than this is narrower than the page.
_FULL_WIDTH = 8
# typst takes about 10 kB for each cell. So many letters, or a card's chart, cost as much as so many more.
_CELLS_IN_A_PART, _CELLS_IN_A_CARD, _LETTERS_FOR_A_CELL = 4500, 110, 25
_MOST_ROWS_ON_A_PAGE = 45
# A row that may have more lines than this is allowed to run on to the next page.
_TALL = 20
# Tallest first. Page one takes the first that it has room for.
_CHART_HEIGHTS = (300, 260, 220, 185, 150, 115)

# A part's file, the number of a page in it, and that page's headings: level, text and distance from the top.
Page = tuple[str, int, list[tuple[int, str, float]]]


@cache
def fonts() -> tuple[Any, TemporaryDirectory[str]]:
    """For a program that calls typst itself."""
    import typst

    return typst.Fonts(font_paths=list(font_paths())), font_folder()


def render(document: Document) -> bytes:
    data, tables = _page_one(document), [_table(table) for table in document.tables]
    is_short = sum(len(table.rows) for table in document.tables) <= _TAGGED_ROWS
    with workspace() as folder:
        if document.locator:
            (folder / "map.png").write_bytes(document.locator.picture)
        data |= (
            {"tables": tables, "pages": []}
            if is_short
            else {"tables": [], "pages": [*_pages(folder, tables)]}
        )
        typeset(folder, "report.typ", data, "report.pdf", "tagged" if is_short else "plain")
        return (folder / "report.pdf").read_bytes()


def _page_one(document: Document) -> dict[str, Any]:
    summary, locator = document.summary, document.locator
    return {
        **{name: getattr(summary, name) for name in ("period", "edition", "headline", "caveat")},
        "title": _text(summary.title, 40),
        "name": f"{summary.title}, {summary.period}",
        "correction": _text(summary.correction, 60),
        "running": f"{brief(summary.title, 45)} · {summary.period}",
        "site": brief(document.site, 60),
        "zone": document.zone,
        "made": as_text(document.made_at),
        "head": document.head,
        "findings": [
            [f.when, f.problem, f.action, [_text(name, 50) for name in f.names], f.more]
            for f in summary.findings
        ],
        "availability": summary.availability,
        "figures": [
            [name, value, change.replace("up ", "▲ ").replace("down ", "▼ ")]
            for name, value, change in summary.other_figures
        ],
        "overview": _overview(summary),
        "locator": locator
        and [_text(locator.caption, 45), locator.shape, charts.marks(locator), bool(locator.map)],
        "charts": _chart_sizes(document.chart, 380),
        "wide_charts": _chart_sizes(document.chart, 760),
        "contact": document.contact * (summary.kind != "alarms"),
    }


def _chart_sizes(chart: Chart | None, width: int) -> list[list[str]]:
    return [[chart.title, charts.svg(chart, height, width)] for height in _CHART_HEIGHTS] if chart else []


def _overview(summary: Summary) -> dict[str, Any] | None:
    if not (view := summary.overview):
        return None
    return {
        "day": view.day,
        "since": view.since,
        "against": f"against {view.last_month}" * bool(view.before),
        "states": [[name, n, as_text(n)] for name, n in view.states.items()],
        "changes": [[c.label, c.count, [_text(name, 40) for name in c.names]] for c in view.changes],
        "places": [[_text(_shortened(place.name, 44), 22), *astuple(place)[1:]] for place in view.places],
        "more_places": view.more_places,
    }


def _pages(folder: Path, waiting: list[dict[str, Any]]) -> Iterator[Page]:
    for file in (f"part-{n}.pdf" for n in count()):
        if not waiting:
            return
        part, cut = _next_part(waiting)
        markers = typeset(folder, "part.typ", {"tables": part}, file)
        last, done = markers[-1][1], len(part[-1]["rows"])
        first_on_last = next((n for n, page, _ in markers if isinstance(n, int) and page == last), 0)
        # The next part sets the unfinished page again, so that no gap shows where they join.
        if cut and first_on_last > part[-1]["marked_from"] and first_on_last - 1 not in part[-1]["tall"]:
            last, done = last - 1, first_on_last
        waiting = [_rows_of(waiting[len(part) - 1], done, None)] * cut + waiting[len(part) :]
        places = [(page, y) for value, page, y in markers if value == "heading"]
        headings = list(zip(_headings(part), places, strict=True))
        for number in range(1, last + 1):
            yield file, number, [(*heading, y) for heading, (page, y) in headings if page == number]


def _next_part(waiting: Sequence[dict[str, Any]]) -> tuple[list[dict[str, Any]], bool]:
    """As much as one part holds, and whether its last table is cut short."""
    part, room = list[dict[str, Any]](), _CELLS_IN_A_PART
    for table in waiting:
        # Over a page of it, so that there is always a whole page to keep.
        most = max(room // table["row_cost"], 10 if table["charts"] else 2 * _MOST_ROWS_ON_A_PAGE)
        if len(table["rows"]) > most:
            marked_from = max(0, most - _MOST_ROWS_ON_A_PAGE)
            return [*part, _rows_of(table, 0, most) | {"marked_from": marked_from}], True
        part.append(table)
        room -= table["row_cost"] * len(table["rows"])
    return part, False


def _rows_of(table: dict[str, Any], start: int, stop: int | None) -> dict[str, Any]:
    return table | {
        "title": table["title"] * (not start),
        "note": table["note"] * (not start),
        "rows": table["rows"][start:stop],
        "charts": table["charts"] and table["charts"][start:stop],
        "flagged": table["flagged"] - start,
        "tall": [n - start for n in table["tall"]],
    }


def _headings(part: Sequence[dict[str, Any]]) -> Iterator[tuple[int, str]]:
    for table in part:
        yield from [(2, table["title"])] * bool(table["title"])
        for row in table["rows"] if table["charts"] else ():
            yield 3, f"{''.join(row[1])}, {''.join(row[0])}"


def _chart(chart: Chart | None) -> list[str] | None:
    return [chart.title, charts.svg(chart)] if chart else None


def _table(table: Table) -> dict[str, Any]:
    shares = list(table.columns.values())
    letters = sum(len(c) for row in table.rows for c in row if isinstance(c, str)) // max(1, len(table.rows))
    room = [_LETTERS_ACROSS * share / max(sum(shares), _FULL_WIDTH) - 1.5 for share in shares]
    if table.charts is not None:
        room = [60, 30, 30, 60, *[20] * (len(shares) - 4)]
    return {
        "title": table.title,
        "note": table.note,
        "empty": table.empty,
        "headings": list(table.columns),
        "widths": [share / max(sum(shares), _FULL_WIDTH) for share in shares],
        "numeric": is_numeric(table),
        "flagged": table.flagged,
        "row_cost": _CELLS_IN_A_CARD if table.charts else len(shares) + letters // _LETTERS_FOR_A_CELL,
        "tall": [n for n, row in enumerate(table.rows) if _is_tall(row, room)],
        # From this row on, each says which page it fell on.
        "marked_from": len(table.rows),
        "rows": [_row(row, room) for row in table.rows],
        "charts": table.charts and [_chart(chart) for chart in table.charts],
    }


def _is_tall(row: Sequence[Cell], room: Sequence[float]) -> bool:
    return any(
        2 * len(cell) / fits + cell.count("\n") > _TALL
        for cell, fits in zip(row, room, strict=True)
        if isinstance(cell, str)
    )


def _row(row: Sequence[Cell], room: Sequence[float]) -> list[str | list[str]]:
    return [_text(c, fits) if isinstance(c, str) else as_text(c) for c, fits in zip(row, room, strict=True)]


def _text(text: str, room: float) -> str | list[str]:
    """A word too long for its column is given as pieces, between which a line may break."""
    if all(len(word) * 2 <= room or _width(word) <= room for word in text.split()):
        return text
    pieces, used = [""], 0.0
    for letter in text:
        used = 0 if letter.isspace() else used + _width(letter)
        if used > room and _width(letter):
            pieces.append("")
            used = _width(letter)
        pieces[-1] += letter
    return pieces if len(pieces) > 1 else text


def _shortened(text: str, room: float) -> str:
    return brief(text, max(1, round(len(text) * room / max(1, _width(text)))))


def _width(word: str) -> float:
    """In ordinary letters, erring on the wide side."""
    return sum(map(_letter_width, word))


@cache
def _letter_width(letter: str) -> float:
    if unicodedata.category(letter) in ("Mn", "Mc", "Me", "Cf"):
        return 0
    if unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw@%":
        return 1.9
    return 1.25 if letter.isupper() or not letter.isascii() else 0.7 if letter in "ijlft.,:;-'" else 1
