"""Noticing that the broker keeps dropping the connection. It does no I/O."""

import time
from collections import deque

_DROPS, _DROPS_SECONDS, _STEADY_SECONDS = 3, 300, 5


class Drops:
    """Two clients with one id throw each other off, each time for too short a while to count as an outage."""

    def __init__(self) -> None:
        self._since = 0.0
        # When each connection ended, and how long it had lasted.
        self._ended: deque[tuple[float, float]] = deque(maxlen=_DROPS)
        self._connected = False

    def connected(self) -> None:
        if self._ended and time.monotonic() - self._ended[-1][0] > _STEADY_SECONDS:
            self._ended.clear()  # The broker itself was away.
        self._since, self._connected = time.monotonic(), True

    def dropped(self) -> None:
        now = time.monotonic()
        if self._are_frequent and not self.problem:
            self._ended.clear()  # The clash has ended, and a single drop must not raise it again.
        self._ended.append((now, now - self._since))
        self._connected = False

    @property
    def _are_frequent(self) -> bool:
        return len(self._ended) == _DROPS and self._ended[-1][0] - self._ended[0][0] <= _DROPS_SECONDS

    @property
    def problem(self) -> str | None:
        ended, now = self._ended, time.monotonic()
        if not self._are_frequent:
            return None
        longest = max(lasted for _, lasted in list(ended)[1:])
        if now - ended[-1][0] > _STEADY_SECONDS + (2 * longest if self._connected else 0):
            return None
        return (
            "The broker keeps dropping alarmd's connection, so presses are being lost. Another client "
            "probably has the same client id, such as a restored copy of this site."
        )
