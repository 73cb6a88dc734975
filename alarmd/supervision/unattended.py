"""A center that has had a live workstation, and has lost its last."""

from datetime import timedelta

from alarmd.bus import Bus
from alarmd.bus.attendance import Attendance
from alarmd.bus.board import Board
from alarmd.helpers.clock import Clock
from alarmd.signals import Signal

# Long enough to restart a workstation. An emergency in the meantime escalates at once, without this.
GRACE = timedelta(minutes=2)


class Unattended:
    def __init__(self, attendance: Attendance, bus: Bus, board: Board, clock: Clock) -> None:
        self._attendance, self._bus, self._board, self._clock = attendance, bus, board, clock
        self._started = clock()

    def sweep(self) -> None:
        last, live = self._attendance.last_live_at, self._attendance.live
        gone = not live and last is not None and abs(self._clock() - max(last, self._started)) > GRACE
        if live if self._board.fault("alarmd:desk", "unattended") else gone:
            signal = Signal(
                condition="unattended",
                feed="alarmd",
                address="alarmd:desk",
                place="The alarm desk",
                detail="No operator has an alarmd page open with its sound on.",
                active=gone,
                standing=True,
                routine=True,
            )
            self._bus.submit(signal)
