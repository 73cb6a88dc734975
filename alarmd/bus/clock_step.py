"""Deadlines that were set before the clock was put back."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from alarmd.alarms import Alarm
from alarmd.bus.events import Tick


class ClockStep:
    """An alarm that was open at the step goes by the old clock too, until the new one has caught up."""

    def __init__(self) -> None:
        self._looked_at: datetime | None = None
        # By alarm: how far its clock is ahead, and the time of the step by that clock.
        self._ahead: dict[str, tuple[timedelta, datetime]] = {}

    def ticks(self, alarms: list[Alarm], now: datetime) -> Iterator[Tick]:
        before, self._looked_at = self._looked_at, now
        if before and now < before:
            for alarm in alarms:
                ahead, until = self._ahead.get(alarm.id, (timedelta(), before))
                self._ahead[alarm.id] = ahead + (before - now), until
        self._ahead = {id: old for id, old in self._ahead.items() if now < old[1]}
        for alarm in alarms if self._ahead else ():
            old = self._ahead.get(alarm.id)
            if old and alarm.due_at and now < alarm.due_at <= now + old[0]:
                yield Tick((alarm.id,), alarm.due_at)
