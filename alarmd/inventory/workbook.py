"""One sheet of an Excel workbook, as a grid."""

import io
import zlib
from datetime import datetime
from typing import Any
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from alarmd.helpers.errors import Mistake
from alarmd.inventory.columns import HEADER_WITHIN, recognised
from alarmd.inventory.grid import Grid, Row
from alarmd.inventory.workbook_scan import scan_xls, scan_xlsx

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Workbook:
    def __init__(self, data: bytes, name: str) -> None:
        self._name = name
        try:
            self._errors = (scan_xlsx if data.startswith(b"PK") else scan_xls)(data, name)
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            self._sheets = {sheet.name: book.get_sheet_by_name(sheet.name) for sheet in listed}
        except (
            CalamineError,
            BadZipFile,
            zlib.error,
            RuntimeError,
            EOFError,
            ExpatError,
            ValueError,
        ) as error:
            raise Mistake(
                f"{name} cannot be read as a workbook ({error}). It may be damaged, or have a password."
            ) from error
        self._hidden = {sheet.name for sheet in listed if sheet.visible != SheetVisibleEnum.Visible}
        self.sheets = [title for title, sheet in self._sheets.items() if sheet.start]

    def choose(self, wanted: str) -> str:
        """The sheet asked for, or else the only visible one that looks like a device list."""
        titles = ", ".join(f'"{title}"' for title in self.sheets)
        if not self.sheets:
            raise Mistake(f"{self._name} is empty.")
        if wanted:
            same = [title for title in self.sheets if title.strip().casefold() == wanted.strip().casefold()]
            if not same:
                raise Mistake(f'{self._name} has no sheet "{wanted}" with anything on it. It has {titles}.')
            return same[0]
        known = {title: self._known_columns(title) for title in self.sheets if title not in self._hidden}
        enough = min(2, max(known.values(), default=0))
        likely = [title for title, count in known.items() if count >= enough]
        if len(likely) != 1:
            raise Mistake(f"{self._name} has the sheets {titles}. Choose one at a time (--sheet NAME).")
        return likely[0]

    def _known_columns(self, title: str) -> int:
        return max((recognised(cells) for _, cells in self._rows(title, HEADER_WITHIN)), default=0)

    def grid(self, title: str) -> Grid:
        others = [f'"{t}"' + " (hidden)" * (t in self._hidden) for t in self.sheets if t != title]
        notes = [f'Only the sheet "{title}" was read, and not {", ".join(others)}.'] if others else []
        return Grid(self._rows(title), "row", notes=notes)

    def _rows(self, title: str, most: int | None = None) -> list[Row]:
        sheet = self._sheets[title]
        rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False, nrows=most)]
        for top, left, error in self._errors[title] if most is None else ():
            # The reader may leave out a last row or column that holds nothing else.
            rows += [[] for _ in range(top + 1 - len(rows))]
            rows[top] += [""] * (left + 1 - len(rows[top]))
            rows[top][left] = rows[top][left] or error
        # A building written once beside several rows, in a merged cell, belongs to each of them.
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            for row in rows[top + 1 : bottom + 1]:
                if left < len(row) and any(row) and not recognised(rows[top]) > 1:
                    row[left] = rows[top][left]
        return [(number, row) for number, row in enumerate(rows, 1) if any(row)]


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)
