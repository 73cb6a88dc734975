"""A document as a PDF. Its text reaches typst as JSON, so nothing in it is read as markup."""

import json
import unicodedata
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import noto_cjk_sans_jp_regular
import pymupdf_fonts
import typst

from reports import charts
from reports.document import Cell, Chart, Document, Table, as_text, brief, is_numeric

_TEMPLATE = Path(__file__).parent / "templates" / "report.typ"
# How many ordinary letters of a table's type fit across the page.
_LETTERS_ACROSS = 152
# Tags help a screen reader, and make a long report ten times the size, which mail servers refuse.
_TAGGED_ROWS = 300
# A table whose shares add up to less than this is narrower than the page.
_FULL_WIDTH = 8


@cache
def fonts() -> tuple[typst.Fonts, TemporaryDirectory[str]]:
    """FiraGO has Latin, Greek, Cyrillic, Arabic, Hebrew, Devanagari, Georgian and Thai.

    For any other script, typst looks among the machine's own fonts.
    """
    folder = TemporaryDirectory(prefix="alarmd-fonts-")
    for name in ("figo", "figbo", "notos", "symbol1", "symbol2"):
        Path(folder.name, f"{name}.ttf").write_bytes(pymupdf_fonts.myfont(name))
    cjk = Path(str(noto_cjk_sans_jp_regular.FONT_PATH)).parent
    return typst.Fonts(font_paths=[folder.name, str(cjk)]), folder


def render(document: Document) -> bytes:
    summary = document.summary
    data = {
        **{name: getattr(summary, name) for name in ("period", "edition", "headline")},
        "title": _text(summary.title, 40),
        "name": f"{summary.title}, {summary.period}",
        "correction": _text(summary.correction, 60),
        "running": f"{brief(summary.title, 45)} · {summary.period}",
        "site": brief(document.site, 60),
        "zone": document.zone,
        "made": as_text(document.made_at),
        "head": document.head,
        "findings": [
            [f.problem, f.action, [_text(name, 60) for name in f.names], f.more] for f in summary.findings
        ],
        "figures": [[name, as_text(value)] for name, value in summary.figures],
        "contact": document.contact * (summary.kind != "alarms"),
        "chart": _chart(document.chart),
        "tables": [_table(table) for table in document.tables],
    }
    tagged = sum(len(table.rows) for table in document.tables) <= _TAGGED_ROWS
    return typst.compile(
        str(_TEMPLATE), font_paths=fonts()[0], sys_inputs={"data": json.dumps(data)}, pdf_tags=tagged
    )


def _chart(chart: Chart | None) -> list[str] | None:
    return [chart.title, charts.svg(chart)] if chart else None


def _table(table: Table) -> dict[str, Any]:
    shares = list(table.columns.values())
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
        "rows": [_row(row, room) for row in table.rows],
        "charts": table.charts and [_chart(chart) for chart in table.charts],
    }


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
