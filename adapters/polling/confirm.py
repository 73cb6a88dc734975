"""Debouncing: a polled fault counts only once it has lasted."""

from collections.abc import Hashable
from datetime import datetime, timedelta

# While a fault lasts it is reported again this often, so that clearing it by hand cannot hide it.
REPEAT = timedelta(seconds=60)


class Confirmer:
    def __init__(self, seconds: float, stale_seconds: float) -> None:
        self._delay, self._stale = timedelta(seconds=seconds), timedelta(seconds=stale_seconds)
        self._seen_at: datetime | None = None
        self.confirmed: dict[Hashable, bool] = {}
        self._pending: dict[Hashable, datetime] = {}
        self._told: dict[Hashable, datetime] = {}

    def is_pending(self, fault: Hashable) -> bool:
        return fault in self._pending

    def see(self, fault: Hashable, present: bool | None, at: datetime, *, quick: bool = False) -> bool | None:
        """What to report now, if anything. None is "cannot tell", and changes nothing.

        A `quick` fault is one the device has confirmed for itself, so two polls in a row are enough.
        """
        self._seen_at = at
        if present is None or present == self.confirmed.get(fault):
            self._pending.pop(fault, None)
            if not (present and abs(at - self._told[fault]) >= REPEAT):
                return None
        elif present or fault in self.confirmed:
            since = self._pending.get(fault)
            if since is None and self._delay:
                self._pending[fault] = at
                return None
            if since and not quick and abs(at - since) < self._delay:
                return None
        self._pending.pop(fault, None)
        self.confirmed[fault], self._told[fault] = bool(present), at
        return present

    def missed(self, at: datetime) -> None:
        """What was seen before a long gap proves nothing. But a lossy link must still confirm faults."""
        if self._seen_at and at - self._seen_at > self._stale:
            self._pending.clear()
