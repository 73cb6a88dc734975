"""Ringing the phones that the site has opted in, each night or when asked, and reporting what was found."""

import asyncio
import logging
from collections.abc import Coroutine
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy.exc import DBAPIError

from adapters.line_checks import records, safety
from adapters.line_checks.over_ami import AmiChecks
from adapters.line_checks.over_twilio import TwilioChecks
from adapters.line_checks.records import ANSWERED, CHECKS, FAILED, Finding, LineCheck
from adapters.line_checks.safety import Line
from adapters.line_checks.settings import LineCheckSettings
from adapters.phones.ami_feed import AmiFeed
from adapters.phones.directory import Directory
from alarmd.center import Center
from alarmd.devices import Device
from alarmd.escalation.settings import twilio_of
from alarmd.signals import Signal, unhandled

log = logging.getLogger(__name__)

FEED = "line-check"
RETRY_SECONDS = 5
# For a line that was busy, or could not be rung just then.
COME_BACK = timedelta(minutes=10)
_STOPPED = Finding("stopped", "It was ended at once, because of a call, an alarm or a test there.")
_CLAIMED = Finding("stopped", "It was not rung, because an earlier check may still be on the line.")
_NO_ROUTE = "Line checks need [ami], or [twilio] with a number to call from."


class LineChecker:
    def __init__(self, center: Center) -> None:
        self._center, self.directory = center, Directory(center)
        self.settings = center.settings.section("line_checks", LineCheckSettings) or LineCheckSettings()
        self._route: AmiChecks | TwilioChecks | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._night: asyncio.Task[None] | None = None
        self._stop: asyncio.Event | None = None
        self._stopping = False
        # The lines that are being checked, or waiting their turn.
        self.pending: set[str] = set()

    async def start(self) -> None:
        center, twilio = self._center, twilio_of(self._center.settings)
        # One call at a time in the whole site, so that checks never take the trunks that a caller needs.
        self._loop, self._turn = asyncio.get_running_loop(), asyncio.Lock()
        if feed := center.find(AmiFeed):
            self._route = AmiChecks(feed, self.directory, self.settings)
        elif twilio and twilio.number:
            self._route = TwilioChecks(
                twilio, self.directory.settings.region, center.clock, center.settings.network
            )

    async def stop(self) -> None:
        self._stopping = True
        if self._stop:
            self._stop.set()
        if self._tasks:
            _, slow = await asyncio.wait(self._tasks, timeout=3)
            for task in slow:
                task.cancel()

    def opted_in(self) -> list[Device]:
        return [device for device in self._center.bus.inventory if device.line_check and not device.retired]

    def not_allowed(self, line: Line) -> str | None:
        if why := safety.not_allowed(line, self.directory):
            return why
        if isinstance(self._route, TwilioChecks):
            if not (number := self._route.number_of(line)):
                return f'Twilio cannot ring {line.number}. Give its whole number, or "extension_prefix".'
            if self.directory.is_emergency("", [number]):
                return safety.EMERGENCY
        # A gateway dials the extension as a number, and a list may hold the 911 that the phone calls.
        elif self.settings.channel and safety.is_public_emergency(line.number, self.directory):
            return safety.EMERGENCY
        return None if self._route else _NO_ROUTE

    def _why_not_ring(self, line: Line) -> str | None:
        return self.not_allowed(line) or safety.not_now(line, self.directory, self._center.board)

    def check_now(self, device: Device, by: str) -> str | None:
        """Begins a check, or gives the reason why not."""
        line = safety.line_of(device, self.directory)
        if why := self._why_not_ring(line) or (
            line.number in self.pending and "Its line is being checked now."
        ):
            return why
        self.pending.add(line.number)
        self._spawn(self._check_line(device, line.number, by))
        return None

    def begin_night(self) -> datetime | None:
        """For the calendar. A server that was off all night rings nobody by day."""
        now = self._center.clock()
        if not (began := self.settings.night_began(now, self._center.settings.zone)):
            return None

        def begin() -> None:
            if not self._night or self._night.done():
                self._night = self._spawn(self._check_all(began))

        self._loop.call_soon_threadsafe(begin)
        return now + COME_BACK

    def _spawn(self, work: Coroutine[Any, Any, object]) -> asyncio.Task[None]:
        async def guarded() -> None:
            try:
                await work
            except DBAPIError:
                log.warning("Line checks wait for the database.")
            except Exception as error:
                log.exception("A line check failed.")
                self._center.bus.submit(unhandled("line checks", f"A line check failed: {error!r}", b""))

        self._tasks.add(task := asyncio.create_task(guarded()))
        task.add_done_callback(self._tasks.discard)
        return task

    def _owed(self, began: datetime) -> list[Device]:
        """One phone for each line. Those longest unchecked come first, in case the night is too short."""
        if not (phones := self.opted_in()):
            return []
        with self._center.store.read() as connection:
            last = CHECKS.all(connection)
        now = self._center.clock()
        owed = [
            phone
            for phone in phones
            if not ((check := last.get(phone.id)) and began <= check.at <= now and _is_done(check))
            and not self._center.board.fault(f"device:{phone.id}", "out_of_service")
        ]
        owed.sort(key=lambda phone: last[phone.id].at.timestamp() if phone.id in last else 0)
        return list(
            {safety.line_of(phone, self.directory).number or phone.id: phone for phone in owed}.values()
        )

    async def _check_all(self, began: datetime) -> None:
        center, barred = self._center, []
        for device in await asyncio.to_thread(self._owed, began):
            tonight = self.settings.night_began(center.clock(), center.settings.zone) == began
            if self._stopping or not (tonight and center.leadership.acting):
                return
            line = safety.line_of(device, self.directory)
            if why := self.not_allowed(line):
                barred.append(f"{device.id} is not rung. {why}")
            elif line.number not in self.pending:
                self.pending.add(line.number)
                # The fault is not the phone's, so the rest would fare no better.
                if await self._check_line(device, line.number, None) == "not_checked":
                    return
        more = f" {len(barred) - 1} more are on the Line checks page." if len(barred) > 1 else ""
        self._report_site("list", barred[0] + more if barred else None)

    async def _check_line(self, device: Device, number: str, by: str | None) -> str | None:
        """Gives the outcome, if it got as far as one."""
        try:
            async with self._turn:
                # The list may have changed while it waited.
                device = self._center.bus.inventory.by_id.get(device.id, device)
                line = safety.line_of(device, self.directory)
                if (
                    self._stopping
                    or self._center.board.storage != "ok"
                    or (self._why_not_ring(line) and not by)
                ):
                    return None
                found = await self._ring(line) if await asyncio.to_thread(self._claim, line) else _CLAIMED
                found = await asyncio.to_thread(self._store, line, found, by)
            await self._report(line, found)
            return found.outcome
        finally:
            self.pending.discard(number)

    def _claim(self, line: Line) -> bool:
        with self._center.store.write() as connection:
            return records.claim(connection, line.number, self._center.clock())

    async def _ring(self, line: Line) -> Finding:
        self._stop = stop = asyncio.Event()
        # Watching begins before the final check, so that no alarm can arrive unseen between the two.
        with safety.watching(line, self.directory, self._center.board, stop):
            if (why := self._why_not_ring(line)) or not self._route or self._stopping:
                return Finding("stopped", f"It was not rung. {why or 'alarmd was stopping.'}")
            found = await self._route.ring(line, stop)
            if found.outcome in FAILED and not found.final:
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), RETRY_SECONDS)
                found = await self._route.ring(line, stop)
                if found.outcome in FAILED:
                    found = found._replace(detail=f"{found.detail} It was tried twice.")
        if self._stopping and stop.is_set():
            return Finding("stopped", "It was ended because alarmd stopped.")
        return _STOPPED if stop.is_set() else found

    def _store(self, line: Line, found: Finding, by: str | None) -> Finding:
        now = self._center.clock()
        with self._center.store.write() as connection:
            before = {phone.id: CHECKS.get(connection, phone.id) for phone in line.phones}
            if found.outcome == "busy" and _was_busy(before[line.phones[0].id], now):
                found = Finding("no_answer", "It has stayed busy. It may be off the hook.")
            for id, last in before.items():
                CHECKS.save(connection, id, records.next_record(last, found, now, by))
            if found is not _CLAIMED:
                records.release(connection, line.number)
        return found

    async def _report(self, line: Line, found: Finding) -> None:
        if found.outcome in ("not_checked", *ANSWERED, *FAILED):
            self._report_site("route", found.detail if found.outcome == "not_checked" else None)
        phones, signals = [phone for phone in line.phones if not phone.retired], []
        for phone in phones:
            if found.outcome in FAILED:
                signals.append(_failed(f"device:{phone.id}", FEED, found.detail))
            elif found.outcome in ANSWERED:
                signals.append(_failed(f"device:{phone.id}", "alarmd", None))
                # On a shared line, an answer does not say which phone gave it, so it proves none of them.
                if len(line.phones) == 1:
                    calls_in = self.directory.places_check_calls(phone)
                    signals.append(records.answered(FEED, phone.id, found.detail, calls_in))
        await self._center.bus.store(*signals)

    def _report_site(self, part: str, problem: str | None) -> None:
        self._center.bus.submit(_failed("alarmd:line checks", "alarmd", problem, part))


def _is_done(check: LineCheck) -> bool:
    return check.final or check.outcome in (*ANSWERED, *FAILED)


def _was_busy(before: LineCheck | None, now: datetime) -> bool:
    """Whether it was also busy earlier tonight. A busy line last night may have been another call."""
    return bool(
        before and before.outcome == "busy" and COME_BACK / 2 <= now - before.at <= timedelta(hours=4)
    )


def _failed(address: str, feed: str, problem: str | None, part: str = "") -> Signal:
    return Signal(
        condition="line_check_failed",
        feed=feed,
        address=address,
        part=part,
        place="Line checks",
        detail=problem or "",
        active=problem is not None,
        standing=True,
        routine=True,
    )
