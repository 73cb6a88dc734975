"""Counting wrong guesses at a name."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

TRIES = 5
LOCKOUT = timedelta(minutes=10)
# The end of a lockout that only an admin can lift.
UNTIL_RELEASED = datetime(9000, 1, 1, tzinfo=UTC)
_REMEMBERED_NAMES = 10_000


class Guesser(NamedTuple):
    name: str
    # Changes with the password and at a release, which starts the count again. Empty for an unknown name.
    stamp: str
    # Dispatch positions keep a count of their own, so that nobody elsewhere can lock out the next shift.
    at_position: bool = False


class Lockouts:
    def __init__(self) -> None:
        # Failures in a row, and the end of the lockout that they led to.
        self._failures: dict[Guesser, tuple[int, datetime | None]] = {}

    def until(self, who: Guesser, now: datetime) -> datetime | None:
        until = self._failures.get(who, (0, None))[1]
        return until if until and until > now else None

    def count(self, who: Guesser, locks_until: datetime) -> bool:
        """Whether this failure is the one that locks."""
        failures = self._failures.pop(who, (0, None))[0] + 1
        self._failures[who] = (failures, None) if failures < TRIES else (0, locks_until)
        if len(self._failures) > _REMEMBERED_NAMES:
            # Made-up names go first, so that a flood of them cannot wipe a real user's count.
            del self._failures[next((key for key in self._failures if not key.stamp), who)]
        return failures >= TRIES

    def lock(self, who: Guesser, until: datetime) -> None:
        self._failures[who] = 0, until

    def forget(self, who: Guesser) -> None:
        self._failures.pop(who, None)
