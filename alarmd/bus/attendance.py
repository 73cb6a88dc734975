"""Whether anyone would hear an alarm: a live workstation is an operator's desk page with working sound."""

import threading
import time
from datetime import datetime, timedelta

from sqlalchemy import bindparam, func, select

from alarmd.bus.board import Board
from alarmd.helpers.clock import Clock
from alarmd.signals import new_id
from alarmd.store import Row, Store, spans, tables, upsert

# A page reports every 2 seconds, so this is two missed.
SILENT_SECONDS = 6
# Going from one page to the next is not leaving the desk.
BETWEEN_PAGES = timedelta(seconds=3)
_WRITE_EVERY = timedelta(seconds=2)
_s = tables.spans.c
_LATEST = select(func.max(_s.until)).where(_s.kind == "desk")
_ELSEWHERE = _LATEST.where(
    _s.until.between(bindparam("since"), bindparam("until")), _s.node != bindparam("node")
)


class Attendance:
    def __init__(self, store: Store, board: Board, node: str, clock: Clock) -> None:
        self._store, self._board, self._node, self._clock = store, board, node, clock
        self._heard: dict[object, float] = {}
        self._left_at: datetime | None = None
        self._current: dict[spans.Kind, Row] = {}
        self._unstored: dict[str, Row] = {}
        self._looked = time.monotonic()
        self._written_at: datetime | None = None
        self._elsewhere_until = 0.0
        self._turn = threading.Lock()
        # None until the site has had a live workstation.
        self.last_live_at: datetime | None = None

    def heard(self, workstation: object) -> None:
        self._heard[workstation] = time.monotonic()

    def left(self, workstation: object) -> None:
        if time.monotonic() - self._heard.pop(workstation, -SILENT_SECONDS) < SILENT_SECONDS:
            self._left_at = self._clock()

    @property
    def here(self) -> int:
        return sum(time.monotonic() - at < SILENT_SECONDS for at in list(self._heard.values()))

    @property
    def _live_here(self) -> bool:
        return bool(self.here or (self._left_at and abs(self._clock() - self._left_at) < BETWEEN_PAGES))

    @property
    def live(self) -> bool:
        """At any node."""
        return self._live_here or time.monotonic() < self._elsewhere_until

    def note(self) -> None:
        """Apart from `sweep`, so that it goes on while the database is down."""
        with self._turn:
            now, looked, self._looked = self._clock(), self._looked, time.monotonic()
            if self._looked - looked > 2 * SILENT_SECONDS:
                self._current.clear()  # The process was frozen.
            kinds: dict[spans.Kind, bool] = {"node": True, "desk": self._live_here}
            for kind, holds in kinds.items():
                span = self._current.pop(kind, None)
                if holds:
                    if not span or now < span["since"]:
                        span = {"id": new_id(), "kind": kind, "node": self._node, "since": now}
                    self._current[kind] = self._unstored[span["id"]] = span | {"until": now}
            if self.live:
                self.last_live_at = now

    def sweep(self) -> None:
        if self._board.storage != "ok":
            return
        now = self._clock()
        lately = {"since": now - timedelta(seconds=SILENT_SECONDS), "until": now + timedelta(minutes=1)}
        with self._store.read() as connection:
            self.last_live_at = self.last_live_at or connection.scalar(_LATEST)
            if connection.scalar(_ELSEWHERE, lately | {"node": self._node}):
                self._elsewhere_until = time.monotonic() + 1.5
        if self._written_at and abs(now - self._written_at) < _WRITE_EVERY:
            return
        with self._turn:
            rows = list(self._unstored.values())
        with self._store.write() as connection:
            upsert(connection, tables.spans, rows)
        with self._turn:
            self._unstored = {id: row for id, row in self._unstored.items() if row not in rows}
            self._written_at = now
