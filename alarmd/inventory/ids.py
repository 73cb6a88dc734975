"""Ids for rows that have none, the same on each import."""

import hashlib
import re
from collections import defaultdict
from typing import Any

from msgspec.structs import asdict

from alarmd.devices import Inventory
from alarmd.inventory.markup import without_markup

_PREFIX = "D-"
_PLACE = ("name", "campus", "building", "floor", "room", "address", "latitude", "longitude")

Fields = dict[str, Any]


def _text(value: Any) -> str:
    return "" if value is None else repr(value).removesuffix(".0") if isinstance(value, float) else value


def _place(fields: Fields) -> str:
    return "/".join(_text(fields.get(column)) for column in _PLACE).casefold()


def _wiring(fields: Fields) -> tuple[str, str]:
    return fields.get("source", "").casefold(), fields.get("extension", "").casefold()


def generated_ids(rows: list[Fields], inventory: Inventory) -> list[str | None]:
    """From whatever identifies each row best. None for a row that nothing does."""
    earlier = [asdict(device) for device in inventory if device.id.startswith(_PREFIX)] if rows else []
    known = {(_place(fields), _wiring(fields)): fields["id"] for fields in earlier}
    keys = [(_place(row), _wiring(row)) for row in rows]
    ids = [known.get(key) or _hashed(*key) for key in keys]
    taken = set(ids)
    for n, (place, _) in enumerate(keys):
        # A list is often imported as it is, and again once someone has filled in the extensions or sources.
        unwired = known.get((place, ("", "")))
        if unwired and unwired not in taken and ids[n] not in inventory.by_id:
            ids[n] = unwired
            taken.add(unwired)
    new = [n for n, id in enumerate(ids) if id not in inventory.by_id]
    alike = defaultdict(list)
    for fields in earlier if new else ():
        if fields["id"] not in taken:
            alike[_words(fields)].append(fields)
    for n in new if alike else ():
        found = alike.get(_words(rows[n]), [])
        if len(found) == 1 and _is_read_anew(found[0], rows[n]):
            ids[n] = found.pop()["id"]
    return ids


def _words(fields: Fields) -> tuple[object, ...]:
    """What a row says, whichever column each word was put in."""
    cells = [*(_text(fields.get(column)) for column in _PLACE), *fields["details"].values()]
    text = " ".join(without_markup("name", cell) for cell in cells).casefold()
    return _wiring(fields), *sorted(re.findall(r"\w+", text))


def _is_read_anew(stored: Fields, row: Fields) -> bool:
    """With other columns mapped, or its markup taken out. Otherwise, the same words are another place."""
    tidied = {c: without_markup(c, stored[c]) if isinstance(stored[c], str) else stored[c] for c in _PLACE}
    remapped = stored["details"].keys() != {header for header, cell in row["details"].items() if cell}
    return remapped or _place(tidied) == _place(row)


def _hashed(place: str, wiring: tuple[str, str]) -> str | None:
    identity = wiring[0] or f"{place}/{wiring[1]}"
    digest = hashlib.sha256(identity.encode(errors="replace")).hexdigest()
    return _PREFIX + digest[:10].upper() if identity.strip("/") else None
