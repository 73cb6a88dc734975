"""A device with a check-in interval that goes silent is missing."""

from datetime import datetime, timedelta

from alarmd.bus import Bus
from alarmd.bus.board import Board
from alarmd.bus.feeds import Feeds
from alarmd.devices import Device, Inventory
from alarmd.helpers.clock import Clock
from alarmd.helpers.durations import read_duration
from alarmd.signals import Signal
from alarmd.store import Store
from alarmd.store.devices import last_heard

# After alarmd or a feed was down, a device gets its interval again, up to this, to be heard.
GRACE = timedelta(minutes=15)
_PART = "check-in"


class CheckIns:
    def __init__(self, store: Store, bus: Bus, board: Board, feeds: Feeds, clock: Clock) -> None:
        self._store, self._bus, self._board, self._feeds, self._clock = store, bus, board, feeds, clock
        self._started = clock()
        self._inventory: Inventory | None = None
        self._watched: list[tuple[Device, timedelta]] = []
        self._heard: dict[str, datetime] = {}
        self._blind_at: dict[str, datetime] = {}

    def sweep(self) -> None:
        # While signals wait in the spool, the database does not know who has checked in.
        if self._board.storage != "ok":
            return
        if self._inventory is not self._bus.inventory:
            self._inventory = self._bus.inventory
            self._watched = [
                (d, read_duration(d.check_in)) for d in self._inventory if d.check_in and not d.retired
            ]
        now, down = self._clock(), self._feeds.down()
        for device, _ in self._watched if down else ():
            # The feed's own alarm lists this device.
            if any(feed.carries(device) for feed in down):
                self._blind_at[device.id] = now
        # Only those that look late, or are missing, are looked up again.
        doubtful = [
            (d, every) for d, every in self._watched if self._is_missing(d) or self._is_late(d, every, now)
        ]
        if doubtful:
            with self._store.read() as connection:
                self._heard.update(last_heard(connection, [device.id for device, _ in doubtful]))
        for device, every in doubtful:
            if self._is_missing(device):
                if (heard := self._heard.get(device.id)) and now - heard <= every:
                    self._report(device, active=False)
            elif self._is_late(device, every, now):
                self._report(device, active=True)

    def _is_missing(self, device: Device) -> bool:
        return self._board.fault(f"device:{device.id}#{_PART}", "missing") is not None

    def _is_late(self, device: Device, every: timedelta, now: datetime) -> bool:
        since = self._heard.get(device.id) or min(device.listed_at or self._started, now)
        listening = self._blind_at.get(device.id, self._started)
        return now > max(since + every, listening + min(every, GRACE))

    def _report(self, device: Device, active: bool) -> None:
        signal = Signal(
            condition="missing",
            feed="alarmd",
            address=f"device:{device.id}",
            part=_PART,
            detail=f"It should check in every {device.check_in}, and has not.",
            active=active,
            standing=True,
            routine=True,
        )
        self._bus.submit(signal)
