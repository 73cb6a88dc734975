"""The options that would mend an import, worked out from what the file's columns hold."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from alarmd.devices import Device
from alarmd.helpers.text import first_few
from alarmd.inventory.columns import COLUMNS, DETAIL, IGNORE, flag
from alarmd.inventory.markup import is_structure, without_markup
from alarmd.inventory.reading import Listing
from alarmd.rules.intake import place_of

_GROUPS_SHOWN = 5
# These are mended in the cell. Keeping the column as a detail would hide an error, or show a password.
_CELL_ERROR = re.compile("broken formula|: the cell |password out of the address")
_ID_HEADER = re.compile(r"id\b|\bno\b|num|#|serial|tag|code|regist|permit", re.IGNORECASE)
# These number the rows of one export, and may differ in the next.
_ROW_NUMBER = re.compile(r"o?fid|object_?id|oid|row.*|index", re.IGNORECASE)
_NOT_AN_ID = re.compile(r"-?\d+[.,]\d+|\d{1,4}[-/]\d\d?[-/]\d{1,4}.*|.*\s.*\s.*|.{41,}|\D*", re.DOTALL)
_NOT_WORDS = re.compile(r"[\W\d_TZ]*|https?:.*|\{?[\da-fA-F-]{32,}\}?|.{300,}", re.DOTALL)


class _Spare(NamedTuple):
    """A column that is only kept as a detail."""

    position: int
    header: str
    cells: list[str]


def _spare_columns(listing: Listing, lines: Collection[int] | None = None) -> Iterator[_Spare]:
    records = [cells for line, cells in listing.records if lines is None or line in lines]
    for n, (column, key) in enumerate(zip(listing.columns, listing.keys, strict=False)):
        if column.use == DETAIL and key:
            yield _Spare(n, column.header or str(n + 1), [cells.get(key, "") for cells in records])


def _flag(listing: Listing, position: int, use: str) -> str:
    return flag([column.header for column in listing.columns], position, use)


def _flags_for(listing: Listing, use: str, new_use: str) -> list[str]:
    return [_flag(listing, n, new_use) for n, column in enumerate(listing.columns) if column.use == use]


def for_refusal(listing: Listing, problems: Sequence[str]) -> list[str]:
    """For a cause that lies in how the file's columns were taken, and not in a few of its rows."""
    found = [for_ids(listing)] if any(" also on " in text for text in problems) else []
    for use in dict.fromkeys(column.use for column in listing.columns if column.use in COLUMNS):
        starts = f"{listing.label(use)}: ", f'the {use} "'
        refused = sum(text.startswith(starts) and not _CELL_ERROR.search(text) for text in problems)
        if use not in ("id", "kind", "source") and refused * 2 >= len(listing.records):
            found.append(for_column(listing, use))
    for spare in _spare_columns(listing):
        if any(text.startswith(f"{listing.keys[spare.position]}: longer than") for text in set(problems)):
            found.append(f'"{spare.header}" can be left out ({_flag(listing, spare.position, IGNORE)}).')
    return list(dict.fromkeys(filter(None, found)))


def for_lookalikes(listing: Listing, groups: Sequence[Sequence[Device]], lines: Mapping[str, int]) -> str:
    """One warning for them all, since one option usually mends them all. `lines` is by device."""
    some = [
        f'"{place_of(group[0]).location[:80]}" is {first_few([device.id for device in group], 3)}'
        for group in groups[:_GROUPS_SHOWN]
    ]
    # Where there is a building and a room, the name is not said.
    named = [[lines[d.id] for d in g if d.id in lines] for g in groups if not (g[0].building and g[0].room)]
    mend = (named and for_names(listing, named)) or "Give each a name or room of its own."
    return f"{sum(map(len, groups)):,} devices cannot be told apart on the air: {'; '.join(some)}. {mend}"


def for_ids(listing: Listing) -> str:
    """For rows that would be taken for one device."""
    unique = [
        spare
        for spare in _spare_columns(listing)
        if len(set(spare.cells)) == len(spare.cells) and not any(map(_NOT_AN_ID.fullmatch, spare.cells))
    ]
    unique.sort(
        key=lambda s: (
            bool(_ROW_NUMBER.fullmatch(s.header)),
            not _ID_HEADER.search(s.header.replace("_", " ")),
        )
    )
    if unique:
        how = _flag(listing, unique[0].position, "id")
        return f'"{unique[0].header}" differs on every {listing.unit}. Make it the id ({how}).'
    if guessed := listing.header_of("id"):
        how = " ".join(_flags_for(listing, "id", DETAIL))
        return f'If "{guessed}" is not each device\'s own id, keep it as a detail ({how}).'
    if any(column.use == "id" for column in listing.columns):
        return ""
    return for_names(listing, [[line for line, _ in listing.records]]) or 'Add an "id" column.'


def for_names(listing: Listing, groups: Sequence[Sequence[int]]) -> str:
    """For each group of lines that share a place: the column whose words tell the most of them apart."""
    group_of = {line: n for n, lines in enumerate(groups) for line in lines}
    order = [group_of[line] for line, _ in listing.records if line in group_of]

    def merit(spare: _Spare) -> tuple[int, int]:
        texts = [without_markup("name", cell) for cell in spare.cells]
        words = ["" if _NOT_WORDS.fullmatch(text) or is_structure(text) else text for text in texts]
        counts = Counter(zip(order, words, strict=True))
        alone = sum(count == 1 and bool(text) for (_, text), count in counts.items())
        return alone, sum(" " in text for text in words)

    best = max(_spare_columns(listing, group_of), key=merit, default=None)
    if not best or merit(best)[0] * 2 < len(order):
        return ""
    how = " ".join([_flag(listing, best.position, "name"), *_flags_for(listing, "name", "name")])
    return f'"{best.header}" tells them apart. Put it in the name ({how}).'


def for_column(listing: Listing, use: str) -> str:
    """For a column that most rows are refused over, which may not be what it was taken for."""
    if use in ("latitude", "longitude") and _are_swapped(listing):
        how = [*_flags_for(listing, "latitude", "longitude"), *_flags_for(listing, "longitude", "latitude")]
        return f"The latitude and longitude seem to be swapped. Swap them ({' '.join(how)})."
    if not (flags := _flags_for(listing, use, DETAIL)):
        return ""
    what = f'"{listing.header_of(use) or use}" is not each device\'s own {use}'
    return f"If {what}, keep it as a detail ({' '.join(flags)})."


def _are_swapped(listing: Listing) -> bool:
    try:
        points = [(float(c["latitude"]), float(c["longitude"])) for _, c in listing.records if c["latitude"]]
    except (KeyError, ValueError):
        return False
    return all(abs(latitude) <= 180 and abs(longitude) <= 90 for latitude, longitude in points)
