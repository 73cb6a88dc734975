"""Documents as one workbook: a summary, then a sheet for each table."""

import io
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

from xlsxwriter import Workbook

from reports.document import Cell, Document, Table, as_text

_FORMATS: dict[Any, dict[str, Any]] = {
    str: {"text_wrap": True, "num_format": "@"},
    int: {"num_format": "#,##0"},
    float: {"num_format": "#,##0.0"},
    datetime: {"num_format": "yyyy-mm-dd hh:mm", "align": "left"},
    date: {"num_format": "yyyy-mm-dd", "align": "left"},
    "heading": {"bold": True, "bottom": 1, "text_wrap": True},
}


def render(documents: Sequence[Document]) -> bytes:
    out, first = io.BytesIO(), documents[0]
    with Workbook(out, {"in_memory": True}) as book:
        book.set_properties({"title": f"{first.site}, {first.summary.period}", "created": first.made_at})
        formats = {key: book.add_format({"valign": "top", **style}) for key, style in _FORMATS.items()}
        for table in (_summary(documents), *(table for document in documents for table in document.tables)):
            _fill(book.add_worksheet(table.title), table, formats)
    return out.getvalue()


def _summary(documents: Sequence[Document]) -> Table:
    first = documents[0]
    rows: list[Sequence[Cell]] = [
        ["", "Site", first.site],
        ["", "Period", first.summary.period],
        ["", "Time zone", first.zone],
        ["", "Made", first.made_at],
        ["", f"For auditors: journal head, entry {first.head[0]}", first.head[1]],
    ]
    for summary in (document.summary for document in documents):
        rows.append([summary.title, summary.edition, summary.headline])
        rows += [[summary.title, "What changed", summary.correction]] * bool(summary.correction)
        for found in summary.findings:
            rows.append([summary.title, "Needs attention", f"{found.problem} To do: {found.action}"])
        rows += [[summary.title, name, value] for name, value in summary.figures]
        for change in summary.overview.changes if summary.overview else ():
            rows.append([summary.title, change.label, change.count])
    return Table(title="Summary", columns={"Report": 2, "Item": 3, "Value": 6}, rows=rows)


def _fill(sheet: Any, table: Table, formats: dict[Any, Any]) -> None:
    for n, (heading, share) in enumerate(table.columns.items()):
        sheet.write_string(0, n, heading, formats["heading"])
        sheet.set_column(n, n, max(11, 14 * share))
    for y, row in enumerate(table.rows, 1):
        for x, cell in enumerate(row):
            # Never `write`, which would take text that begins with "=" for a formula.
            if isinstance(cell, date):
                sheet.write_datetime(y, x, cell, formats[type(cell)])
            elif isinstance(cell, int | float):
                sheet.write_number(y, x, cell, formats[type(cell)])
            elif cell:
                sheet.write_string(y, x, _literal(as_text(cell)), formats[str])
    if table.rows:
        sheet.autofilter(0, 0, len(table.rows), len(table.columns) - 1)
    else:
        sheet.write_string(1, 0, table.empty)
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


def _literal(text: str) -> str:
    """XlsxWriter passes text of this shape through as its own rich-text markup."""
    return f"{text} " if text.startswith("<r>") and text.endswith("</r>") else text
