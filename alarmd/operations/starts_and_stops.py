"""Journalling each start and stop, and what changed in the settings since the start before.

The entries go through the bus, which spools them while the database is down, and nothing waits for them.
The last run is remembered in a file, since each node has settings of its own.
"""

import hashlib
import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from importlib.metadata import version
from typing import Any

import msgspec

from alarmd.helpers.files import owner_only
from alarmd.operations.settings_changes import Value, changes, snapshot
from alarmd.site import Site

log = logging.getLogger(__name__)

FILE = "last-run.json"

Remark = Callable[[str, str, str | None], Future[Any]]


class LastRun(msgspec.Struct):
    settings: dict[str, Value]
    stopped: bool = False


class StartsAndStops:
    def __init__(self, site: Site, node: str, remark: Remark, sign: Callable[[str], str]) -> None:
        self._site, self._node, self._remark, self._sign = site, node, remark, sign
        self._path, self._saving = site.folder / FILE, threading.Lock()
        self._run = LastRun({})

    async def start(self) -> None:
        last = self._read()
        try:
            self._run.settings = snapshot(self._site, self._sign)
        except Exception:  # An adapter's section may hold anything, and the desk must start regardless.
            log.exception("The settings could not be compared with the last run's.")
        settings = self._run.settings
        mark = hashlib.sha256(msgspec.json.encode(settings, order="sorted")).hexdigest()[:12]
        text = f"alarmd {version('alarmd')} started on {self._node}, with settings {mark}."
        if last and not last.stopped:
            text += " The run before it did not stop in order."
        if not (comparable := last and last.settings and settings):
            text += " There are no earlier settings to compare them with."
        receipt = self._remark("server_started", text, None)
        for change in changes(last.settings, settings) if last and comparable else ():
            receipt = self._remark("settings_changed", change, None)
        receipt.add_done_callback(self._save)

    async def stop(self) -> None:
        self._run.stopped = True
        self._remark("server_stopped", f"alarmd stopped on {self._node}.", None).add_done_callback(self._save)

    def _read(self) -> LastRun | None:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=LastRun)
        except (OSError, ValueError):
            return None

    def _save(self, receipt: Future[Any]) -> None:
        """Waits for the entries to be durable, so that a crash cannot lose a change."""
        if receipt.exception():
            return
        new = self._path.with_suffix(".new")
        try:
            with self._saving:
                with open(new, "wb", opener=owner_only) as file:
                    file.write(msgspec.json.encode(self._run))
                new.replace(self._path)
        except OSError as error:
            log.warning("Cannot write %s: %s.", self._path, error.strerror)
