"""The inventory's columns, and which of a file's headers means which."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache

from alarmd.helpers.errors import Mistake, suggest

COLUMNS = (
    *("id", "kind", "name", "campus", "building", "floor", "room", "address", "person", "extension"),
    *("callback", "latitude", "longitude", "source", "rated_kw", "fuel"),
    *("notes", "confidential", "cancel_names", "code_word", "check_in", "other_building", "retired"),
    "line_check",
    *("call_list", "building_call_list", "card_links", "building_links", "console_url", "snapshot_url"),
)
# Kept from viewers. The first two let a caller cancel an alarm, and the lists hold home numbers.
PRIVATE = ("code_word", "cancel_names", "call_list", "building_call_list", "snapshot_url")
# A file's column may also be kept as a detail of the device, or left out.
DETAIL, IGNORE = "detail", "ignore"
USES = (*COLUMNS, DETAIL, IGNORE)
# Several of a file's columns may make up one of these.
JOINED = {"name": " ", "address": " ", "notes": " ", "source": "|", "extension": "|"}
JOINED |= {"call_list": "; ", "building_call_list": "; ", "card_links": " | ", "building_links": " | "}
HEADER_WITHIN = 30

# For each column: what surely means it, then what does so only when nothing better is there.
_SYNONYMS = {
    "id": (
        "device id, device no, unit id, phone id, button id, identifier",
        "asset id, asset no, unit no, tag, device",
    ),
    "kind": ("device kind, device type, equipment type, type of device", "type, category"),
    "name": ("device name, phone name, label", "description, desc, location, location name, title"),
    "campus": ("campus name", "site"),
    "building": ("bldg, bld, building name, bldg name", "facility, hall"),
    "floor": ("flr, fl, floor no", "level, storey"),
    "room": ("rm, room no, rm no", "office, suite, room name"),
    "address": (
        "addr, street address, building address",
        "street, street name, location address, site address, physical address, full address",
    ),
    "person": ("contact, contact name, contact person, occupant", "assigned to, employee, user"),
    "extension": (
        "ext, extn, ext no, extension no, phone ext, phone extension",
        "phone, phone no, tel, telephone, telephone no, callback no",
    ),
    "callback": ("callback rule", ""),
    "latitude": ("lat, gps lat, gps latitude", ""),
    "longitude": ("lon, lng, long, gps lon, gps long, gps longitude", ""),
    "source": ("sources, signal source", ""),
    "rated_kw": ("kw, kw rating, rating kw, size kw, capacity kw, rated power kw", ""),
    "fuel": ("fuel type", ""),
    "notes": ("note, comment, comments, remarks", ""),
    "call_list": ("keyholders, call out list, after hours contacts", ""),
    "building_call_list": ("bldg call list, building keyholders", ""),
    "code_word": ("passcode, password", ""),
}
_EXACT, _SURE, _LIKELY, _UNKNOWN = range(4)


def _key(header: str) -> str:
    words = re.findall(r"[^\W_]+|#", header.casefold())
    return "".join("no" if word in ("#", "number", "num", "nbr", "nr") else word for word in words)


_MEANINGS = {_key(column): (column, _SURE) for column in COLUMNS} | {
    _key(word).replace("number", "no"): (column, rank)
    for column, lists in _SYNONYMS.items()
    for rank, words in zip((_SURE, _LIKELY), lists, strict=True)
    for word in words.split(", ")
    if word
}


@lru_cache(maxsize=4096)
def guess(header: str) -> tuple[str, int]:
    """The column that a header means, and how doubtful that is."""
    if (exact := re.sub(r"[\s-]+", "_", header.strip().lower())) in COLUMNS:
        return exact, _EXACT
    key = re.sub("number$", "no", _key(header))
    without_unit = _key(re.sub(r"\((deg\w*|°|dd|kw|optional|required)\)", "", header, flags=re.IGNORECASE))
    # Databases put a table's prefix before it.
    prefixed = ("id", _LIKELY) if re.fullmatch(r"\w{1,3}device(no|id)", key) else (DETAIL, _UNKNOWN)
    return _MEANINGS.get(key) or _MEANINGS.get(without_unit) or prefixed


def is_exact(header: str) -> bool:
    return guess(header)[1] == _EXACT


def recognised(cells: Iterable[str]) -> int:
    return len({guess(cell)[0] for cell in cells if len(cell) < 60} - {DETAIL})


def same_header(one: str, other: str) -> bool:
    return one.casefold().split() == other.casefold().split()


def read_mapping(pairs: Iterable[str]) -> dict[str, str]:
    mapping = {}
    for pair in pairs:
        header, _, use = (part.strip() for part in pair.rpartition("="))
        if not (header and use):
            raise Mistake(f'--map: "{pair}" should be HEADER=COLUMN, such as "Where=room".')
        mapping[header] = use
    return mapping


def by_hand(header: list[str], mapping: Mapping[str, str]) -> dict[int, str]:
    """The uses that someone chose, by position. `mapping` names columns by header, or by number from 1."""
    chosen: dict[int, str] = {}
    for name, wanted in mapping.items():
        use = wanted.lower() if wanted.lower() in (DETAIL, IGNORE) else guess(wanted)[0]
        if use == DETAIL != wanted.lower():
            raise ValueError(f'"{name}" cannot be mapped to "{wanted}". {suggest(wanted.lower(), USES)}')
        numbered = [n for n in range(len(header)) if name == str(n + 1)]
        found = numbered or [n for n, cell in enumerate(header) if same_header(cell, name)]
        if not found:
            known = [cell or str(n) for n, cell in enumerate(header, 1)]
            raise ValueError(f'there is no column "{name}" to map. {suggest(name, known)}')
        chosen |= dict.fromkeys(found, use)
    return chosen


def flag(header: Sequence[str], position: int, use: str) -> str:
    """The option that maps a column: by number, if its header is repeated or a shell would alter it."""
    cell = header[position]
    is_plain = re.fullmatch(r"[\w #./()-]+", cell) and not cell.isdigit()
    alone = sum(same_header(cell, other) for other in header) == 1
    return f'--map "{cell}={use}"' if is_plain and alone else f"--map {position + 1}={use}"


def merit(cells: Sequence[str]) -> tuple[bool, int]:
    """As words for a place: whether a column is mostly words, and how many rows it tells apart."""
    words = sum(bool(re.search(r"[^\W\d_]{2}", cell)) for cell in cells)
    return words * 2 > len(cells), len(set(cells) - {""})


def uses_of(
    header: list[str], chosen: Mapping[int, str], rows: Sequence[Sequence[str]] = ()
) -> tuple[list[str], str | None]:
    """What each of the file's columns is for, and what about that a person must settle."""
    ranked = [(chosen[n], -1) if n in chosen else guess(cell) for n, cell in enumerate(header)]
    best = {use: min(rank for other, rank in ranked if other == use) for use, _ in ranked}
    uses = [use if rank == best[use] else DETAIL for use, rank in ranked]
    doubt = None
    for use in COLUMNS:
        rivals = [n for n, other in enumerate(uses) if other == use]
        if len(rivals) < 2 or (use in JOINED and best[use] < 0) or (use == "notes" and best[use] != _EXACT):
            continue
        cells = {n: [row[n] if n < len(row) else "" for row in rows] for n in rivals}
        merits = {n: merit(cells[n]) for n in rivals}
        if use in ("id", "extension", "source", "floor", "room"):
            merits = {n: (True, distinct) for n, (_, distinct) in merits.items()}
        first, *others = sorted(rivals, key=merits.__getitem__, reverse=True)
        # Where "title" and "description" are both there, the name is the one that differs on every row.
        if use == "name" and best[use] == _LIKELY and merits[first] == (True, len(rows)) > merits[others[0]]:
            uses = [DETAIL if n in others else each for n, each in enumerate(uses)]
            continue
        one, other = (header[n] or str(n + 1) for n in rivals[:2])
        flags = " ".join(flag(header, n, DETAIL) for n in others)
        doubt = (
            f'there are two columns called "{use}". Keep one as a detail ({flags})'
            if same_header(one, other)
            else f'"{one}" and "{other}" could both be the {use}. Make one a detail ({flags})'
        )
    if best.get("address") == _LIKELY:
        numbers = [n for n, cell in enumerate(header) if _key(cell) in ("houseno", "streetno")]
        uses = ["address" if n in numbers and n not in chosen else use for n, use in enumerate(uses)]
    return uses, doubt
