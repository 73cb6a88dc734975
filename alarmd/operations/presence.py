"""Whether a site is being served: from this folder, or by another node on its database."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec
from sqlalchemy import inspect

from alarmd.helpers.errors import Mistake
from alarmd.nodes import members
from alarmd.site import SETTINGS_FILE, Site
from alarmd.store import Store
from alarmd.store.locks import running

_NOTE = "alarmd.running"


class Server(msgspec.Struct):
    """What the running server was started with."""

    listening: list[str] = []
    settings_written: int = 0


def settings_written(folder: Path) -> int:
    return (folder / SETTINGS_FILE).stat().st_mtime_ns


@contextmanager
def _locked(folder: Path, mode: int, patience: float) -> Iterator[bool]:
    """The lock is on the folder itself, so it ends with its process and leaves nothing stale."""
    handle, deadline, held = os.open(folder, os.O_RDONLY), time.monotonic() + patience, False
    try:
        while True:
            with suppress(BlockingIOError):
                fcntl.flock(handle, mode | fcntl.LOCK_NB)
                held = True
            if held or time.monotonic() >= deadline:
                break
            time.sleep(0.01)
        yield held
    finally:
        os.close(handle)


@contextmanager
def in_service(folder: Path) -> Iterator[None]:
    # `local_server` takes the lock for an instant.
    with _locked(folder, fcntl.LOCK_SH, patience=1) as held:
        if not held:
            raise Mistake(f"{folder} is being restored or moved. Start alarmd when that has finished.")
        yield


@contextmanager
def out_of_service(folder: Path) -> Iterator[None]:
    with _locked(folder, fcntl.LOCK_EX, patience=0.1) as held:
        if not held:
            raise Mistake(f"alarmd is running in {folder}. Stop it first. Nothing was changed.")
        yield


@contextmanager
def announced(site: Site) -> Iterator[None]:
    """Tells `alarmd doctor` which ports are this server's."""
    sections = [site.settings.web, *(site.settings.section(name, object) for name in site.registry.sections)]
    listening = [str(address) for section in sections if (address := getattr(section, "listen", None))]
    # A full disk must not keep the desk from starting.
    with suppress(OSError):
        (site.folder / _NOTE).write_bytes(
            msgspec.json.encode(Server(listening, settings_written(site.folder)))
        )
    try:
        yield
    finally:
        with suppress(OSError):
            (site.folder / _NOTE).unlink()


def local_server(folder: Path) -> Server | None:
    with _locked(folder, fcntl.LOCK_EX, patience=0) as held:
        if held:
            return None
    try:
        return msgspec.json.decode((folder / _NOTE).read_bytes(), type=Server)
    except (OSError, ValueError):
        return Server()


def served_elsewhere(store: Store) -> bool:
    """Whether any node is running on a shared database."""
    # The session of one that has just stopped takes a moment to end.
    for pause in (0, 0.3):
        time.sleep(pause)
        with store.read() as connection:
            known = members.stored.all(connection) if inspect(connection).has_table("entries") else {}
            if not running(connection, known):
                return False
    return True
