"""Keeps the desk working while the database is not answering.

The same rules run on the alarms in memory, so the screens go on as before. The events wait in the backlog,
with a synced copy in the spool, and are stored when the database returns. Showing and spooling have a
thread each, because a disk that hangs the database may well hang the spool.
"""

import logging
import threading
import time
from collections.abc import Callable

from msgspec.structs import replace

from alarmd.alarms import Alarm
from alarmd.bus.backlog import Backlog
from alarmd.bus.board import Board
from alarmd.bus.events import Item, Message
from alarmd.bus.freeze_detection import FreezeDetector
from alarmd.bus.ledger import Ledger
from alarmd.bus.spool import Spool
from alarmd.bus.writer import Writer
from alarmd.rules.change import Refusal
from alarmd.signals import Signal

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 1.0
# With nothing to store, the bus only reads. A read may be slow for innocent reasons, such as a large import.
IDLE_PATIENCE_SECONDS = 5.0
_YEAR = 365 * 86400


class Standby:
    def __init__(
        self,
        board: Board,
        backlog: Backlog,
        writer: Writer,
        spool: Spool,
        waking: FreezeDetector,
        on_stall: Callable[[], None],
    ) -> None:
        self._board, self._backlog, self._writer, self._spool = board, backlog, writer, spool
        self._waking, self._on_stall = waking, on_stall
        self._changed = threading.Condition(board.lock)
        self.active = False
        self._last_answer = time.monotonic()
        self._ledger: Ledger | None = None
        self._to_show: list[Item] = []
        self._to_spool: list[Item] = []
        # Not yet stored, and: on the screens; in the spool.
        self._shown: set[Item] = set()
        self._spooled: set[Item] = set()
        self._spool_has_lines = True
        self._spool_failing = False
        self._spooling_since: float | None = None
        self._stopping = False
        self._threads = [
            threading.Thread(target=self._keep_showing, name="standby", daemon=True),
            threading.Thread(target=self._keep_spooling, name="spool", daemon=True),
        ]

    def start(self, spooled: list[Item], at_once: bool = False) -> None:
        self._spooled.update(spooled)
        self._last_answer = time.monotonic()
        if at_once:
            with self._changed:
                self._begin()
                while self._to_show:
                    self._show_some()
                self._report()
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.join(2)

    # The bus calls these two with the board's lock held.

    def take(self, item: Item) -> None:
        self._to_show.append(item)
        self._changed.notify_all()

    def database_answered(self, stored: list[Item], nearly_drained: bool) -> None:
        self._last_answer = time.monotonic()
        self._shown.difference_update(stored)
        self._spooled.difference_update(stored)
        if self.active and nearly_drained:
            log.warning("The database is answering again.")
            self.active = False
            self._to_show.clear()
            self._to_spool = []
            self._board.set_storage("ok")
        if self._ledger and not self._shown:
            self._ledger = None
            self._board.caught_up()

    def _keep_showing(self) -> None:
        while True:
            with self._changed:
                if not self._to_show:
                    # A signal that comes meanwhile has a whole second of patience to run.
                    self._changed.wait(0.05 if self.active or self._backlog else 0.5)
                if self._stopping:
                    return
                if not self.active and self._is_stalled():
                    self._begin()
                if self.active:
                    self._show_some()
                    self._report()

    def _is_stalled(self) -> bool:
        # It was this process that stopped, not the database.
        if self._waking.just_slept(within=0.5):
            self._last_answer = time.monotonic()
        silent = time.monotonic() - self._last_answer
        return min(silent, self._backlog.waited()) > PATIENCE_SECONDS or silent > IDLE_PATIENCE_SECONDS

    def _begin(self) -> None:
        log.error("The database is not answering. Signals go to the spool.")
        self.active = True
        self._to_show = self._backlog.line_up()
        self._on_stall()

    def _show_some(self) -> None:
        items, self._to_show = self._to_show[:200], self._to_show[200:]
        for item in items:
            if item.stored:
                continue
            if not item.shown:
                self._show(item)
            if isinstance(item.shown_result, Refusal):
                item.answer(item.shown_result)
            elif not item.spooled:
                self._to_spool.append(item)
        if items:
            self._changed.notify_all()

    def _show(self, item: Item) -> None:
        writer = self._writer
        self._ledger = ledger = self._ledger or Ledger(
            writer.rulebook, writer.inventory, self._board.recorded, writer.seen, writer.marks
        )
        item.shown = True
        self._shown.add(item)
        try:
            result = ledger.apply(item.event)
        except Exception:
            log.exception("Could not show an event from memory. It is still spooled.")
            result = None
        self._board.show_unrecorded(after for _, after, _ in ledger.steps)
        item.shown_result = replace(result, recorded=False) if isinstance(result, Alarm) else result
        if isinstance(item.event, Message):
            item.event = Message(tuple(_insist(signal, ledger) for signal in item.event.signals))
        for finished in (ledger.steps, ledger.taken, ledger.entries, ledger.normal):
            finished.clear()

    def _report(self) -> None:
        hung = self._spooling_since and time.monotonic() - self._spooling_since > PATIENCE_SECONDS
        blocked = bool(self._spool_failing or hung)
        self._board.set_storage("blocked" if blocked else "spooling")
        for item in self._to_spool if blocked else ():
            # A sender must keep retrying, but the operator must be able to silence the alarm and go on.
            if item.from_operator:
                item.answer(item.shown_result)

    def _keep_spooling(self) -> None:
        while True:
            with self._changed:
                if not self._to_spool:
                    self._changed.wait(0.5)
                if self._stopping:
                    return
                items = [item for item in self._to_spool if not item.stored]
                taken, lines = len(self._to_spool), self._to_spool
                finished = self._spool_has_lines and not self._spooled and not self.active
                self._spooling_since = time.monotonic() if items else None
            try:
                if items:
                    self._spool.append(items)
                elif finished:
                    self._spool.empty()
                    self._spool_has_lines = False
            except OSError as error:
                if not self._spool_failing:
                    log.error("The spool cannot be written (%s). Nothing is being acknowledged.", error)
                self._spool_failing = True
                time.sleep(0.2)
                continue
            with self._changed:
                self._spooling_since, self._spool_failing = None, False
                if lines is self._to_spool:
                    del lines[:taken]
                for item in items:
                    item.spooled = self._spool_has_lines = True
                    if not item.stored:
                        self._spooled.add(item)
                    item.answer(item.shown_result)


def _insist(signal: Signal, ledger: Ledger) -> Signal:
    """An alarm that the dispatcher has seen must not vanish because the database remembers an older key.

    A key with a time limit proves a repeat only of an open alarm, such as another node's for the same press.
    """
    if signal.id not in ledger.changed.by_id:
        return signal
    keys = tuple(replace(key, seconds=_YEAR) if key.seconds is None else key for key in signal.keys)
    return replace(signal, keys=keys, unread_since=None)
