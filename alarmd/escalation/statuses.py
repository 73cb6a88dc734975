"""What became of each text and call, and the replies. Twilio may tell us; we also ask, since it may not."""

import logging
import threading
from collections import deque
from concurrent.futures import Future
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import select, update

from alarmd.bus.board import Board
from alarmd.bus.events import Result
from alarmd.escalation.contacts import ContactList
from alarmd.escalation.escalator import Escalator
from alarmd.escalation.opt_outs import opt_out_signal, opt_word
from alarmd.escalation.paging import LANES
from alarmd.escalation.senders import VALID_FOR, read_page
from alarmd.escalation.settings import TwilioSettings
from alarmd.escalation.twilio_link import TwilioLink, cause
from alarmd.helpers.clock import Clock
from alarmd.helpers.text import spaced
from alarmd.outbox import WAITING, NotDelivered
from alarmd.site.network import DIRECT, NetworkSettings
from alarmd.store import Row, Store, tables

log = logging.getLogger(__name__)

EVERY = timedelta(seconds=3)
# With no alarm climbing, a reply matters only if it opts out, as one to "the desk has it" well may.
WHEN_QUIET = timedelta(minutes=5)
# A status that is not here is final. Reports come late and out of order, and none may go back.
_PROGRESS = ("accepted", "queued", "initiated", "sending", "ringing", "sent", "in-progress")
_UNANSWERED = {
    "completed": "No key was pressed.",
    "busy": "Busy.",
    "no-answer": "No answer.",
    "canceled": "Cancelled.",
}
_FINAL = ("delivered", "undelivered", "failed", *_UNANSWERED)
_o = tables.outbox.c


def _rank(status: str | None) -> int:
    return len(_PROGRESS) if status in _FINAL else _PROGRESS.index(status) if status in _PROGRESS else -1


