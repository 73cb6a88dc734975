"""The latest readings of polled devices. They change too often to store each one."""

from collections.abc import Callable, Mapping
from datetime import datetime, timedelta
from typing import Any, NamedTuple

from alarmd.store.devices import Reading


class Latest(NamedTuple):
    readings: Mapping[str, Reading]
    fresh_for: timedelta
    # What the device was doing, in its adapter's own terms, and when.
    state: Mapping[str, Any] = {}
    at: datetime | None = None


class LiveReadings:
    def __init__(self) -> None:
        self.latest: dict[str, Latest] = {}
        # Each polls the devices at a host at once, and gives their ids. A trap calls them.
        self.prompts: list[Callable[[str], list[str]]] = []

    def of(self, device: str, now: datetime) -> dict[str, Reading]:
        """A stale value is not a number."""
        readings, fresh_for, *_ = self.latest.get(device) or Latest({}, timedelta())
        return {
            name: reading if now - reading.at <= fresh_for else Reading(None, "stale", reading.at)
            for name, reading in readings.items()
        }

    def state(self, device: str, now: datetime) -> Mapping[str, Any]:
        latest = self.latest.get(device)
        return latest.state if latest and latest.at and now - latest.at <= latest.fresh_for else {}
