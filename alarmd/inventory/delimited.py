"""CSV and its relatives, as a grid."""

import csv
import io
import re
from itertools import islice

from alarmd.helpers.errors import Mistake
from alarmd.inventory.columns import HEADER_WITHIN, recognised
from alarmd.inventory.grid import Grid, Row, check_size

_DELIMITERS = ",;\t|"


def read_delimited(text: str, name: str) -> Grid:
    delimiter = max(_DELIMITERS, key=lambda each: _fit(text[:100_000], each))
    try:
        return Grid(_rows(text, delimiter, name), "line")
    except Mistake:
        # Only now, since a well-formed value may itself hold a quotation mark, a space and a comma.
        trimmed = re.sub(f'"[ \xa0]+(?={re.escape(delimiter)}|$)', '"', text, flags=re.MULTILINE)
        return Grid(_rows(trimmed, delimiter, name), "line")


def _fit(start: str, delimiter: str) -> tuple[int, int, bool]:
    """The best delimiter shows the most known headers, or else splits the most rows alike."""
    reader = csv.reader(io.StringIO(start), delimiter=delimiter, skipinitialspace=True)
    rows = list(islice(filter(any, reader), HEADER_WITHIN))
    widths = [len(row) for row in rows if len(row) > 1]
    alike = max(map(widths.count, widths), default=0)
    # Where both split every row, the commas are decimal ones.
    return max(map(recognised, rows), default=0), alike, bool(alike) and delimiter in ";\t"


def _rows(text: str, delimiter: str, name: str) -> list[Row]:
    # Strict, because one stray quote would otherwise swallow every device below it.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[Row] = []
    line, width = 1, 0
    try:
        for cells in reader:
            if any(cells):
                rows.append((line, cells))
                width = max(width, len(cells))
                check_size(name, len(rows), width)
            line = reader.line_num + 1
    except csv.Error as error:
        cause = "a value is far too long" if "limit" in str(error) else "a quotation mark is out of place"
        raise Mistake(f"{name}, line {line}: {cause} ({error}).") from error
    return rows
