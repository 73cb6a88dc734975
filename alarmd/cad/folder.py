"""Dropping a file where a CAD looks for them. It appears whole, or not at all."""

import os
from contextlib import suppress
from pathlib import Path

from alarmd.outbox import NotDelivered


def check(folder: Path) -> None:
    # Never made here: a share that is not mounted must not be replaced by a folder that nothing reads.
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise NotDelivered(f"The folder {folder} is missing, or cannot be written.", down=True)


def drop(folder: Path, name: str, body: str) -> None:
    check(folder)
    partial = folder / f".{Path(name).stem}.tmp"
    try:
        with partial.open("wb") as file:
            file.write(body.encode())
            file.flush()
            os.fsync(file.fileno())
        partial.replace(folder / name)
    except OSError as error:
        raise NotDelivered(f"Cannot write in {folder}: {error.strerror}.", down=True) from error
    # The CAD may have taken the file by now. A folder that cannot be synced must not have it dropped again.
    with suppress(OSError):
        entries = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(entries)
        finally:
            os.close(entries)
