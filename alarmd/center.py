"""One running site: the store, the bus, the outbox, the feeds and the sweeps, wired together."""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import UTC
from functools import partial

from apscheduler.schedulers.background import BackgroundScheduler
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from alarmd.accounts import Accounts
from alarmd.board import Board
from alarmd.bus import Bus
from alarmd.bus.ledger import Ledger, Rulebook
from alarmd.bus.spool import Spool
from alarmd.clock import Clock, system_clock
from alarmd.dialler import Dialling
from alarmd.mail import Mailer
from alarmd.outbox import Destination, Lane
from alarmd.repairs.keeper import RepairKeeper
from alarmd.site import Site
from alarmd.store import Store, insert, tables
from alarmd.supervision.attendance import Attendance
from alarmd.supervision.check_ins import CheckIns
from alarmd.supervision.disk import sweep_disk
from alarmd.supervision.feeds import Feeds
from alarmd.supervision.readings import LiveReadings
from alarmd.supervision.sources import Sources
from alarmd.webhook import Webhook, cad_messages

log = logging.getLogger(__name__)


class Center:
    def __init__(self, site: Site, store: Store, clock: Clock = system_clock) -> None:
        self.site, self.store, self.clock = site, store, clock
        self.settings, self.policy = site.settings, site.settings.policy
        self.conditions = site.registry.conditions
        self.board = Board()
        # An adapter that can place calls replaces this as its feed starts.
        self.dialling = Dialling()
        rulebook = Rulebook(self.policy, self.conditions, self.settings.zone)
        self.bus = Bus(store, self.board, rulebook, Spool(site.folder), clock, self._announce)
        self.feeds, self.readings = Feeds(self.bus, self.board), LiveReadings()
        self._repairs = RepairKeeper(
            self.settings, store, clock, lambda id: self.bus.inventory.by_id.get(id), self.feeds
        )
        destinations: list[Destination] = [Webhook(cad, clock) for cad in self.settings.cad]
        destinations += [Mailer(self.settings.email, self.settings, store)] if self.settings.email else []
        self.lanes = [
            Lane(destination, store, clock, self.bus.submit, lambda: True) for destination in destinations
        ]
        # Waking a lane costs it a query, so only a commit that wrote to the outbox does so.
        self._outgoing = False
        self.bus.after_commit.append(self._wake_lanes)
        self.accounts = Accounts(store, site.secret(), clock, self.bus.remark)
        self.node = socket.gethostname()
        self.attendance = Attendance(store, self.node, clock)
        # About once a second, on every node.
        self.node_sweeps: list[Callable[[], None]] = [
            self.bus.sweep_deadlines,
            self.accounts.refresh,
            self.attendance.note,
            self.attendance.sweep,
            partial(sweep_disk, site.folder, self.bus, self.board),
        ]
        # The same, on the leading node alone.
        self.sweeps: list[Callable[[], None]] = [
            CheckIns(store, self.bus, self.board, self.feeds, clock).sweep,
            Sources(site.profiles(), self.bus, self.feeds).sweep,
            self._repairs.sweep,
            *(lane.sweep for lane in self.lanes),
            *(partial(sweep, self) for sweep in site.registry.sweeps),
        ]

    def _announce(self, connection: Connection, ledger: Ledger) -> None:
        cads, steps = [cad.name for cad in self.settings.cad], ledger.steps
        rows = [row for step in steps for row in cad_messages(cads, self.policy, *step)]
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
            self.accounts.refresh()
            for lane in self.lanes:
                lane.start()
                stack.push_async_callback(asyncio.to_thread, lane.stop)
            for make_feeds in self.site.registry.feeds:
                for feed in make_feeds(self):
                    await feed.start()
                    stack.push_async_callback(feed.stop)
            stack.callback(self._start_sweeps().shutdown)
            yield

    def _start_sweeps(self) -> BackgroundScheduler:
        """APScheduler only wakes the sweeps. Each has its own job, so that a stuck one delays no other."""
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        scheduler = BackgroundScheduler(
            timezone=UTC, job_defaults={"misfire_grace_time": None, "coalesce": True}
        )
        for sweep in (*self.node_sweeps, *self.sweeps):
            scheduler.add_job(_run_sweep, "interval", [sweep], seconds=1)
        scheduler.start()
        return scheduler


def _run_sweep(sweep: Callable[[], None]) -> None:
    try:
        sweep()
    except DBAPIError:
        log.debug("A sweep waits for the database.")  # The bus reports the outage.
