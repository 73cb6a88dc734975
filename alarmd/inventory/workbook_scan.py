"""A pass over a workbook before it is opened: for what would exhaust memory, and for cells with errors.

The reader sets memory aside for every cell up to the farthest one, copies a shared string into each cell
that uses it, and gives an error cell as an empty one.
"""

import io
import posixpath
import re
import struct
import subprocess
import sys
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from xml.parsers import expat
from zipfile import ZipFile

from alarmd.helpers.errors import Mistake
from alarmd.inventory.cell_errors import UNCALCULATED
from alarmd.inventory.grid import SIZE_LIMIT, UNZIPPED_LIMIT, check_size

# By sheet: the row and column, from 0, and the error.
Errors = dict[str, list[tuple[int, int, str]]]

# A real list unzips to about ten times its size.
_ANY_SIZE, _MOST_GROWTH = 20 << 20, 50
_MOST_EMPTY_CELLS = 3_000_000
_PLACE = re.compile(r"([A-Za-z]{1,7})(\d{1,12})")
_SAVE_AS_CSV = "Save the one sheet as CSV, and import that."

Start = Callable[[str, dict[str, str]], None]


def scan_xlsx(data: bytes, name: str) -> Errors:
    with ZipFile(io.BytesIO(data)) as archive:
        unzipped = sum(part.file_size for part in archive.infolist())
        if unzipped > UNZIPPED_LIMIT:
            raise Mistake(f"{name} is larger than {UNZIPPED_LIMIT >> 20} MB once unzipped.")
        if "xl/workbook.xml" not in archive.namelist():
            raise Mistake(f"{name} is not an XLSX workbook. Save it as XLSX or CSV, and import that.")
        if unzipped > max(_ANY_SIZE, _MOST_GROWTH * len(data)):
            raise Mistake(f"{name} unzips to {unzipped >> 20} MB, far too much for its size. {_SAVE_AS_CSV}")
        # The checksum also catches a part that understates its size.
        if damaged := archive.testzip():
            raise ValueError(f"{damaged} is damaged")
        return _Scan(archive, name).errors()


@lru_cache(maxsize=1024)
def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))


class _Scan:
    def __init__(self, archive: ZipFile, name: str) -> None:
        self._archive, self._name = archive, name
        self._parts = {part.replace("\\", "/").lower(): part for part in archive.namelist()}
        self._string_sizes: list[int] = []
        # Over all sheets.
        self._text_size = self._empty_cells = 0

    def errors(self) -> Errors:
        sheets = self._sheets()
        if len(set(sheets.values())) < len(sheets):
            raise ValueError("two sheets share their cells")
        self._measure_strings()
        return {title: self._scan_sheet(part) for title, part in sheets.items()}

    def _parse(self, part: str, start: Start, text: Callable[[str], None] | None = None) -> None:
        def refuse(*_: object) -> None:
            raise ValueError(f"{part} has a document type")

        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.StartDoctypeDeclHandler = start, refuse
        parser.CharacterDataHandler, parser.buffer_text = text, True
        if part in self._parts:
            with self._archive.open(self._parts[part]) as file:
                while piece := file.read(1 << 20):
                    parser.Parse(piece)
            parser.Parse(b"", True)

    def _sheets(self) -> dict[str, str]:
        """The part that holds each sheet."""
        targets: dict[str, str] = {}
        sheets: dict[str, str] = {}

        def relationship(_: str, attributes: dict[str, str]) -> None:
            target = attributes.get("Target", "").lower()
            whole = target.lstrip("/") if target.startswith(("/", "xl/")) else f"xl/{target}"
            targets[attributes.get("Id", "")] = posixpath.normpath(whole)

        def sheet(tag: str, attributes: dict[str, str]) -> None:
            if tag.rpartition(":")[2] == "sheet":
                id = next((value for key, value in attributes.items() if key.endswith(":id")), "")
                if (title := attributes.get("name", "")) in sheets:
                    raise ValueError("two sheets have one name")
                if targets.get(id):
                    sheets[title] = targets[id]

        self._parse("xl/_rels/workbook.xml.rels", relationship)
        self._parse("xl/workbook.xml", sheet)
        return sheets

    def _measure_strings(self) -> None:
        sizes = self._string_sizes

        def start(tag: str, _: dict[str, str]) -> None:
            if tag.rpartition(":")[2] == "si":
                sizes.append(0)

        def text(piece: str) -> None:
            if sizes:
                # One wide character makes Python store all of a string's at four bytes each.
                sizes[-1] += len(piece) * (1 if piece.isascii() else 2 if max(piece) < "\uffff" else 4)

        self._parse("xl/sharedstrings.xml", start, text)

    def _scan_sheet(self, part: str) -> list[tuple[int, int, str]]:
        sheet = _Sheet(self._string_sizes)
        self._parse(part, sheet.start, sheet.text)
        sheet.end_cell()
        check_size(self._name, sheet.rows, sheet.columns)
        self._text_size += sheet.text_size
        self._empty_cells += max(0, sheet.rows * sheet.columns - 4 * sheet.filled)
        if self._text_size > SIZE_LIMIT:
            raise Mistake(
                f"{self._name} holds over {SIZE_LIMIT >> 20} MB of text, counting each cell that repeats it. "
                "Delete the long text, or split the file."
            )
        if self._empty_cells > _MOST_EMPTY_CELLS:
            raise Mistake(
                f"{self._name} reaches row {sheet.rows:,} and column {sheet.columns:,}, and is nearly empty. "
                "Delete the stray cells, and any sheets that are not needed."
            )
        return sheet.errors