class Statuses:
    def __init__(
        self,
        twilio: TwilioSettings,
        region: str,
        store: Store,
        board: Board,
        roster: ContactList,
        escalator: Escalator,
        clock: Clock,
        network: NetworkSettings = DIRECT,
    ) -> None:
        self._twilio, self._region, self._store, self._board = twilio, region, store, board
        self._roster, self._escalator, self._clock = roster, escalator, clock
        # One for each sweep. Replies need no database, so they must not wait behind it.
        self._links = {job: TwilioLink(twilio, clock, network) for job in ("statuses", "replies")}
        self._asked: dict[str, tuple[datetime, timedelta]] = {}
        self._replies: deque[str] = deque(maxlen=1000)
        # A reply can be posted and polled at once. Whichever is second must find it already on the bus.
        self._replying = threading.Lock()

    def note(self, key: str, sid: str, status: str, error_code: object = None) -> None:
        with self._store.write() as connection:
            row = connection.execute(
                select(tables.outbox).where(_o.key == key, _o.provider_id == sid)
            ).first()
            if not row or _rank(status) <= _rank(row.status):
                return
            values, said = (
                self._outcome(status, error_code, read_page(row.body).name)
                if not row.delivered_at
                else ({}, "")
            )
            connection.execute(update(tables.outbox).where(_o.id == row.id), {"status": status, **values})
        if said:
            channel = "text" if row.lane == LANES["text"] else "voice"
            self._escalator.result(read_page(row.body), channel, said, reached=status == "delivered")

    def _outcome(self, status: str, error_code: object, name: str) -> tuple[Row, str]:
        now = self._clock()
        if status == "delivered":
            return {"delivered_at": now, "failed_at": None, "error": None}, "Delivered."
        if status in ("undelivered", "failed"):
            said = spaced("It did not get through.", cause(error_code))
            return {"failed_at": now, "error": f"{name}: {said}"}, said
        if said := _UNANSWERED.get(status, ""):
            said = (
                said
                if self._twilio.public_url or status != "completed"
                else "Answered, perhaps by voicemail."
            )
            return {"discarded_at": now, "failed_at": None, "error": said}, said
        return {}, ""

    def pressed(self, key: str) -> None:
        """Voicemail answers too, so this alone makes a call count."""
        values = {"delivered_at": self._clock(), "discarded_at": None, "failed_at": None, "error": None}
        with self._store.write() as connection:
            connection.execute(update(tables.outbox).where(_o.key == key, _o.delivered_at.is_(None)), values)

    def reply(
        self, sid: str, sender: str, text: str, at: datetime, outdated: bool = False
    ) -> list[Future[Result]]:
        """`outdated`: they have opted in or out since."""
        with self._replying:
            if sid in self._replies:
                return []
            self._replies.append(sid)
            people = [c for c in self._roster.by_id.values() if c.address("text", self._region) == sender]
            receipts = [receipt for one in people for receipt in self._escalator.heard(one, sid, at, text)]
            for one in () if outdated else people:
                if signal := opt_out_signal(one, sid, text, self._twilio.number or ""):
                    receipts.append(self._escalator.opted_out(one, signal))
            return receipts

    def _is_due(self, job: str, every: timedelta = EVERY) -> bool:
        now, last = self._clock(), self._asked.get(job)
        if last and timedelta() <= now - last[0] < last[1]:
            return False
        self._asked[job] = now, every
        return True

    def _back_off(self, job: str, error: NotDelivered) -> None:
        log.warning("Asking Twilio for %s failed: %s", job, error)
        self._asked[job] = self._clock(), max(error.pause, WHEN_QUIET if job == "opt-outs" else 2 * EVERY)

    def sweep_replies(self) -> None:
        climbing = [a.escalation for a in self._board.open_alarms() if a.escalation and not a.escalation.over]
        if not (
            self._is_due("replies")
            if climbing
            else self._roster.by_id and self._is_due("opt-outs", WHEN_QUIET)
        ):
            return None
        # Twilio filters by whole days, in UTC.
        since = min((escalation.since for escalation in climbing), default=self._clock()) - timedelta(days=1)
        try:
            with self._links["replies"].use() as twilio:
                found = twilio.messages.list(to=self._twilio.number, date_sent_after=since, limit=50)
        except NotDelivered as error:
            return self._back_off("replies" if climbing else "opt-outs", error)
        last_word = {text.from_: text.sid for text in reversed(found) if opt_word(text.body or "")}
        for text in reversed(found):
            if text.direction == "inbound":
                # Its times are cut to the second.
                self.reply(
                    text.sid,
                    text.from_,
                    text.body or "",
                    text.date_created + self._links["replies"].behind + timedelta(seconds=1),
                    outdated=last_word.get(text.from_) != text.sid,
                )
        return None

    def sweep_statuses(self) -> None:
        handed_over = (
            _o.lane.in_((LANES["text"], LANES["voice"])),
            WAITING,
            _o.provider_id.is_not(None),
            _o.failed_at.is_(None),
        )
        with self._store.read() as connection:
            rows = connection.execute(select(tables.outbox).where(*handed_over).order_by(_o.id.desc())).all()
        if not (rows and self._is_due("statuses")):
            return
        for row in rows[:30]:
            try:
                with self._links["statuses"].use() as twilio:
                    found = (twilio.messages if row.lane == LANES["text"] else twilio.calls)(
                        row.provider_id
                    ).fetch()
            except NotDelivered as error:
                if not error.permanent:
                    self._back_off("statuses", error)
                    break
            else:
                if found.status != row.status:
                    self.note(row.key, row.provider_id, found.status, getattr(found, "error_code", None))
        self._give_up([row for row in rows if self._clock() - row.next_try_at > VALID_FOR])

    def _give_up(self, rows: list[Any]) -> None:
        for row in rows:
            error = f"{read_page(row.body).name}: the carrier never said that it arrived."
            with self._store.write() as connection:
                still = update(tables.outbox).where(_o.id == row.id, WAITING, _o.failed_at.is_(None))
                connection.execute(still, {"failed_at": self._clock(), "error": error})
