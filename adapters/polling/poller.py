"""Polling each device on a task of its own, so that one that is slow or mute delays no other."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple, Protocol

from adapters.polling.settings import polling_settings
from alarmd.bus.feeds import FeedInfo, Report
from alarmd.devices import Device, Inventory
from alarmd.helpers.errors import NoAnswer
from alarmd.signals import Signal

if TYPE_CHECKING:
    from alarmd.center import Center

log = logging.getLogger(__name__)

CHECK_IN = timedelta(seconds=60)
_TICK_SECONDS = 0.25
# On a shared RTU line, each try at a mute unit keeps the others waiting, so it is tried less often.
_MUTE_RETRY_SECONDS = 8


class Job(Protocol):
    async def poll(self) -> None:
        """Reads once, and sends what it learned to the bus. Raises NoAnswer."""

    def close(self) -> None: ...


class Target(NamedTuple):
    """What to poll. When any of it changes in the inventory, its job starts afresh."""

    start: Callable[[], Job]
    devices: Sequence[Device]
    # What it is reached through. Devices that fall silent together there are one alarm.
    gateway: str
    loud: bool
    host: str = ""
    shares_line: bool = False


@dataclass
class Running:
    target: Target
    heard_at: datetime
    task: asyncio.Task[None] = field(init=False)
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    problem: str | None = None
    checked_in_at: datetime | None = None
    # What the bus was last told of its link, and when.
    told: tuple[bool, datetime] | None = None


class Poller:
    one_node = True

    def __init__(
        self, center: Center, name: str, plan: Callable[[Inventory], Mapping[Hashable, Target]]
    ) -> None:
        self._center, self._name, self._plan = center, name, plan
        self._settings = polling_settings(center.settings)
        self._stale = timedelta(seconds=self._settings.stale_seconds)
        self._inventory: Inventory | None = None
        self._running: dict[Hashable, Running] = {}
        self._gateways: dict[str, tuple[list[Running], Report]] = {}
        self._down: dict[str, bool] = {}

    async def start(self) -> None:
        self._center.readings.prompts.append(self._poll_now)
        self._replan()
        self._task = asyncio.create_task(self._supervise())

    async def stop(self) -> None:
        tasks = [self._task, *(running.task for running in self._running.values())]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        # Another node polls meanwhile, so a later start knows nothing.
        self._center.readings.prompts.remove(self._poll_now)
        self._inventory, self._running, self._down = None, {}, {}

    def _poll_now(self, host: str) -> list[str]:
        at_host = [running for running in self._running.values() if running.target.host == host]
        for running in at_host:
            running.wake.set()
        return [device.id for running in at_host for device in running.target.devices]

    async def _supervise(self) -> None:
        while True:
            await asyncio.sleep(_TICK_SECONDS if self._running else 1)
            try:
                self._replan()
                now = self._center.clock()
                for gateway, (members, report) in (
                    self._gateways.items() if self._center.leadership.acting else ()
                ):
                    self._mind_links(gateway, members, report, now)
            except Exception:
                log.exception("Supervising the polled devices failed.")

    def _replan(self) -> None:
        if self._inventory is self._center.bus.inventory:
            return
        self._inventory = self._center.bus.inventory
        targets = self._plan(self._inventory)
        for key, running in list(self._running.items()):
            if key not in targets or targets[key].devices != running.target.devices:
                self._running.pop(key).task.cancel()
                if key not in targets:  # Its address was corrected, or it is polled no more.
                    self._tell(running, "link_lost", False)
        new = [key for key in targets if key not in self._running]
        for n, key in enumerate(new):
            running = self._running[key] = Running(targets[key], self._center.clock())
            # Spread out, so that hundreds of polls do not all land in the same instant.
            running.task = asyncio.create_task(
                self._keep_polling(running, self._settings.seconds * n / len(new))
            )
        self._group()

    def _group(self) -> None:
        feeds, groups = self._center.feeds, dict[str, list[Running]]()
        for running in self._running.values():
            groups.setdefault(running.target.gateway, []).append(running)
        for gateway, (_, report) in self._gateways.items():
            feeds.all.pop(f"{self._name} {gateway}", None)
            if gateway not in groups:
                report(None)
        self._gateways = {}
        for gateway, members in groups.items():
            ids = {device.id for running in members for device in running.target.devices}
            feed = FeedInfo(f"{self._name} {gateway}", f"{self._name} at {gateway}", among(ids))
            self._gateways[gateway] = members, feeds.add(feed, loud=any(m.target.loud for m in members))
            if len(ids) == 1:  # It is no feed, only a device.
                del feeds.all[feed.name]

    async def _keep_polling(self, running: Running, delay: float) -> None:
        loop, seconds = asyncio.get_running_loop(), self._settings.seconds
        try:
            job, due = running.target.start(), loop.time() + delay
        except Exception:
            log.exception("Polling %s could not start.", running.target.gateway)
            running.problem = "alarmd could not start polling it."
            return
        try:
            # Python 3.11's wait_for, which pymodbus uses, can swallow a cancel that comes with an answer.
            while not running.task.cancelling():
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(due):
                        await running.wake.wait()
                        await asyncio.sleep(0.05)  # A storm of traps must not become a storm of polls.
                running.wake.clear()
                await self._poll(running, job)
                mute = running.problem and running.target.shares_line
                due += seconds * (loop.time() >= due)
                due = max(due, loop.time() + (min(_MUTE_RETRY_SECONDS, 4 * seconds) if mute else 0))
        finally:
            job.close()

    async def _poll(self, running: Running, job: Job) -> None:
        try:
            await job.poll()
        except Exception as error:
            if not isinstance(error, NoAnswer) and not running.problem:
                log.exception("Polling %s failed unexpectedly.", running.target.gateway)
            running.problem = (
                str(error) if isinstance(error, NoAnswer) else "alarmd could not read its answer."
            )
            return
        now = self._center.clock()
        running.heard_at, running.problem = now, None
        if not running.checked_in_at or abs(now - running.checked_in_at) >= CHECK_IN:
            running.checked_in_at = now
            self._tell(running, "check_in")

    def _mind_links(self, gateway: str, members: list[Running], report: Report, now: datetime) -> None:
        lost = [m for m in members if m.problem and abs(now - m.heard_at) > self._stale]
        several = len(members) > 1 or len(members[0].target.devices) > 1
        down = several and len(lost) == len(members)
        if several and (
            down
            or (self._down.get(gateway, True) and any(m.checked_in_at and not m.problem for m in members))
        ):
            if self._down.get(gateway) and not down:
                # The gateway is back. Each device behind it gets its full time to answer again.
                for member in lost:
                    member.heard_at = now
                lost = []
            report(members[0].problem if down else None)
            self._down[gateway] = down
        # While all of them are failing, it may yet turn out to be the gateway.
        if several and all(member.problem for member in members):
            return
        for member in members:
            is_lost = any(member is each for each in lost)
            if not is_lost and (member.problem or not member.checked_in_at):
                continue
            if not member.told or member.told[0] != is_lost or (is_lost and now - member.told[1] >= CHECK_IN):
                member.told = is_lost, now
                self._tell(member, "link_lost", is_lost)

    def _tell(self, running: Running, condition: str, active: bool = True) -> None:
        target = running.target
        signals = [
            Signal(
                condition=condition,
                feed=self._name,
                address=f"device:{device.id}",
                part=target.gateway if condition == "link_lost" else "",
                detail=running.problem or "",
                active=active,
                standing=True,
                routine=True,
                loud=target.loud if condition == "link_lost" else None,
            )
            for device in target.devices
        ]
        self._center.bus.submit(*signals)


def among(ids: set[str]) -> Callable[[Device], bool]:
    return lambda device: device.id in ids
