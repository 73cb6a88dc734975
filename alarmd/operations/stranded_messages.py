"""Messages that wait for a destination which the settings no longer name, as after renaming a `[[cad]]`."""

from collections.abc import Callable, Collection

from sqlalchemy import Connection, bindparam, func, select

from alarmd.bus.board import Board
from alarmd.outbox import WAITING, mail
from alarmd.signals import Signal
from alarmd.store import Store, tables

REMEDY = "Put it back under that name, or deal with each on the Messages page and give it up."

_ADDRESS = "outbox:"
_o = tables.outbox.c
# Grouping by `about` too makes SQLite read the index of what is waiting, and not all that was sent.
_UNSENT = (
    select(_o.lane, func.count())
    .where(WAITING, _o.provider_id.is_(None) | _o.failed_at.is_not(None), _o.lane.not_in(bindparam("known")))
    .group_by(_o.lane, _o.about)
)


def stranded(connection: Connection, destinations: Collection[str]) -> dict[str, str]:
    """The problem with each lane that nothing sends. Email is left out: it may wait for a mail server."""
    counts: dict[str, int] = {}
    for lane, count in connection.execute(_UNSENT, {"known": [*destinations, mail.LANE]}):
        counts[lane] = counts.get(lane, 0) + count
    return {
        lane: f'{count} {"message waits" if count == 1 else "messages wait"} for "{lane}", '
        "which is not in alarmd.toml."
        for lane, count in counts.items()
    }


class StrandedMessages:
    def __init__(
        self, store: Store, board: Board, destinations: Collection[str], report: Callable[[Signal], object]
    ) -> None:
        self._store, self._board, self._destinations, self._report = store, board, destinations, report

    def sweep(self) -> None:
        """Reported at each sweep while it lasts, so that clearing it by hand cannot hide it."""
        with self._store.read() as connection:
            problems = stranded(connection, self._destinations)
        # A lane's own trouble has the same address, and may have been open when its name was changed.
        alarmed = {
            alarm.subject.removeprefix(_ADDRESS)
            for alarm in self._board.open_alarms()
            if alarm.condition == "undelivered"
            and alarm.subject.startswith(_ADDRESS)
            and not alarm.restored_at
        }
        for lane in problems.keys() | alarmed.difference(self._destinations):
            signal = Signal(
                condition="undelivered",
                feed="alarmd",
                address=_ADDRESS + lane,
                place=lane,
                detail=f"{problems[lane]} {REMEDY}" if lane in problems else "",
                active=lane in problems,
                standing=True,
                routine=True,
            )
            self._report(signal)
