"""Takes alarms up their ladders, and takes in what the people on them say."""

import logging
import re
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from datetime import datetime, timedelta

from alarmd.alarms import Alarm
from alarmd.bus import Bus
from alarmd.bus.attendance import Attendance
from alarmd.bus.board import Board
from alarmd.bus.events import Result
from alarmd.escalation import ladders, paging
from alarmd.escalation.contacts import Contact, ContactList
from alarmd.escalation.incidents import page_once_per_incident
from alarmd.escalation.ladders import Rung
from alarmd.escalation.paging import Page
from alarmd.escalation.senders import PhoneSender
from alarmd.escalation.settings import Ladder, escalation_of
from alarmd.helpers.clock import Clock
from alarmd.helpers.text import clean
from alarmd.outbox import Destination, NotDelivered, Withdrawn
from alarmd.rules import orders
from alarmd.rules.escalation import current
from alarmd.signals import Signal
from alarmd.site.settings import Settings
from alarmd.store import Row

log = logging.getLogger(__name__)

# The whole reply must be such words: "Got it, but I can't go" takes nothing.
_CLAIM = re.compile(
    r"(?:(?:ok|okay|yes) )?(?:i (?:have|got|ve got|have got) it|ive got it|got it|ack|1)"
    r"(?: (?:thanks|thank you|thx|on my way|omw|en route|enroute|responding|going now))*"
)
_ACTIONS = {
    orders.Escalate: "escalate",
    orders.PageUpdate: "page-update",
    orders.StandDown: "stand-down",
    orders.PageResult: "page-result",
    orders.Reply: "page-reply",
}


def is_claim(reply: str) -> bool:
    return "?" not in reply and bool(_CLAIM.fullmatch(" ".join(re.findall(r"\w+", reply.casefold()))))


