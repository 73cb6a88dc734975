"""Which node runs the pollers, subscriptions, sweeps and outbox: the one that holds the database's lock."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress

from sqlalchemy.exc import DBAPIError

from alarmd.bus.freeze_detection import FreezeDetector, uptime
from alarmd.store import SILENT_SECONDS, Store
from alarmd.store.locks import FileLock, SessionLock

log = logging.getLogger(__name__)

_ASK_SECONDS = 0.5
# Shorter than the database's patience, so a leader stops before another can start.
_LEASE_SECONDS = SILENT_SECONDS - 1


class Leadership:
    def __init__(self, store: Store, name: str, waking: FreezeDetector) -> None:
        self._store, self._name, self._waking = store, name, waking
        # What the database last said, and when it was asked.
        self._verdict = False, 0.0
        self._standing_in = False
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="leadership", daemon=True)
        self._changed: Callable[[], object] = lambda: None

    @property
    def holds_lock(self) -> bool:
        """For the outbox: no other node can be leading."""
        leads, asked_at = self._verdict
        return leads and (not self._store.is_shared or uptime() - asked_at < _LEASE_SECONDS)

    @property
    def wanted(self) -> bool:
        """Whether its feeds should be open. With the database down, that stays as it was."""
        return self._verdict[0] or self._standing_in

    @property
    def acting(self) -> bool:
        """Whether to act on its own judgment. After a freeze, that waits for the database's word."""
        return self.holds_lock or (self.wanted and not self._waking.just_slept(within=_LEASE_SECONDS))

    @property
    def cut_off(self) -> bool:
        return uptime() - self._verdict[1] > SILENT_SECONDS and not self._waking.just_slept(
            within=SILENT_SECONDS
        )

    def stand_in(self) -> None:
        """Neither the database nor the leader answers. Two nodes listening is better than none."""
        log.error("Neither the database nor a leading node answers. This node takes over the feeds.")
        self._standing_in = True
        self._changed()

    def stand_down(self) -> None:
        """Two nodes with one name at the broker throw each other off, and split the presses between them."""
        log.error("This node cannot reach the database, and another leads. It gives up the feeds.")
        self._verdict, self._standing_in = (False, self._verdict[1]), False
        self._changed()

    def start(self, changed: Callable[[], object]) -> None:
        self._lock = SessionLock(self._store, self._name) if self._store.is_shared else FileLock(self._store)
        # With the database down, `Peers` decides whether this node stands in.
        with suppress(DBAPIError):
            self._ask()
        self._changed = changed
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join(2)

    def _run(self) -> None:
        while not self._stop.wait(_ASK_SECONDS):
            try:
                self._ask()
            except Exception as error:
                if not isinstance(error, DBAPIError):
                    log.exception("Asking for the lead failed. Trying again.")
                # The lock may have gone with the session.
                self._verdict = self._verdict[0], min(self._verdict[1], uptime() - _LEASE_SECONDS)
        self._verdict = False, 0.0
        self._lock.release()

    def _ask(self) -> None:
        asked_at, before = uptime(), self.wanted
        self._verdict, self._standing_in = (self._lock.take(), asked_at), False
        if self.wanted != before:
            log.info("This node %s.", "leads" if self.wanted else "no longer leads")
            self._changed()
