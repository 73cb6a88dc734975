"""What every file format is read into: numbered rows of text."""

from dataclasses import dataclass, field

from alarmd.helpers.errors import Mistake

SIZE_LIMIT = 50 * 1024 * 1024
UNZIPPED_LIMIT = 200 * 1024 * 1024
ROW_LIMIT = 200_000
COLUMN_LIMIT = 500
CELL_LIMIT = 10_000_000

Row = tuple[int, list[str]]


@dataclass
class Grid:
    # Blank rows are left out.
    rows: list[Row]
    # What a row's number counts, for messages: "line", "row" or "feature".
    unit: str
    # Given where the format itself names the columns.
    header: list[str] | None = None
    notes: list[str] = field(default_factory=list)


def check_size(name: str, rows: int, columns: int) -> None:
    if rows > ROW_LIMIT or columns > COLUMN_LIMIT or rows * columns > CELL_LIMIT:
        raise Mistake(
            f"{name} reaches row {rows:,} and column {columns:,}. The most is {ROW_LIMIT:,} rows, "
            f"{COLUMN_LIMIT} columns and {CELL_LIMIT:,} cells. Delete stray cells, or split the file."
        )
