"""The device list as CSV, in and out."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from alarmd.devices import Device
from alarmd.errors import Mistake
from alarmd.text import clean, read_text

COLUMNS = (
    *("id", "kind", "name", "campus", "building", "floor", "room", "address", "person", "extension"),
    *("callback", "latitude", "longitude", "source", "rated_kw", "fuel"),
    *("notes", "confidential", "cancel_names", "code_word", "check_in", "other_building", "retired"),
)
NUMBERS = {"latitude": (-90, 90), "longitude": (-180, 180), "rated_kw": (0, 1e6)}
SIZE_LIMIT = 50 * 1024 * 1024

# A spreadsheet would run such a cell as a formula. A leading apostrophe keeps it text.
_FORMULA = re.compile(r"'*[=+\-@]")


class Record(NamedTuple):
    line: int
    # Only the columns that the file has. Unknown ones keep the file's own spelling.
    cells: dict[str, str]


def read_csv(path: Path) -> list[Record]:
    if path.is_file() and path.stat().st_size > SIZE_LIMIT:
        raise Mistake(f"{path} is larger than {SIZE_LIMIT >> 20} MB.")
    if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise Mistake(f'{path} is a workbook. Save it as "CSV UTF-8" and import that.')
    text = read_text(path)
    # The header is the first row that names a column we know; a title may stand above it.
    tries = [(_header_line(text, delimiter), delimiter) for delimiter in ",;\t"]
    (_, start), delimiter = max(tries, key=lambda attempt: attempt[0][0])
    rows = (row for row in _rows(text, delimiter, path) if row[0] >= start and any(row[1]))
    if not start:
        raise Mistake(f"{path} has no header row. Its first row should name columns: {', '.join(COLUMNS)}.")
    header = [_column(name) for name in next(rows)[1]]
    for name in filter(None, header):
        if header.count(name) > 1:
            raise Mistake(f'{path}, line {start}: there are two columns called "{name}".')
    return [_record(line, header, cells, path) for line, cells in rows]


def _column(name: str) -> str:
    known = re.sub(r"[\s-]+", "_", name.lower())
    return known if known in COLUMNS else name


def _header_line(text: str, delimiter: str) -> tuple[int, int]:
    """How many known columns the likeliest header has, and its line."""
    best = (0, 0)
    for number, line in enumerate(text.split("\n", 20)[:20], 1):
        names = {_column(cell.strip(' "\t\xa0')) for cell in line.split(delimiter)}
        best = max(best, (len(names & set(COLUMNS)), number), key=lambda found: found[0])
    return best if best[0] else (0, 0)


def _rows(text: str, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    # Strict, because one stray quote would otherwise swallow every device below it.
    text = re.sub(f'"[ \xa0]+(?={delimiter}|$)', '"', text, flags=re.MULTILINE) if '" ' in text else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, [_unguarded(clean(cell, len(cell))) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise Mistake(f"{path}, line {line}: a quotation mark is out of place ({error}).") from error


def _record(line: int, header: list[str], cells: list[str], path: Path) -> Record:
    names = header + [""] * (len(cells) - len(header))
    for name, cell in zip(names, cells, strict=False):
        if cell and not name:
            raise Mistake(
                f'{path}, line {line}: "{cell[:40]}" is in a column with no name. '
                "Put quotation marks round any value that holds a comma."
            )
    cells = cells + [""] * (len(header) - len(cells))
    return Record(line, {name: cell for name, cell in zip(header, cells, strict=False) if name})


def read_number(column: str, text: str) -> float | None:
    if not text:
        return None
    low, high = NUMBERS[column]
    if column == "rated_kw" and re.fullmatch(r"\d{1,3},\d{3}", text):
        raise ValueError(f'"{text}" could be read two ways. Write it without the comma')
    try:
        value = float(text.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise ValueError(f'"{text}" should be a number from {low:g} to {high:.0f}')
    return value


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return f"'{value}" if value and _FORMULA.match(value) else value or ""


def write_csv(devices: Iterable[Device], out: TextIO) -> None:
    ordered = sorted(devices, key=lambda device: device.id)
    extra = list(dict.fromkeys(name for device in ordered for name in device.details))
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow([*COLUMNS, *map(_cell, extra)])
    for device in ordered:
        values = [getattr(device, column) for column in COLUMNS] + [device.details.get(n) for n in extra]
        writer.writerow(map(_cell, values))
