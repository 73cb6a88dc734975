"""Any device list, read into records: finding its header, and leaving out the rows that are not devices.

The header may be in any of the first 30 rows. Totals, units, repeated headers, rows of nothing but #N/A, and
a heading alone in the id column are left out, with a warning. Of two columns that could be the name, the one
that differs on every row is taken. Export puts an apostrophe before text that a spreadsheet would run as a
formula, and it is taken off here.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import clean
from alarmd.inventory import columns
from alarmd.inventory.cell_errors import is_error, is_missing
from alarmd.inventory.columns import DETAIL, HEADER_WITHIN, IGNORE, JOINED
from alarmd.inventory.delimited import read_delimited
from alarmd.inventory.encoding import decode
from alarmd.inventory.geojson import read_geojson
from alarmd.inventory.grid import SIZE_LIMIT, Grid, Row
from alarmd.inventory.workbook import SIGNATURES, Workbook
from alarmd.links.credentials import holds_secret

# A spreadsheet would run such a cell as a formula. A leading apostrophe keeps it text.
FORMULA = re.compile(r"'*[=+\-@]")

_TOTAL = re.compile(
    r"(grand |sub-? ?)?totals?( (devices|phones|buttons|units|rows))?( ?:? ?[\d,.]+( \w+)?|:)?", re.IGNORECASE
)
_FIGURE = re.compile(r"[-\d,. ]*|\d+ \w+")
_DEGREES = re.compile(r"-?\d{1,3}[.,]\d{3,}")
_TAG_NUMBER = re.compile(r"(?=.*\d)(?=.*[A-Za-z])[\w-]{2,20}")
_UNIT = re.compile(r"[(\[].*[)\]]|k?w|kva|(decimal )?deg(rees)?|°[NEWS]?|text|number|units?|-+|ft|m", re.I)


class Record(NamedTuple):
    line: int
    # Only the columns that the file has. Unknown ones keep the file's own spelling.
    cells: dict[str, str]


class Choices(Struct, frozen=True, kw_only=True):
    """What a person can settle about a file."""

    # From a header, or a column's number, to one of `columns.USES`.
    mapping: dict[str, str] = {}
    sheet: str = ""
    encoding: str = ""
    # 0 when the file has none.
    header_row: int | None = None


class Column(Struct):
    header: str
    use: str
    examples: list[str]


@dataclass
class Listing:
    """Filled in as far as reading gets, so that after a refusal a person can see what there is to choose."""

    name: str
    unit: str = "line"
    sheets: list[str] = field(default_factory=list)
    sheet: str = ""
    header_row: int | None = None
    columns: list[Column] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # For each of `columns`, its key in a record.
    keys: list[str | None] = field(default_factory=list)

    def at(self, line: int) -> str:
        """The start of a message about a row. A form has no rows."""
        return f"{self.name}, {self.unit} {line}: " if line else ""

    def header_of(self, use: str) -> str:
        """The file's own name for a column, where that is not plainly ours."""
        theirs = [c.header or str(n) for n, c in enumerate(self.columns, 1) if c.use == use]
        return "" if all(columns.guess(h) == (use, 0) for h in theirs) else " + ".join(theirs)

    def label(self, use: str) -> str:
        """What a message calls a column."""
        header = self.header_of(use)
        return f'column "{header}" ({use})' if header else use

    def read(self, path: Path, choices: Choices) -> None:
        grid = self._grid(path, choices)
        self.unit, self.notes = grid.unit, grid.notes
        rows = [(line, tidy) for line, cells in grid.rows if any(tidy := list(map(_tidy, cells)))]
        if grid.header:
            header = list(map(_tidy, grid.header))
        else:
            self.header_row = (
                _find_header(rows, choices) if choices.header_row is None else choices.header_row
            )
            header, rows = self._split(rows, self.header_row)
        width = max((len(cells) for _, cells in rows), default=0)
        header += [""] * (width - len(header))
        self.keys = names = self._name_columns(header, rows, choices)
        for position, (line, cells) in enumerate(rows):
            cells += [""] * (len(header) - len(cells))
            if what := not grid.header and self._not_a_device(cells, header, first=not position):
                self.notes.append(f'{self.at(line)}left out, as {what}: "{next(filter(None, cells))[:60]}".')
            else:
                self.records.append(self._record(line, names, cells))

    def _grid(self, path: Path, choices: Choices) -> Grid:
        try:
            with path.open("rb") as file:
                data = file.read(SIZE_LIMIT + 1)
        except OSError as error:
            raise Mistake(f"Cannot read {self.name}: {error.strerror}.") from error
        if len(data) > SIZE_LIMIT:
            raise Mistake(f"{self.name} is larger than {SIZE_LIMIT >> 20} MB.")
        if data.startswith(SIGNATURES):
            book = Workbook(data, self.name)
            self.sheets = book.sheets
            self.sheet = book.choose(choices.sheet)
            return book.grid(self.sheet)
        if data.startswith((b"%PDF", b"\x1f\x8b", b"\x89PNG", b"\xff\xd8", b"<")):
            raise Mistake(f"{self.name} is not a CSV, TSV, XLSX or GeoJSON file. Save it as one of those.")
        text, notes = decode(data, self.name, choices.encoding)
        grid = (read_geojson if re.match(r"\s*(\[\s*)?\{", text) else read_delimited)(text, self.name)
        grid.notes += notes
        return grid

    def _split(self, rows: list[Row], header_row: int) -> tuple[list[str], list[Row]]:
        if not rows:
            raise Mistake(f"{self.name} is empty: it has no header row, and no devices.")
        header = next((cells for line, cells in rows if line == header_row), [])
        if header_row and not header:
            raise Mistake(f"{self.at(header_row)}there is nothing there to be the header.")
        if any(line < header_row and sum(map(bool, cells)) > 2 for line, cells in rows[:HEADER_WITHIN]):
            self.notes.append(f"{self.at(header_row)}this is the header, and what is above it was left out.")
        return header, [row for row in rows if row[0] > header_row]

    def _name_columns(self, header: list[str], rows: list[Row], choices: Choices) -> list[str | None]:
        """The key that each column's cells go under: None to ignore them, and "" if there should be none."""
        try:
            chosen = columns.by_hand(header, choices.mapping)
        except ValueError as error:
            raise Mistake(f"{self.name}: {error}") from None
        uses, doubt = columns.uses_of(header, chosen, self._sample(header, rows))
        for n, (cell, use) in enumerate(zip(header, uses, strict=True)):
            values = dict.fromkeys(cells[n][:40] for _, cells in rows[:50] if n < len(cells) and cells[n])
            has_secret = any(holds_secret(cells[n]) for _, cells in rows if n < len(cells))
            is_hidden = has_secret or use in ("code_word", "snapshot_url")
            self.columns.append(Column(cell, use, [] if is_hidden else list(values)[:3]))
            # A column of links is refused for this. Any other may be imported, as it could in 0.2.0.
            if has_secret and use in (DETAIL, "notes"):
                self.notes.append(
                    f'"{cell or n + 1}" has an address with a password or key in it, which any user could '
                    f"then read. Take that out, or leave the column out ({columns.flag(header, n, IGNORE)})."
                )
        if doubt:
            raise Mistake(f"{self.at(self.header_row or 0) or f'{self.name}: '}{doubt}.")
        if not set(uses) - {DETAIL, IGNORE}:
            raise Mistake(self._how_to_map(rows[:1000], any(header)))
        # In text, a value past the last header is more likely a stray comma's doing than a column.
        last = max((n for n, cell in enumerate(header) if cell and self.unit == "line"), default=len(header))
        names: list[str | None] = []
        for n, (cell, use) in enumerate(zip(header, uses, strict=True)):
            if use != DETAIL:
                names.append(None if use == IGNORE else use)
            elif not cell:
                names.append("" if n > last and n not in chosen else f"Column {n + 1}")
            else:
                # Exported under its own name, it would be taken for another column.
                names.append(f"{cell} ({n + 1})" if cell in names or columns.is_exact(cell) else cell)
        return names

    @staticmethod
    def _sample(header: list[str], rows: list[Row]) -> list[list[str]]:
        """Rows that are likely to be devices, for judging what a column holds."""
        return [cells for _, cells in rows[:1000] if cells != header and sum(map(bool, cells)) > 1]

    def _how_to_map(self, numbered: list[Row], has_header: bool) -> str:
        rows, top_line = [cells for _, cells in numbered], numbered[0][0] if numbered else 0
        top, *below = rows or [[]]
        # Words above a column of numbers are a header, which must not become a device.
        headed = (
            not has_header
            and bool(below)
            and not any(re.search(r"\d", cell) for cell in top)
            and all(any(re.search(r"\d", cell) for cell in row) for row in below)
        )
        body = below if headed else rows
        cells = [[row[n] if n < len(row) else "" for row in body] for n in range(len(self.columns))]
        degrees = [
            n
            for n, each in enumerate(cells)
            if any(each) and all(map(_DEGREES.fullmatch, filter(None, each)))
        ]
        likely = {}
        if len(degrees) == 2:
            one = [float(cell.replace(",", ".")) for cell in cells[degrees[0]] if cell]
            # Nobody lives that far south, so such a number is a longitude.
            swapped = any(not -60 < value < 90 for value in one)
            likely = dict(zip(degrees[:: -1 if swapped else 1], ("latitude", "longitude"), strict=True))
        others = [n for n in range(len(cells)) if n not in likely]
        # A code such as EL-12 differs on every row, as a good name does, but it is no place to send anyone.
        codes = [n for n in others if all(map(_TAG_NUMBER.fullmatch, cells[n]))]
        worded = [n for n in others if n not in codes and any(re.search(r"[^\W\d]", c) for c in cells[n])]
        if worded and (unique := [n for n in codes if len(set(cells[n])) == len(body) > 1]):
            likely[unique[0]] = "id"
        if ranked := sorted(worded or others, key=lambda n: columns.merit(cells[n]), reverse=True):
            phrases = [n for n in ranked[1:] if all(" " in cell and len(cell) < 60 for cell in cells[n])]
            likely |= dict.fromkeys([ranked[0], *phrases[:1]], "name")
        flags = " ".join(f"--map {n + 1}={use}" for n, use in sorted(likely.items()))
        flags += f" --header-row {top_line}" * headed
        unsure = not (has_header or headed or any(re.search(r"\d", cell) for cell in top))
        also = f" If that {self.unit} is a header, say so too (--header-row {top_line})." * unsure
        first = ", ".join(f'"{c.header or "".join(c.examples[:1])}"' for c in self.columns[:6])
        return (
            f"{self.name} has no header row that names a known column. It begins {first}. "
            f"Add a header row, or say what the columns are (such as {flags}).{also}"
        )

    def _not_a_device(self, cells: list[str], header: list[str], first: bool) -> str | None:
        filled = [cell for cell in cells if cell and not is_missing(cell)]
        if not filled:
            return "formulas with no value"
        start, *rest = filled
        if _TOTAL.fullmatch(start) and all(map(_FIGURE.fullmatch, rest)):
            return "a total"
        if first and self.header_row and all(map(_UNIT.fullmatch, (start, *rest))):
            return "a row of units"
        if cells == header:
            return "the header again"
        # A lone name may well be a device. A phrase where its id or kind should be is not.
        lone = not rest and len(cells) > 2 and (" " in start or start.startswith(("#", "```")))
        if lone and self.columns[cells.index(start)].use in ("id", "kind", DETAIL, IGNORE):
            return "a heading or remark"
        return None

    def _record(self, line: int, names: list[str | None], cells: list[str]) -> Record:
        found: dict[str, str] = {}
        for name, cell in zip(names, cells, strict=True):
            if name:
                before = found.get(name)
                found[name] = _joined(name, before, cell) if before and cell else before or cell
            elif cell and name is not None:
                raise Mistake(
                    f'{self.at(line)}"{cell[:40]}" is in a column with no name. '
                    "Name the column, or put quotation marks round any value that holds a comma."
                )
        return Record(line, found)


