"""One running site: the store, the bus, the outbox and the sweeps, with the parts that features add."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from itertools import filterfalse
from typing import TYPE_CHECKING, TypeVar

from sqlalchemy import Connection

from alarmd.bus import Bus
from alarmd.bus.attendance import Attendance
from alarmd.bus.board import Board
from alarmd.bus.calendar import Calendar
from alarmd.bus.dialling import Dialling
from alarmd.bus.feeds import Feeds
from alarmd.bus.leader_feeds import LeaderFeeds, is_for_one_node
from alarmd.bus.leadership import Leadership
from alarmd.bus.ledger import Ledger, Rulebook
from alarmd.bus.readings import LiveReadings
from alarmd.bus.spool import Spool
from alarmd.bus.sweeps import Sweeper
from alarmd.helpers.clock import Clock, system_clock
from alarmd.outbox import Destination, Lane
from alarmd.outbox.mail import Mailer
from alarmd.site import Site, sign
from alarmd.site.node import this_node
from alarmd.store import Row, Store, insert, tables
from alarmd.store.last_known import LastKnown
from alarmd.store.locks import name_sessions

T = TypeVar("T")


class Center:
    def __init__(self, site: Site, store: Store, clock: Clock = system_clock) -> None:
        self.site, self.store, self.clock = site, store, clock
        self.node = this_node(site.settings)
        if store.is_shared:
            name_sessions(store, self.node.name)
            store.use_primary_only()
        self.settings, self.policy = site.settings, site.settings.policy
        self.conditions = site.registry.conditions
        self.sign = partial(sign, site.secret())
        self.board = Board()
        # An adapter that can place calls replaces this as its feed starts.
        self.dialling = Dialling()
        cads = tuple(cad.name for cad in self.settings.cad if cad.by_hand and "created" in cad.events)
        rulebook = Rulebook(self.policy, self.conditions, self.settings.zone, cads)
        self.last_known = LastKnown(site.folder)
        self.bus = Bus(
            store, self.board, rulebook, Spool(site.folder), clock, self._announce, self.last_known
        )
        self.leadership = Leadership(store, self.node.name, self.bus.waking)
        self.feeds = Feeds(self.bus, self.board, lambda: self.leadership.acting)
        self.readings = LiveReadings()
        self.attendance = Attendance(store, self.board, self.node.name, clock)
        self.mailer = (
            Mailer(self.settings.email, self.settings, store, clock) if self.settings.email else None
        )
        self.lanes: list[Lane] = []
        # Waking a lane costs it a query, so only a commit that wrote to the outbox does so.
        self._outgoing = False
        self.bus.after_commit.append(self._wake_lanes)

        # Features add to what follows.
        self.parts: dict[str, object] = {}
        # About once a second, on every node.
        self.node_sweeps: list[Callable[[], None]] = [
            self.bus.sweep_deadlines,
            self.bus.sweep_damage,
            self.attendance.note,
            self.attendance.sweep,
        ]
        # The same, on the leading node alone.
        self.sweeps: list[Callable[[], None]] = []
        # For work at a time of day.
        self.calendar = Calendar(
            self.settings.zone, clock, lambda: self.leadership.acting, lambda: self.board.storage == "ok"
        )
        # Each gives the outgoing messages that a batch of changes calls for.
        self.messages: list[Callable[[Ledger], Iterable[Row]]] = []
        # Each writes in the batch's own transaction, and says whether it added to the outbox.
        self.announcers: list[Callable[[Connection, Ledger], bool]] = []
        # Once the bus has started, and before any feed has; and after the feeds and the outbox have stopped.
        self.on_start: list[Callable[[], None]] = []
        self.on_stop: list[Callable[[], None]] = []
        if self.mailer:
            self.lanes.append(self.new_lane(self.mailer))
        for add_parts in site.registry.parts:
            add_parts(self)
        self.node_sweeps.append(self.calendar.sweep)
        self.sweeps.append(self.calendar.sweep_as_leader)
        self.sweeps += [lane.sweep for lane in self.lanes]
        self.sweeps += [partial(sweep, self) for sweep in site.registry.sweeps]

    def find(self, kind: type[T]) -> T | None:
        """The part of this class, if the site's settings call for one."""
        return next((part for part in self.parts.values() if isinstance(part, kind)), None)

    def part(self, kind: type[T]) -> T:
        if (found := self.find(kind)) is None:
            raise LookupError(f"this center has no {kind.__name__}")
        return found

    if not TYPE_CHECKING:
        # Plug-ins may also read a part by its name, as in `center.accounts`.
        def __getattr__(self, name: str) -> object:
            try:
                return self.__dict__["parts"][name]
            except KeyError:
                raise AttributeError(name) from None

    def new_lane(self, destination: Destination) -> Lane:
        return Lane(destination, self.store, self.clock, self.bus.submit, lambda: self.leadership.holds_lock)

    def _announce(self, connection: Connection, ledger: Ledger) -> None:
        rows = [row for messages in self.messages for row in messages(ledger)]
        insert(connection, tables.outbox, rows)
        for follow in self.site.registry.followers:
            follow(connection, ledger.steps)
        wrote = [announce(connection, ledger) for announce in self.announcers]
        self._outgoing = bool(rows) or any(wrote)

    def _wake_lanes(self) -> None:
        for lane in self.lanes if self._outgoing else ():
            lane.wake()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            stack.push_async_callback(asyncio.to_thread, self.bus.stop)
            self.bus.start()
            for stop in self.on_stop:
                stack.callback(stop)
            leader_feeds = LeaderFeeds(lambda: self.leadership.wanted)
            self.leadership.start(leader_feeds.changed)
            stack.push_async_callback(asyncio.to_thread, self.leadership.stop)
            for start in self.on_start:
                start()
            for lane in self.lanes:
                lane.start()
                stack.push_async_callback(asyncio.to_thread, lane.stop)
            feeds = [feed for make_feeds in self.site.registry.feeds for feed in make_feeds(self)]
            for feed in filterfalse(is_for_one_node, feeds):
                await feed.start()
                stack.push_async_callback(feed.stop)
            stack.push_async_callback(leader_feeds.stop)
            await leader_feeds.start(list(filter(is_for_one_node, feeds)))
            self.calendar.start()
            stack.push_async_callback(asyncio.to_thread, self.calendar.stop)
            sweeper = Sweeper(
                [*self.node_sweeps, *(partial(self._as_leader, sweep) for sweep in self.sweeps)]
            )
            sweeper.start()
            stack.push_async_callback(asyncio.to_thread, sweeper.stop)
            yield

    def _as_leader(self, sweep: Callable[[], None]) -> None:
        if self.leadership.acting:
            sweep()
