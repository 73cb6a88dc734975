"""A synced file that holds events while the database cannot."""

import contextlib
import errno
import fcntl
import os
from pathlib import Path

import msgspec

from alarmd.bus.events import Event, Item
from alarmd.helpers.errors import Mistake
from alarmd.signals import new_id

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)
_decode = msgspec.json.Decoder(tuple[str, int, Event]).decode


class Spool:
    """One JSON line for each item. Each running process locks a file of its own."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files: list[int] = []
        self.damaged: list[bytes] = []

    def open(self) -> list[Item]:
        """Takes over the spools that no running process holds, and returns what they contain."""
        try:
            for path in sorted(self._folder.glob("alarmd-*.spool")):
                self._claim(path)
            number = 0
            while not self._files:
                number += 1
                self._claim(self._folder / f"alarmd-{number}.spool")
            folder = os.open(self._folder, os.O_RDONLY)
            os.fsync(folder)
            os.close(folder)
            items = {(i.lane, i.position): i for file in self._files for i in self._read(file)}
        except OSError as error:
            if error.errno in _NO_ROOM:
                # The desk must still start. Nothing is acknowledged until there is a file to write to.
                self.close()
                return []
            raise Mistake(f"Cannot use the spool in {self._folder}: {error.strerror}.") from error
        return list(items.values())

    def _claim(self, path: Path) -> None:
        file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600)
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(file)
        else:
            self._files.append(file)

    def _read(self, file: int) -> list[Item]:
        with open(file, "rb", closefd=False) as reader:
            *lines, torn = reader.read().split(b"\n")
        if torn:
            # A crash cut this line short, before it was synced or acknowledged.
            os.ftruncate(file, os.fstat(file).st_size - len(torn))
        items = []
        for line in filter(None, lines):
            try:
                lane, position, event = _decode(line)
            except ValueError:
                self.damaged.append(line)
            else:
                items.append(Item(event, lane, position, maybe_stored=True, spooled=True))
        return items

    def append(self, items: list[Item]) -> None:
        if not self._files:
            # A new file, since the others have not been read. The next start takes them over.
            self._claim(self._folder / f"alarmd-9-{new_id()}.spool")
        file = self._files[0]
        size = os.fstat(file).st_size
        data = b"".join(msgspec.json.encode((i.lane, i.position, i.event)) + b"\n" for i in items)
        try:
            while data:
                data = data[os.write(file, data) :]
            os.fsync(file)
        except OSError:
            # Half a line would spoil the next one.
            with contextlib.suppress(OSError):
                os.ftruncate(file, size)
            raise

    def empty(self) -> None:
        for file in self._files:
            os.ftruncate(file, 0)

    def close(self) -> None:
        while self._files:
            os.close(self._files.pop())