def _joined(name: str, before: str, cell: str) -> str:
    """An error in any part stands for the whole, so that it is not taken for words."""
    if errors := [part for part in (before, cell) if is_error(part)]:
        return min(errors, key=is_missing)
    return f"{before}{JOINED.get(name, ' ')}{cell}"


def plain(text: str) -> str:
    """Without the invisible characters that come with text pasted from a web page."""
    if text.isprintable():
        return text.strip()
    return clean(text.translate({0xA0: " ", 0x200B: None, 0xFEFF: None}), len(text))


def _tidy(cell: str) -> str:
    if not cell:
        return cell
    cell = plain(cell)
    if cell[:1] == "'" and FORMULA.match(cell):
        return cell[1:]
    # How exports keep a spreadsheet from dropping leading zeros.
    return cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' and cell.count('"') == 2 else cell


def _find_header(rows: list[Row], choices: Choices) -> int:
    """The row near the top that names the most columns; a title may stand above it. 0 if there is none."""
    best, most, widest = 0, 0, 0
    for line, cells in rows[:HEADER_WITHIN]:
        mapped = [name for name in choices.mapping if not name.isdigit()]
        known = columns.recognised(cells) + sum(columns.same_header(c, n) for c in cells for n in mapped)
        width = sum(map(bool, cells))
        # One known word in a row like those above it is a value, such as a building called "Office".
        if known > most and (known > 1 or width > widest):
            best, most = line, known
        widest = max(widest, width)
    return best
