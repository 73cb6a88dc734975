"""What a node last knew of its database, in files beside its settings.

With these it can start while the database is down, and tell when the database has gone backwards.
They hold names, places and password hashes, so only their owner may read them.
"""

import logging
import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from sqlalchemy import Connection, select

from alarmd.alarms import Alarm
from alarmd.devices import Device, Inventory
from alarmd.signals import new_id
from alarmd.store import devices, journal, tables

log = logging.getLogger(__name__)

T = TypeVar("T")

FOLDER = "last-known"
ACCOUNT_LISTS = ("second_factors", "releases", "last_used", "positions", "provider_names")
# The lists that a node needs with no database: whom to call, where the other nodes are, and who may sign in.
_LISTS = ("contacts", "nodes", *ACCOUNT_LISTS)
# Encoding holds Python's lock, so a long list is written a part at a time.
_AT_ONCE = 200
_e = tables.entries.c
_ACCOUNTS = [select(table).order_by(table.c.name) for table in (tables.users, tables.tokens)]
_ENTRIES = select(_e.list, _e.id, _e.record).where(_e.list.in_(_LISTS))


class Progress(msgspec.Struct, frozen=True):
    """How far the database had got."""

    head: journal.Head = journal.Head(0, journal.GENESIS)
    counters: dict[str, int] = {}
    marks: dict[str, str] = {}


class People(msgspec.Struct, frozen=True):
    users: list[dict[str, Any]] = []
    tokens: list[dict[str, Any]] = []
    # By list and id.
    entries: dict[str, dict[str, str]] = {}


class LastKnown:
    """Each file has a first line about the whole, and then a line for each record."""

    def __init__(self, site_folder: Path) -> None:
        self._folder = site_folder / FOLDER
        self._kept: Inventory | None = None

    @property
    def exists(self) -> bool:
        return (self._folder / "people").exists()

    def alarms(self) -> tuple[Progress, list[Alarm]]:
        return self._first("alarms", Progress) or Progress(), self._rest("alarms", Alarm)

    def inventory(self) -> Inventory:
        # The version is not the database's, so the whole list is read again once the database answers.
        return Inventory(self._rest("devices", Device), version=-1)

    def people(self) -> People:
        people = self._first("people", People) or People()
        for user in people.users:
            user["locked_until"] = (until := user.get("locked_until")) and datetime.fromisoformat(until)
        return people

    def keep_alarms(self, progress: Progress, alarms: Iterable[Alarm]) -> None:
        self._write("alarms", progress, alarms)

    def keep_lists(self, connection: Connection, inventory: Inventory | None = None) -> None:
        """Writes only what has changed. `inventory` spares reading a list that the caller has loaded."""
        version = inventory.version if inventory else devices.inventory_version(connection)
        # After the database has gone back, the same version may be another list.
        if inventory is not self._kept if inventory else version != self._first("devices", int):
            self._write("devices", version, inventory or devices.load_inventory(connection))
            self._kept = inventory
        if (people := people_in(connection)) != self.people() or not self.exists:
            self._write("people", people, ())

    def _first(self, name: str, shape: type[T]) -> T | None:
        with suppress(OSError, ValueError), (self._folder / name).open("rb") as file:
            return msgspec.json.decode(file.readline(), type=shape)
        return None

    def _rest(self, name: str, shape: type[T]) -> list[T]:
        found, decode = [], msgspec.json.Decoder(shape).decode
        with suppress(OSError), (self._folder / name).open("rb") as file:
            for line in islice(file, 1, None):
                try:
                    found.append(decode(line))
                except ValueError:
                    log.warning("A line of %s is damaged, and was passed over.", file.name)
        return found

    def _write(self, name: str, first: object, records: Iterable[object]) -> None:
        """The old file stays until the new one is whole and on disk."""
        self._folder.mkdir(0o700, exist_ok=True)
        new, remaining = self._folder / f".{name}-{new_id()}", iter(records)
        encoder = msgspec.json.Encoder()
        try:
            with open(new, "xb", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.write(encoder.encode_lines([first]))
                while some := list(islice(remaining, _AT_ONCE)):
                    file.write(encoder.encode_lines(some))
                file.flush()
                _give_to_owner(self._folder, new)
                os.fsync(file.fileno())
            new.replace(self._folder / name)
        finally:
            new.unlink(missing_ok=True)

    def tidy(self) -> None:
        """A process that was killed while it wrote leaves half a file behind."""
        for path in self._folder.glob(".*"):
            with suppress(OSError):
                path.unlink()


def _give_to_owner(folder: Path, file: Path) -> None:
    """A command run as root must not leave files that the server's own user cannot read."""
    site = folder.parent.stat()
    if os.geteuid() == 0 and site.st_uid != 0:
        for path in (folder, file):
            os.chown(path, site.st_uid, site.st_gid, follow_symlinks=False)


def people_in(connection: Connection) -> People:
    users, tokens = ([dict(row) for row in connection.execute(query).mappings()] for query in _ACCOUNTS)
    entries: dict[str, dict[str, str]] = {}
    for name, id, record in connection.execute(_ENTRIES):
        entries.setdefault(name, {})[id] = record
    return People(users, tokens, entries)