class _Sheet:
    """Follows one sheet's XML. A cell need not say where it is, and then it follows the one before."""

    def __init__(self, string_sizes: list[int]) -> None:
        self._string_sizes = string_sizes
        self.rows = self.columns = self.filled = self.text_size = 0
        self.errors: list[tuple[int, int, str]] = []
        self._row = self._column = 0
        self._tag = self._type = self._value = ""
        self._has_formula = self._has_content = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tag = tag = tag.rpartition(":")[2]
        if tag == "c":
            self.end_cell()
            self._type = attributes.get("t", "")
            if place := _PLACE.fullmatch(attributes.get("r", "")):
                self._row, self._column = int(place[2]), _column_number(place[1])
            elif "r" in attributes:
                raise ValueError("a cell has no proper address")
            else:
                self._column += 1
        elif tag == "row":
            self.end_cell()
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag in ("v", "is", "f"):
            self._has_content, self._has_formula = True, self._has_formula or tag == "f"

    def text(self, piece: str) -> None:
        if self._tag == "v" and len(self._value) < 100:
            self._value += piece.strip()

    def end_cell(self) -> None:
        if not self._has_content:
            return
        value, row, column = self._value, self._row, self._column
        self.rows, self.columns, self.filled = max(self.rows, row), max(self.columns, column), self.filled + 1
        if self._type == "s":
            index = int(value) if value.isdecimal() else 0
            self.text_size += self._string_sizes[index] if index < len(self._string_sizes) else 0
        elif self._type == "e":
            self.errors.append((row - 1, column - 1, sys.intern(value or UNCALCULATED)))
        elif self._has_formula and not value and self._type not in ("str", "inlineStr"):
            self.errors.append((row - 1, column - 1, UNCALCULATED))
        self._value, self._has_formula, self._has_content = "", False, False


_XLS_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
# BOOLERR and FORMULA records that hold an error: the row and column, then the error's code.
_XLS_ERROR_CELL = re.compile(
    rb"\x05\x02\x08\x00(...\x00)..(.)\x01|\x06\x00..(...\x00)..\x02\x00(.)\x00\x00\x00\xff\xff", re.DOTALL
)
_TRIAL = """\
import io, resource, sys
from python_calamine import CalamineError, CalamineWorkbook
data = sys.stdin.buffer.read()
resource.setrlimit(resource.RLIMIT_DATA, (limit := (200 << 20) + 10 * len(data), limit))
try:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    rows = [book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names]
except CalamineError:
    pass
"""


def scan_xls(data: bytes, name: str) -> Errors:
    """Opens the old binary format in a process with little memory first.

    The scan cannot tell which sheet an error cell is in, so every sheet is given them all.
    """
    trial = subprocess.run([sys.executable, "-P", "-c", _TRIAL], input=data, capture_output=True, check=False)
    if trial.returncode:
        raise Mistake(f"{name} is damaged, or takes too much memory to open. {_SAVE_AS_CSV}")
    found = []
    for cell in _XLS_ERROR_CELL.finditer(data):
        if error := _XLS_ERRORS.get((cell[2] or cell[4])[0]):
            row, column = struct.unpack("<HH", cell[1] or cell[3])
            found.append((row, column, error))
    return defaultdict(lambda: found)
