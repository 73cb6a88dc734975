"""One running site: the store, the bus, the outbox, the feeds and the sweeps, wired together."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import wait
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from itertools import filterfalse

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from alarmd.accounts import Accounts
from alarmd.alarms import Alarm
from alarmd.board import Board
from alarmd.bus import Bus
from alarmd.bus.ledger import Ledger, Rulebook
from alarmd.bus.spool import Spool
from alarmd.cad.messages import cad_messages
from alarmd.cad.sender import CadSender
from alarmd.clock import Clock, system_clock
from alarmd.destinations import destinations
from alarmd.dialler import Dialling
from alarmd.escalation import contacts, paging
from alarmd.escalation.contacts import Roster
from alarmd.escalation.escalator import Escalator
from alarmd.escalation.statuses import Statuses
from alarmd.nodes import members
from alarmd.nodes.duties import Duties, is_for_one_node
from alarmd.nodes.leadership import Leadership
from alarmd.nodes.locks import name_sessions
from alarmd.nodes.members import this_node
from alarmd.nodes.peers import Peers
from alarmd.outbox import Lane
from alarmd.repairs.keeper import RepairKeeper
from alarmd.site import Site
from alarmd.store import Store, insert, tables
from alarmd.store import alarms as stored_alarms
from alarmd.store.last_known import LastKnown
from alarmd.supervision.attendance import Attendance
from alarmd.supervision.check_ins import CheckIns
from alarmd.supervision.disk import sweep_disk
from alarmd.supervision.feeds import Feeds
from alarmd.supervision.readings import LiveReadings
from alarmd.supervision.sources import Sources
from alarmd.supervision.unattended import Unattended
from alarmd.sweeps import Sweeper, run_sweep


class Center:
    def __init__(self, site: Site, store: Store, clock: Clock = system_clock) -> None:
        self.site, self.store, self.clock = site, store, clock
        self.node = this_node(site.settings)
        if store.is_shared:
            name_sessions(store, self.node.name)
            store.use_primary_only()
        self.settings, self.policy = site.settings, site.settings.policy
        self.conditions = site.registry.conditions
        self.board = Board()
        # An adapter that can place calls replaces this as its feed starts.
        self.dialling = Dialling()
        cads = tuple(cad.name for cad in self.settings.cad if cad.by_hand and "created" in cad.events)
        rulebook = Rulebook(self.policy, self.conditions, self.settings.zone, cads)
        self._last_known = LastKnown(site.folder)
        self.bus = Bus(
            store, self.board, rulebook, Spool(site.folder), clock, self._announce, self._last_known
        )
        self.leadership = Leadership(store, self.node.name, self.bus.waking)
        self.feeds = Feeds(self.bus, self.board, lambda: self.leadership.acting)
        self.readings = LiveReadings()
        self.peers = Peers(self.node, store, self.leadership, self.bus, self.board, self.readings)
        self._repairs = RepairKeeper(
            self.settings, store, clock, lambda id: self.bus.inventory.by_id.get(id), self.feeds
        )
        self.attendance, self.roster = Attendance(store, self.board, self.node.name, clock), Roster(store)
        senders = destinations(site, store, clock, self.roster)
        self.escalator = Escalator(
            self.settings, self.bus, self.board, self.roster, self.attendance, senders, clock
        )
        for sender in senders:
            if isinstance(sender, CadSender):
                sender.look_up, sender.delivered = self._look_up, self._cad_has_it
        self.statuses: Statuses | None = None
        if (twilio := self.settings.twilio) and twilio.number:
            region = self.settings.escalation.region
            self.statuses = Statuses(twilio, region, store, self.board, self.roster, self.escalator, clock)
        self.lanes = [
            Lane(destination, store, clock, self.bus.submit, lambda: self.leadership.holds_lock)
            for destination in senders
        ]
        # Waking a lane costs it a query, so only a commit that wrote to the outbox does so.
        self._outgoing = False
        self.bus.after_commit.append(self._wake_lanes)
        self.accounts = Accounts(store, site.secret(), clock, self.bus.remark)
        # About once a second, on every node.
        self.node_sweeps: list[Callable[[], None]] = [
            self.bus.sweep_deadlines,
            self.bus.sweep_damage,
            self.accounts.refresh,
            self.roster.refresh,
            self.attendance.note,
            self.attendance.sweep,
            partial(sweep_disk, site.folder, self.bus, self.board, self.node.name * store.is_shared),
            *((self.peers.sweep, self.peers.mind_outage) if store.is_shared else ()),
        ]
        # The same, on the leading node alone.
        self.sweeps: list[Callable[[], None]] = [
            CheckIns(store, self.bus, self.board, self.feeds, clock).sweep,
            Sources(site.profiles(), self.bus, self.feeds, site.reloaded_profiles).sweep,
            Unattended(self.attendance, self.bus, self.board, clock).sweep,
            *((self.statuses.sweep_replies, self.statuses.sweep_statuses) if self.statuses else ()),
            self.escalator.sweep,
            self.peers.sweep_as_leader,
            self._repairs.sweep,
            *(lane.sweep for lane in self.lanes),
            *(partial(sweep, self) for sweep in site.registry.sweeps),
        ]

    def _look_up(self, id: str) -> Alarm | None:
        if alarm := self.board.get(id):
            return alarm
        with self.store.read() as connection:
            return stored_alarms.by_id(connection, id)

    def _cad_has_it(self, id: str, cad: str, number: str) -> None:
        # Waited for, so that a crash cannot leave the message sent and the alarm still asking for it.
        wait([self.bus.act(id, "cad-delivered", {"cad": cad, "number": number}, None)], timeout=5)

    def _announce(self, connection: Connection, ledger: Ledger) -> None:
        settings, steps = self.settings, ledger.steps
        rows = [
            row for step in steps for row in cad_messages(settings.cad, self.policy, ledger.inventory, *step)
        ]
        rows += paging.rows_for(steps, self.roster.by_id, settings)
        insert(connection, tables.outbox, rows)
        for follow in self.site.registry.followers:
            follow(connection, steps)
        if ledger.normal:
            self._repairs.follow_cleared(connection, ledger.normal)
        self._outgoing = self._repairs.follow(connection, steps) or bool(rows)

    def _wake_lanes(self) -> None:
        for lane in self.lanes if self._outgoing else ():
            lane.wake()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            stack.push_async_callback(asyncio.to_thread, self.bus.stop)
            self.bus.start()
            self._load_people()
            stack.callback(self.escalator.close)
            duties = Duties(lambda: self.leadership.wanted)
            self.leadership.start(duties.changed)
            stack.push_async_callback(asyncio.to_thread, self.leadership.stop)
            if self.store.is_shared:
                run_sweep(self.peers.sweep)
            for lane in self.lanes:
                lane.start()
                stack.push_async_callback(asyncio.to_thread, lane.stop)
            feeds = [feed for make_feeds in self.site.registry.feeds for feed in make_feeds(self)]
            for feed in filterfalse(is_for_one_node, feeds):
                await feed.start()
                stack.push_async_callback(feed.stop)
            stack.push_async_callback(duties.stop)
            await duties.start(list(filter(is_for_one_node, feeds)))
            sweeper = Sweeper(
                [*self.node_sweeps, *(partial(self._as_leader, sweep) for sweep in self.sweeps)]
            )
            sweeper.start()
            stack.push_async_callback(asyncio.to_thread, sweeper.stop)
            yield

    def _load_people(self) -> None:
        try:
            self.accounts.refresh()
            self.roster.refresh()
        except DBAPIError:
            known = self._last_known.people()
            self.accounts.load(known.users, known.tokens)
            self.roster.by_id = contacts.stored.recall(known.entries)
            nodes = members.stored.recall(known.entries).values()
            self.peers.others = [node for node in nodes if node.paired and node.name != self.node.name]

    def _as_leader(self, sweep: Callable[[], None]) -> None:
        if self.leadership.acting:
            sweep()
