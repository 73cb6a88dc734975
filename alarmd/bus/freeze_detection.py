"""Noticing that this process was frozen, whichever thread runs first afterwards."""

import threading
import time

# The bus's standby looks at least twice a second.
_FROZEN_SECONDS = 3


def uptime() -> float:
    """Seconds that go on through a suspend, where the system has such a clock."""
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class FreezeDetector:
    def __init__(self) -> None:
        self._turn = threading.Lock()
        self._looked_at: float | None = None
        self._woke_at = self._slept = 0.0

    def look(self) -> None:
        with self._turn:
            now, before = uptime(), self._looked_at
            self._looked_at = now
            if before and now - before > _FROZEN_SECONDS:
                self._woke_at, self._slept = now, now - before

    def just_slept(self, within: float) -> float:
        """How long it was frozen, if it woke within the last so many seconds; else 0."""
        self.look()
        return self._slept if uptime() - self._woke_at < within else 0

    def awake_seconds(self) -> float:
        return uptime() - self._woke_at
