"""One sheet of an Excel workbook, as a grid."""

import io
import re
import zlib
from datetime import datetime
from typing import Any
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from alarmd.errors import Mistake
from alarmd.inventory.columns import HEADER_WITHIN, recognised
from alarmd.inventory.grid import UNZIPPED_LIMIT, Grid, Row, check_size

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_FILLED_CELL = re.compile(rb"""\br=["']([A-Z]+)(\d{1,9})["'][^>]*(?<!/)>""")
_ERROR_CELL = re.compile(rb' t="e"')


class Workbook:
    def __init__(self, data: bytes, name: str) -> None:
        self._name = name
        try:
            self._errors = _inspect(data, name) if data.startswith(b"PK") else 0
            book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            listed = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
            self._sheets = {sheet.name: book.get_sheet_by_name(sheet.name) for sheet in listed}
        except (CalamineError, BadZipFile, zlib.error, RuntimeError, EOFError) as error:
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
        if self._errors:
            notes.append(f"Cells that show an error, such as #N/A, were read as empty ({self._errors}).")
        return Grid(self._rows(title), "row", notes=notes)

    def _rows(self, title: str, most: int | None = None) -> list[Row]:
        sheet = self._sheets[title]
        rows = [list(map(_text, row)) for row in sheet.to_python(skip_empty_area=False, nrows=most)]
        # A building written once beside several rows, in a merged cell, belongs to each of them.
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            for row in rows[top + 1 : bottom + 1]:
                if left < len(row) and any(row) and not recognised(rows[top]) > 1:
                    row[left] = rows[top][left]
        return [(number, row) for number, row in enumerate(rows, 1) if any(row)]


def _inspect(data: bytes, name: str) -> int:
    """Refuses what would exhaust memory once opened. Gives the number of cells that hold an error."""
    errors = 0
    with ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > UNZIPPED_LIMIT:
            raise Mistake(f"{name} is larger than {UNZIPPED_LIMIT >> 20} MB once unzipped.")
        if "xl/workbook.xml" not in archive.namelist():
            raise Mistake(f"{name} is not an XLSX workbook. Save it as XLSX or CSV, and import that.")
        for part in archive.infolist():
            # Reading no more than its stated size also catches, by the checksum, a part that understates it.
            with archive.open(part) as file:
                xml = file.read(part.file_size + 1)
            if b"sheetData" in xml and (cells := _FILLED_CELL.findall(xml)):
                # The reader sets memory aside for every cell up to the farthest one.
                last = max({letters for letters, _ in cells}, key=lambda letters: (len(letters), letters))
                columns = sum((letter - 64) * 26**place for place, letter in enumerate(last[::-1][:4]))
                check_size(name, max(int(row) for _, row in cells), columns)
                errors += len(_ERROR_CELL.findall(xml))
    return errors


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)
