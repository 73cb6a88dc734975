"""A button whose level stays active cannot signal again. That is a trouble once no alarm is open for it."""

from collections.abc import Callable
from datetime import datetime, timedelta

from msgspec.structs import replace

from alarmd.bus.board import Board
from alarmd.devices import Inventory
from alarmd.helpers.clock import Clock
from alarmd.signals import Signal, new_id

# Time for a tester or an officer to reset a latching button after its alarm has ended.
TO_RESET = timedelta(seconds=60)


class StuckButtons:
    def __init__(self, board: Board, inventory: Callable[[], Inventory], clock: Clock) -> None:
        self._board, self._inventory, self._clock = board, inventory, clock
        self._unattended_since: dict[str, datetime] = {}

    def unattended(self, held: list[Signal]) -> list[Signal]:
        """The troubles of those held buttons that have no emergency, test or such trouble open."""
        alarms = self._board.alarms_and_tests() if held else []
        attended = {alarm.subject for alarm in alarms if alarm.category != "trouble"}
        found = [(signal, *self._inventory().resolve(signal)) for signal in held]
        return [
            replace(signal, id=new_id())
            for signal, device, subject in found
            if device
            and attended.isdisjoint((subject, f"test:{device.id}"))
            and not self._board.fault(subject, signal.condition)
        ]

    def overdue(self, held: list[Signal]) -> list[Signal]:
        """For a sweep, since a stuck button may never send another message."""
        now, signals = self._clock(), self.unattended(held)
        since = self._unattended_since = {
            s.address: self._unattended_since.get(s.address, now) for s in signals
        }
        return [signal for signal in signals if now - since[signal.address] >= TO_RESET]
