"""Texts and voice calls, as destinations of the outbox.

A time-out, a hang-up, 5xx or 429 is tried again. After a time-out or a hang-up the message may have gone, so
each try counts toward the hourly limit, and three are a failure. A bad or opted-out number, an undelivered
text, or no receipt in ten minutes is not tried again: a loud trouble names the person and the cause.
"""

import threading
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any, Literal

import msgspec

from alarmd.escalation import paging
from alarmd.escalation.contacts import ContactList
from alarmd.escalation.paging import Page
from alarmd.escalation.settings import TwilioSettings, escalation_of, twilio_of
from alarmd.escalation.twilio_check import check_account
from alarmd.escalation.twilio_link import MaybeSent, TwilioLink
from alarmd.helpers.clock import Clock
from alarmd.helpers.durations import in_words
from alarmd.helpers.text import spaced
from alarmd.outbox import Described, HandedOver, NotDelivered, Withdrawn
from alarmd.site.settings import Settings

# Twilio would go on trying a text for 10 hours.
VALID_FOR = timedelta(minutes=10)
_BLIND_TRIES = 3
_HOUR = timedelta(hours=1)
_LATE = timedelta(seconds=60)

read_page = msgspec.json.Decoder(Page).decode


class PhoneSender:
    condition = "undelivered"
    retry_seconds: tuple[float, ...] = (1, 2, 4, 8, 10)
    at_once = 16
    # No message jumps the queue: "the desk has it" must not arrive after a later call for help.
    urgent_bodies = ""

    def __init__(
        self,
        channel: Literal["text", "voice"],
        twilio: TwilioSettings,
        settings: Settings,
        roster: ContactList,
        clock: Clock,
    ) -> None:
        self.name, self.channel = paging.LANES[channel], channel
        self._twilio, self._settings, self._roster, self._clock = twilio, settings, roster, clock
        self._link = TwilioLink(twilio, clock, settings.network)
        # Held from checking a person's limit until the message is counted. The escalator sends too.
        self._turns: dict[str, threading.Lock] = {}
        self._public = str(twilio.public_url or "").rstrip("/")
        limits = escalation_of(settings)
        self._limit = limits.texts_per_hour if channel == "text" else limits.calls_per_hour
        # In memory, so that the limit holds while the database is down too.
        # First calls are counted apart, so that repeats about one alarm leave room to ring about the next.
        self._sent: dict[tuple[str, bool], deque[datetime]] = defaultdict(lambda: deque(maxlen=self._limit))
        # The escalator replaces these: whether help is wanted, whether texts arrive, and noting a failure.
        self.is_wanted: Callable[[str], bool] = lambda alarm: True
        self.gets_texts: Callable[[str], bool] = lambda contact: True
        self._unanswered = Counter[str]()
        self.failed: Callable[[Page, str, str, bool | None], None] = lambda page, channel, why, reached: None

    def recipient(self, body: str) -> str:
        try:
            return read_page(body).contact
        except msgspec.DecodeError:
            return ""  # Sending it will fail, and say why.

    def send(self, key: str, body: str) -> HandedOver:
        page = read_page(body)
        if page.alarms and not any(map(self.is_wanted, page.alarms)):
            raise Withdrawn("Not sent: the alarm was answered first.")
        try:
            with self._turns.setdefault(page.contact, threading.Lock()):
                return self._send_with_care(key, page)
        except (NotDelivered, Withdrawn) as error:
            if isinstance(error, Withdrawn) or error.permanent:
                self.failed(page, self.channel, str(error), None if isinstance(error, Withdrawn) else False)
            if isinstance(error, NotDelivered) and error.permanent:
                raise NotDelivered(f"{page.name}: {error}", permanent=True) from error
            raise

    def _send_with_care(self, key: str, page: Page) -> HandedOver:
        """Each try that Twilio took and did not answer may have reached the person, and been charged for."""
        try:
            taken = self._send(key, page)
        except MaybeSent as error:
            self._counted(page).append(self._clock())
            self._unanswered[key] += 1
            if self._unanswered[key] < _BLIND_TRIES:
                raise
            del self._unanswered[key]
            raise NotDelivered(str(error), permanent=True) from error
        del self._unanswered[key]
        return taken

    def _counted(self, page: Page) -> deque[datetime]:
        return self._sent[page.contact, page.first and self.channel == "voice"]

    def _send(self, key: str, page: Page) -> HandedOver:
        contact, now, sent = self._roster.by_id.get(page.contact), self._clock(), self._counted(page)
        to = contact.address(self.channel, escalation_of(self._settings).region) if contact else None
        if not to:
            raise NotDelivered("The contact list has no number for this.", permanent=True)
        must_go = page.first and not (page.also_texted and self.gets_texts(page.contact))
        if not must_go and len(sent) == self._limit and abs(now - sent[0]) < _HOUR:
            # One that may never have arrived is a failure, and must not pass for one that was not needed.
            if self._unanswered.pop(key, 0):
                raise NotDelivered("Twilio did not answer, but may have sent it.", permanent=True)
            raise Withdrawn(f"Held back: they have had their {self._limit} for the hour.")
        words = self._words(page, f"Delayed by {in_words(now - page.at)}." * (now - page.at > _LATE))
        options: dict[str, Any] = {"to": to, "from_": self._twilio.number}
        if self._public:
            options["status_callback"] = f"{self._public}/twilio/status/{key}"
        with self._link.use() as twilio:
            if self.channel == "text":
                made = twilio.messages.create(body=words, validity_period=VALID_FOR.seconds, **options)
            else:
                key_url = (
                    self._public
                    and f"{self._public}/twilio/key/{key}/{page.contact}/{page.at.timestamp():.3f}"
                )
                events = {"status_callback_event": ["initiated", "ringing", "answered", "completed"]}
                made = twilio.calls.create(
                    twiml=paging.twiml(words, key_url),
                    timeout=40,
                    time_limit=180,
                    **options,
                    **(events if self._public else {}),
                )
        sent.append(now)
        return HandedOver(made.sid, "queued")

    def _words(self, page: Page, late: str = "") -> str:
        site = self._settings.site.name
        if self.channel == "text":
            return paging.as_text(page, site, late)
        return paging.as_speech(page, site, bool(self._public), late)

    def describe(self, body: str) -> Described:
        page = read_page(body)
        return Described(
            page.name,
            spaced(page.lines[0], f"And {len(page.lines) - 1} more." * (len(page.lines) > 1)),
            self._words(page),
        )

    def check(self) -> None:
        check_account(self._twilio, self.channel == "text", self._settings.network, self._clock)

    def test_body(self, to: str, at: datetime) -> str:
        contact = self._roster.by_id.get(to)
        page = Page(
            contact=to,
            name=contact.name if contact else to,
            at=at,
            lines=["This is a test. Nothing is wrong."],
        )
        return msgspec.json.encode(page).decode()


def phone_senders(settings: Settings, people: ContactList, clock: Clock) -> list[PhoneSender]:
    if not ((twilio := twilio_of(settings)) and twilio.number):
        return []
    return [PhoneSender(channel, twilio, settings, people, clock) for channel in ("text", "voice")]
