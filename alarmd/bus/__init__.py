"""The only writer of alarm state. One thread takes whatever is queued and commits it as a group."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from datetime import timedelta
from typing import Any

from msgspec.structs import replace
from sqlalchemy.exc import DBAPIError

from alarmd.alarms import Cover
from alarmd.bus.backlog import Backlog
from alarmd.bus.board import Board
from alarmd.bus.clock_step import ClockStep
from alarmd.bus.events import Act, Event, Item, Message, Remark, Result, StartTest, Tick
from alarmd.bus.freeze_detection import FreezeDetector
from alarmd.bus.ledger import Rulebook
from alarmd.bus.remembering import Remembering
from alarmd.bus.spool import Spool
from alarmd.bus.standby import Standby
from alarmd.bus.writer import Announcer, Writer
from alarmd.devices import Inventory
from alarmd.helpers.clock import Clock
from alarmd.helpers.text import clean, spaced
from alarmd.rules.change import Entry, Refusal
from alarmd.rules.enrolment import newly_barred, newly_listed
from alarmd.rules.intake import WAKING
from alarmd.rules.orders import Order
from alarmd.signals import RAW_LIMIT, Signal, new_id, unhandled
from alarmd.store import Store, describe, is_outage
from alarmd.store.last_known import LastKnown

log = logging.getLogger(__name__)

BATCH = 400
# Past this, whatever is not an emergency is turned away unacknowledged, and its sender tries again.
BACKLOG_LIMIT = 50_000
# How often an idle bus looks for what others wrote. A database that seems untouched is asked less often.
FOLLOW_SECONDS = 0.1
_UNTOUCHED_SECONDS = 1
# The longest that a batch waits for company, and only straight after a commit that several shared.
_GATHER_SECONDS = 0.003
_CROWD = 4
# A storm is a run of such commits that has lasted this long, with no pause as long as the second figure.
_STORM_SECONDS, _LULL_SECONDS = 0.5, 0.25


class Overloaded(Exception):
    """The message was not taken, and must not be acknowledged."""


class Bus:
    def __init__(
        self,
        store: Store,
        board: Board,
        rulebook: Rulebook,
        spool: Spool,
        clock: Clock,
        announce: Announcer,
        last_known: LastKnown | None = None,
    ) -> None:
        self._board, self._rulebook, self._spool, self._clock = board, rulebook, spool, clock
        self._writer = Writer(store, board, rulebook, announce, clock)
        self._database, self._last_known = store, last_known
        self._remembering = last_known and Remembering(store, self._writer, last_known)
        self._reported_damage: set[tuple[str, str]] = set()
        self._backlog = Backlog()
        self.waking, self._setback = FreezeDetector(), ClockStep()
        self._standby = Standby(
            board, self._backlog, self._writer, spool, self.waking, lambda: self._storage(failed=True)
        )
        self._work = threading.Condition(board.lock)
        self._thread = threading.Thread(target=self._run, name="bus", daemon=True)
        self._stopping = False
        # How many items the next batch is likely to have.
        self._expected = 0
        self._crowded_since = self._crowded_at = 0.0
        self._last_error = ""
        # The device list that the open alarms were last compared with.
        self._followed: Inventory | None = None
        # Called on the bus's thread after each commit.
        self.after_commit: list[Callable[[], None]] = []

    @property
    def inventory(self) -> Inventory:
        return self._writer.inventory

    def in_storm(self) -> bool:
        """Whether signals keep coming faster than they could be stored one by one."""
        lasted = self._crowded_at - self._crowded_since
        return lasted > _STORM_SECONDS and time.monotonic() - self._crowded_at < _LULL_SECONDS

    def mark(self, name: str) -> str | None:
        """The last stored value of a device's counter or level."""
        return self._writer.marks.get(name)

    def start(self) -> None:
        spooled, known = self._spool.open(), self._last_known
        if known:
            self._writer.recall(*known.alarms())
        try:
            spooled = self._writer.load(spooled)
        except DBAPIError as error:
            if not (known and known.exists):
                raise
            self._last_error = describe(error)
            log.error("Starting from what was last known. Cannot use the database: %s", self._last_error)
            self._writer.inventory = known.inventory()
        self._backlog.restore(spooled)
        if self._writer.is_current:
            self._storage(failed=False)
        for line in self._spool.damaged:
            self.submit(unhandled("spool", "A line of the spool file was damaged.", line))
        self._standby.start(spooled, at_once=not self._writer.is_current)
        self._thread.start()
        if self._remembering:
            self._remembering.start()

    def stop(self) -> None:
        if self._thread.is_alive():
            # Long enough for the standby to spool what the database will not take.
            wait([self.flush()], timeout=3)
            with self._work:
                self._stopping = True
                self._work.notify()
            self._thread.join(10)
            self._standby.stop()
            if self._remembering:
                self._remembering.stop()
        self._spool.close()

    def submit(self, *signals: Signal) -> Future[Result]:
        """The signals of one message. Acknowledge the sender when the receipt is done, and not before."""
        # Before the clock is read, so that nothing this node hears on waking is dated within its freeze.
        slept = self.waking.just_slept(within=WAKING.seconds)
        now = self._clock()
        urgent = any(self._is_urgent(signal) for signal in signals)
        if not urgent and len(self._backlog) > BACKLOG_LIMIT:
            turned_away: Future[Result] = Future()
            turned_away.set_exception(Overloaded())
            return turned_away
        since = now - timedelta(seconds=slept + WAKING.seconds) if slept else None
        until = now - timedelta(seconds=self.waking.awake_seconds()) if slept else None
        dated = (replace(signal, at=now, unread_since=since, unread_until=until) for signal in signals)
        return self._add(Message(tuple(map(_tidy, dated))), urgent)

    async def store(self, *signals: Signal) -> bool:
        """`submit`, for feeds on the event loop. True once the sender may be acknowledged."""
        # Cheaper than asyncio.wrap_future, which also carries cancellations back.
        loop, receipt = asyncio.get_running_loop(), self.submit(*signals)
        done = asyncio.Event()
        receipt.add_done_callback(lambda _: loop.is_closed() or loop.call_soon_threadsafe(done.set))
        await done.wait()
        return not receipt.exception()

    def act(self, alarm_id: str, action: str, fields: dict[str, Any], by: str | None) -> Future[Result]:
        return self._add(Act(Order(clean(alarm_id), action, fields, by, self._clock())), urgent=True)

    def start_test(self, device: str, cover: Cover, by: str) -> Future[Result]:
        return self._add(StartTest(new_id(), device, cover, by, self._clock()), urgent=True)

    def remark(self, kind: str, text: str, by: str | None, alarm: str | None = None) -> Future[Result]:
        return self._add(Remark(Entry(self._clock(), kind, clean(text), by, alarm)), urgent=False)

    def sweep_deadlines(self) -> None:
        """Reads the deadlines from the board, so that prompts still come while the database is down."""
        now, alarms = self._clock(), self._board.alarms_and_tests()
        due = [a.id for a in alarms if a.due_at and a.due_at <= now]
        if (listed := self.inventory) is not self._followed:
            self._followed = listed
            due += [a.id for a in alarms if newly_listed(a, listed) or newly_barred(a, listed)]
        if due:
            self._add(Tick(tuple(due), now), urgent=False)
        for tick in self._setback.ticks(alarms, now):
            self._add(tick, urgent=False)

    def sweep_damage(self) -> None:
        """Each record that could not be read is a trouble, and its text is kept in the journal."""
        for (kind, id), text in self._database.damaged.copy().items():
            if (kind, id) in self._reported_damage:
                continue
            self._reported_damage.add((kind, id))
            said = clean(f"The stored record of {kind} {id} cannot be read, and was set aside.")
            self._add(
                Remark(Entry(self._clock(), "record_damaged", said, data={"record": ascii(text)})), False
            )
            effect = "Until it is imported again, it alarms as an unknown device." * (kind == "device")
            trouble = Signal(
                condition="record_damaged",
                feed="alarmd",
                address=f"alarmd:{kind}/{id}",
                place=f"alarmd's database: {kind} {id}",
                detail=spaced(said, effect, "Call IT."),
                standing=True,
                raw=text.encode(errors="replace"),
            )
            self.submit(trouble)

    def flush(self) -> Future[Result]:
        """Done when everything queued so far is durable."""
        return self._add(Message(()), urgent=False)

    def _is_urgent(self, signal: Signal) -> bool:
        # A cancel, a restore or a counter's value must keep its place among the presses it is about.
        condition = self._rulebook.condition(signal.condition)
        in_step = signal.mark is not None or condition.name == "cancel"
        return condition.category == "emergency" or condition.loud or in_step or bool(signal.by_hand)

    def _add(self, event: Event, urgent: bool) -> Future[Result]:
        with self._work:
            item = self._backlog.add(event, urgent or self._standby.active)
            if self._standby.active:
                self._standby.take(item)
            if len(self._backlog) >= self._expected or (urgent and self._going_ahead()):
                self._work.notify()
        return item.receipt

    def _storage(self, *, failed: bool) -> None:
        """The outage itself goes on the record, as a trouble."""
        signal = Signal(
            condition="storage_failed",
            feed="alarmd",
            address="alarmd:database",
            place="alarmd's database",
            detail=self._last_error * (failed and not self._writer.is_current),
            active=failed,
            standing=True,
            routine=True,
            at=self._clock(),
        )
        self._add(Message((signal,)), urgent=True)

    def _run(self) -> None:
        while True:
            with self._work:
                if len(self._backlog) < self._expected and not self._going_ahead():
                    self._work.wait(_GATHER_SECONDS)
                self._expected = 0
                if not self._backlog and not self._stopping:
                    self._wait_for_news()
                if self._stopping:
                    return
                items = self._going_ahead() or self._backlog.peek(BATCH)
            try:
                self._database.prepare()
                self._store(items)
                self._last_error = ""
            except Exception as error:
                self._writer.lost_touch = True
                if self._last_error != describe(error):
                    self._last_error = describe(error)
                    log.error("Cannot use the database: %s", self._last_error, exc_info=not is_outage(error))
                time.sleep(0.1)

    def _wait_for_news(self) -> None:
        for _ in range(round(_UNTOUCHED_SECONDS / FOLLOW_SECONDS)):
            self._work.wait(FOLLOW_SECONDS)
            is_well = not (self._last_error or self._standby.active)
            if self._backlog or self._stopping or not (is_well and self._database.seems_untouched()):
                return

    def _going_ahead(self) -> list[Item]:
        """In a storm of troubles an emergency gets a batch of its own, which is stored sooner."""
        ahead = self._backlog.peek_urgent(BATCH)
        return ahead if ahead and self.in_storm() else []

    def _store(self, items: list[Item]) -> None:
        if not items:
            self._writer.follow()
            with self._work:
                if not self._backlog:
                    self._stored([], {})
            return
        try:
            self._commit(items)
        except Exception as error:
            if is_outage(error):
                raise
            # One bad item must not fail its batch. Halving finds it in a few commits.
            if len(items) > 1:
                self._store(items[: len(items) // 2])
                self._store(items[len(items) // 2 :])
            else:
                self._set_aside(items[0])

    def _commit(self, items: list[Item]) -> None:
        try:
            self._writer.commit(items, lambda results: self._stored(items, results))
        except Exception:
            # The commit may have reached the database even though its answer did not reach us.
            for item in items:
                item.maybe_stored = True
            raise
        for callback in self.after_commit:
            callback()

    def _stored(self, items: list[Item], results: dict[Item, Result]) -> None:
        for item in items:
            item.stored = True
        self._backlog.sweep()
        # Senders that were just answered will send again. Waiting for them spares commits, and spares this
        # thread and the event loop from passing Python's lock to and fro.
        busy = len(items) + len(self._backlog)
        self._expected = min(busy, BATCH) if busy > _CROWD else 0
        if self._expected:
            before, self._crowded_at = self._crowded_at, time.monotonic()
            if self._crowded_at - before > _LULL_SECONDS:
                self._crowded_since = self._crowded_at
        was_down = self._standby.active
        self._standby.database_answered(items, nearly_drained=len(self._backlog) <= BATCH)
        if was_down and not self._standby.active:
            self._storage(failed=False)
        for item in items:
            item.answer(results.get(item))

    def _set_aside(self, item: Item) -> None:
        """Stores the barest form of an item that cannot be stored as it is, with a trouble that says so."""
        log.exception("An event could not be handled.")
        event = item.event
        fault = _tidy(replace(unhandled("bus", "", repr(event).encode(errors="replace")), at=self._clock()))
        if isinstance(event, Act):
            with self._work:
                item.answer(
                    Refusal("bad_input", "alarmd could not carry that out. The fault has been logged.")
                )
        signals = event.signals if isinstance(event, Message) else ()
        bare = [
            Signal(
                condition=s.condition, feed=s.feed, address=s.address, origin=s.origin, place=s.place, at=s.at
            )
            for s in signals
            if s.active and not s.doubt and self._rulebook.condition(s.condition).category == "emergency"
        ]
        what = ", ".join(f"{s.condition} at {s.place or s.address}" for s in signals) or type(event).__name__
        fault = replace(fault, detail=clean(f"alarmd failed on: {what}."))
        try:
            item.event = Message((*bare, fault))
            self._commit([item])
        except Exception as error:
            if is_outage(error):
                raise
            item.event = Message((fault,))
            self._commit([item])


def _tidy(signal: Signal) -> Signal:
    """Whatever an adapter let through, the signal can be stored and shown."""
    return replace(
        signal,
        address=clean(signal.address, 600),
        origin=clean(signal.origin, 600),
        place=clean(signal.place, 300),
        detail=clean(signal.detail),
        mark=signal.mark
        and replace(signal.mark, name=clean(signal.mark.name, 600), value=clean(signal.mark.value)),
        readings={k: v if v is None or math.isfinite(v) else None for k, v in signal.readings.items()},
        raw=signal.raw[:RAW_LIMIT],
        call=signal.call
        and replace(
            signal.call, **{f: clean(getattr(signal.call, f), 200) for f in ("id", "number", "name", "by")}
        ),
    )
