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
from reports.document import Cell, Chart, Document, Table, as_text, is_numeric

_TEMPLATE = Path(__file__).parent / "templates" / "report.typ"
# How many ordinary letters of a table's type fit across the page.
_LETTERS_ACROSS = 152


@cache
def fonts() -> tuple[typst.Fonts, TemporaryDirectory[str]]:
    """FiraGO has Latin, Greek, Cyrillic, Arabic, Hebrew, Devanagari, Georgian and Thai."""
    folder = TemporaryDirectory(prefix="alarmd-fonts-")
    for name in ("figo", "figbo"):
        Path(folder.name, f"{name}.ttf").write_bytes(pymupdf_fonts.myfont(name))
    cjk = Path(str(noto_cjk_sans_jp_regular.FONT_PATH)).parent
    return typst.Fonts(font_paths=[folder.name, str(cjk)]), folder


def render(document: Document) -> bytes:
    summary = document.summary
    data = {
        **{name: _text(getattr(summary, name), 60) for name in ("title", "period", "edition", "headline")},
        "name": f"{summary.title}, {summary.period}",
        "correction": _text(summary.correction, 60),
        "running": _brief(f"{summary.title} · {summary.period}"),
        "site": _brief(document.site),
        "zone": document.zone,
        "made": as_text(document.made_at),
        "head": document.head,
        "findings": [[_text(f.problem, 60), f.action] for f in summary.findings],
        "figures": summary.figures,
        "chart": _chart(document.chart),
        "tables": [_table(table) for table in document.tables],
    }
    return typst.compile(str(_TEMPLATE), font_paths=fonts()[0], sys_inputs={"data": json.dumps(data)})


def _brief(text: str) -> str:
    return text if len(text) <= 75 else f"{text[:74]}…"


def _chart(chart: Chart | None) -> list[str] | None:
    return [chart.title, charts.svg(chart)] if chart else None


def _table(table: Table) -> dict[str, Any]:
    shares = list(table.columns.values())
    room = [_LETTERS_ACROSS * share / sum(shares) - 1.5 for share in shares]
    if table.charts is not None:
        room = [60, 30, 30, 60, *[20] * (len(shares) - 4)]
    return {
        "title": table.title,
        "note": table.note,
        "empty": table.empty,
        "headings": list(table.columns),
        "shares": shares,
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
    return pieces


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