class Escalator:
    def __init__(
        self,
        settings: Settings,
        bus: Bus,
        board: Board,
        roster: ContactList,
        attendance: Attendance,
        destinations: Sequence[Destination],
        clock: Clock,
    ) -> None:
        self._settings, self._bus, self._board, self._roster = settings, bus, board, roster
        self._attendance, self._clock = attendance, clock
        self._destinations = {destination.name: destination for destination in destinations}
        for sender in destinations:
            if isinstance(sender, PhoneSender):
                sender.is_wanted, sender.gets_texts, sender.failed = (
                    self.is_wanted,
                    self.gets_texts,
                    self.result,
                )
        self._ladders = escalation_of(settings).in_force
        # Those that were climbing at the last look. One that has since been cleared is off the board.
        self._climbing: set[str] = set()
        # The contacts whose last text did not arrive.
        self._textless: set[str] = set()
        self._worked_out: tuple[dict[str, Contact] | None, dict[str, list[Rung]]] = None, {}
        # While the database is down: each message still to go, and when to try it.
        self._unsent: deque[tuple[datetime, Row]] = deque()
        self._direct = ThreadPoolExecutor(3, "paging")

    def _ladder(self, alarm: Alarm) -> Ladder | None:
        local, now = alarm.waiting_since.astimezone(self._settings.zone), current(alarm)
        fitting = [ladder for ladder in self._ladders if ladder.fits(alarm, local)]
        # A ladder with nobody on it must not keep an alarm from the next that fits.
        return next(
            (ladder for ladder in fitting if self.rungs[ladder.name] or (now and now.ladder == ladder.name)),
            None,
        )

    def _rungs_of(self, ladder: Ladder) -> list[Rung]:
        region = escalation_of(self._settings).region
        rungs = (
            Rung(
                [
                    (contact, channel)
                    for contact in self._roster.in_groups(step.groups)
                    for channel in step.by
                    if paging.LANES[channel] in self._destinations and contact.address(channel, region)
                ],
                step.wait_seconds,
            )
            for step in ladder.steps
        )
        return [rung for rung in rungs if rung.pages]

    @property
    def rungs(self) -> dict[str, list[Rung]]:
        contacts = self._roster.by_id
        if self._worked_out[0] != contacts:
            self._worked_out = (
                contacts,
                {ladder.name: self._rungs_of(ladder) for ladder in self._ladders},
            )
        return self._worked_out[1]

    def sweep(self) -> None:
        if not (any(self.rungs.values()) or self._climbing):
            return
        at, attended, alarms = self._clock(), self._attendance.live, self._board.open_alarms()
        wanted: list[tuple[str, Alarm | None, orders.Body]] = [
            (id, None, orders.StandDown(why="The desk has cleared it."))
            for id in self._climbing - {a.id for a in alarms}
        ]
        decided = {alarm.id: body for alarm in alarms if (body := self._decide(alarm, at, attended))}
        page_once_per_incident(alarms, decided, lambda alarm: getattr(self._ladder(alarm), "name", ""), at)
        wanted += [(alarm.id, alarm, decided[alarm.id]) for alarm in alarms if alarm.id in decided]
        self._climbing = {alarm.id for alarm in alarms if alarm.escalation and not alarm.escalation.over}
        # Under the lock they are one batch, and so share their messages.
        with self._board.lock:
            asked = [(before, self._act(id, body)) for id, before, body in wanted]
        wait([receipt for _, receipt in asked], timeout=2)
        self._climbing |= {id for id, _, body in wanted if isinstance(body, orders.Escalate)}
        # The outbox is in the database. While that is down the messages go directly, as well as later.
        results = [
            (before, receipt.result() if receipt.done() else self._board.get(before.id))
            for before, receipt in asked
            if before
        ]
        steps = [
            (before, after, at)
            for before, after in results
            if isinstance(after, Alarm) and not after.recorded
        ]
        self._unsent.extend((at, row) for row in paging.rows_for(steps, self._roster.by_id, self._settings))
        for due, row in [self._unsent.popleft() for _ in range(len(self._unsent))]:
            if self._board.storage == "ok":
                continue
            if due <= at:
                self._direct.submit(self._send_directly, row)
            else:
                self._unsent.append((due, row))

    def _decide(self, alarm: Alarm, at: datetime, attended: bool) -> orders.Body | None:
        if not (ladder := self._ladder(alarm)):
            return None
        if why := ladders.answered(alarm, ladder, self._settings.policy, attended):
            return orders.StandDown(why=why) if alarm.escalation and not alarm.escalation.over else None
        rungs = self.rungs[ladder.name]
        return ladders.next_step(alarm, ladder, rungs, at, attended) if rungs else None

    def _act(self, id: str, body: orders.Body, by: str | None = None) -> Future[Result]:
        return self._bus.act(id, _ACTIONS[type(body)], body.model_dump(mode="json"), by)

    def _send_directly(self, row: Row) -> None:
        try:
            with suppress(Withdrawn):
                self._destinations[row["lane"]].send(row["key"], row["body"])
        except NotDelivered as error:
            log.error("A message by %s did not go: %s", row["lane"], error)
            if not error.permanent:
                self._unsent.append((self._clock() + max(error.pause, timedelta(seconds=5)), row))

    def is_wanted(self, id: str) -> bool:
        alarm = self._board.get(id)
        if not (alarm and alarm.is_open and (ladder := self._ladder(alarm))):
            return False
        if ladder.always:
            return not (alarm.category == "trouble" and alarm.restored_at)
        return not ladders.answered(alarm, ladder, self._settings.policy, self._attendance.live)

    def gets_texts(self, contact: str) -> bool:
        return contact not in self._textless

    def opted_out(self, contact: Contact, signal: Signal) -> Future[Result]:
        """Or in again. Someone whom texts do not reach is rung, whatever the limit."""
        (self._textless.add if signal.active else self._textless.discard)(contact.id)
        return self._bus.submit(signal)

    def result(self, page: Page, channel: str, text: str, reached: bool | None) -> None:
        """`reached` is None for one that was held back."""
        if channel == "text" and reached is not None:
            (self._textless.discard if reached else self._textless.add)(page.contact)
        said = f"{paging.LANES[channel]} to {page.name}: {text}"
        for id in page.alarms:
            self._act(
                id, orders.PageResult(contact=page.contact, channel=channel, text=said, reached=bool(reached))
            )

    def heard(self, contact: Contact, id: str, at: datetime, text: str | None) -> list[Future[Result]]:
        """A reply, or with no text a key press. It is about the alarms that they had been told of by then."""
        claims, receipts = text is None or is_claim(text), []
        said = "Pressed a key to take the call." if text is None else f'Replied: "{clean(text, 500)}"'
        for alarm in self._board.open_alarms():
            now, ladder = current(alarm), alarm.escalation and self._ladder(alarm)
            if (
                now
                and ladder
                and id not in now.replies
                and (told := now.paged.get(contact.id))
                and told <= at
            ):
                reply = orders.Reply(id=id, text=said, pause_seconds=ladder.pause_seconds if claims else None)
                receipts.append(self._act(alarm.id, reply, contact.name))
        return receipts

    def close(self) -> None:
        self._direct.shutdown(wait=False, cancel_futures=True)
