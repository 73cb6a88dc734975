"""One CAD, as a destination of the outbox: writes each message in its format, and sends it its way."""

import json
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from alarmd.alarms import Alarm
from alarmd.cad import cap, eido, folder
from alarmd.cad.messages import TEST, Outgoing, Stored, test_message
from alarmd.cad.settings import CadSettings
from alarmd.cad.template import BadTemplate, SiteTemplate
from alarmd.helpers.clock import Clock
from alarmd.helpers.errors import Mistake
from alarmd.outbox import Described, NotDelivered, Withdrawn
from alarmd.outbox.mail import Mail, Mailer
from alarmd.rules.cad_event import CadEvent
from alarmd.site.settings import Settings

if TYPE_CHECKING:
    from alarmd.cad.webhook import Webhook

# The media type, and the end of a file's name.
_FORMATS = {
    "json": ("application/json", "json"),
    "eido": ("application/emergency.eido+json", "json"),
    "cap": ("application/cap+xml", "xml"),
    "xml": ("application/xml", "xml"),
    "csv": ("text/csv; charset=utf-8", "csv"),
    "form": ("application/x-www-form-urlencoded", "txt"),
    "text": ("text/plain; charset=utf-8", "txt"),
}
_decode = msgspec.json.Decoder(Stored).decode


class CadSender:
    condition = "undelivered"
    retry_seconds: tuple[float, ...] = (1, 2, 4, 8, 10)
    urgent_bodies = '{"type":"cad_event.created"%'

    def __init__(self, cad: CadSettings, settings: Settings, mailer: Mailer | None, clock: Clock) -> None:
        self.name = cad.name
        self._cad, self._settings, self._mailer, self._clock = cad, settings, mailer, clock
        # A folder is read in the order that files appear, and mail servers limit connections.
        self.at_once = cad.at_once or (32 if cad.type in ("webhook", "http") else 1)
        self._webhook: Webhook | None = None
        if cad.type in ("webhook", "http"):
            from alarmd.cad import webhook  # Only a site that posts pays for loading httpx.

            self._webhook = webhook.Webhook(cad, clock, settings.network)
        # A running center replaces these: an alarm as it is now; and noting that the CAD has it.
        self.look_up: Callable[[str], Alarm | None] = lambda id: None
        self.delivered: Callable[[str, str, str], None] = lambda id, cad, number: None
        # And this: the bodies of the messages about an event that the CAD has taken since a time.
        self.sent_before: Callable[[str, CadEvent, datetime], list[str]] = lambda cad, event, since: []
        try:
            self._template = SiteTemplate(cad.template, cad) if cad.template else None
            # A mistake in a template shows now, and not with the first emergency.
            for kind in cad.events if self._template else ():
                sample = replace(test_message(settings.policy, clock()), type=f"cad_event.{kind}")
                self._write(self._outgoing(sample, None, clock()))
        except BadTemplate as error:
            raise Mistake(f'[[cad]] "{cad.name}": {error}') from error

    def recipient(self, body: str) -> str:
        return ""

    def send(self, key: str, body: str) -> None:
        stored = _decode(body)
        alarm = self.look_up(stored.data.alarm)
        link = alarm.cad_links.get(self.name) if alarm else None
        if link and link.entered_by and not link.delivered_at:
            raise Withdrawn(f"Not sent: {link.entered_by} entered it by hand as {link.number}.")
        if link and link.delivered_at and stored.kind == "created":
            raise Withdrawn("Not sent again: the CAD has the call.")
        outgoing = self._outgoing(stored, alarm, self._clock())
        if self._cad.format == "cap" and stored.kind != "created":
            bodies = self.sent_before(self.name, stored.data, outgoing.now - cap.LIFETIME)
            outgoing = replace(outgoing, earlier=[_decode(each) for each in bodies])
        try:
            text = self._write(outgoing)
        except BadTemplate as error:
            raise NotDelivered(str(error)) from error
        if not text.strip():
            raise Withdrawn("Not sent: the template gave nothing for it.")
        number = self._carry(key, outgoing, text)
        if stored.kind == "created":
            self.delivered(stored.data.alarm, self.name, number * (number != stored.data.number))

    def _outgoing(self, stored: Stored, alarm: Alarm | None, now: datetime) -> Outgoing:
        link = alarm.cad_links.get(self.name) if alarm else None
        cleared_at = alarm.cleared_at if alarm else None
        # One that went out as real must be closed as real, or it would stay open there.
        went_first = link and link.delivered_at and cleared_at and link.delivered_at <= cleared_at
        return Outgoing(
            stored=stored,
            cad=self._cad,
            policy=self._settings.policy,
            zone=self._settings.zone,
            now=now,
            external_number=link.number if link else "",
            test=stored.type == TEST or bool(alarm and TEST in alarm.dispositions and not went_first),
            since_cleared=bool(cleared_at and not stored.data.cleared_at),
        )

    def _write(self, outgoing: Outgoing) -> str:
        if self._template:
            return self._template.render(outgoing)
        if self._cad.format == "cap":
            return cap.alert(outgoing)
        return msgspec.json.encode(
            eido.document(outgoing) if self._cad.format == "eido" else _ours(outgoing)
        ).decode()

    def _carry(self, key: str, outgoing: Outgoing, text: str) -> str:
        media_type, suffix = _FORMATS[self._template.escape if self._template else self._cad.format]
        if self._webhook:
            return self._webhook.post(key, text.strip() if "urlencoded" in media_type else text, media_type)
        if self._cad.type == "email" and self._mailer:
            subject = _summary(outgoing)
            self._mailer.deliver(
                key,
                Mail(contact="manager", to=self._cad.to or "", subject=subject, text=text, at=outgoing.now),
            )
        else:
            # The time comes first, so that the names sort in the order of sending.
            name = f"{outgoing.stored.timestamp:%Y%m%dT%H%M%S}-{outgoing.stored.revision:04d}-{key}.{suffix}"
            folder.drop(self._cad.folder or Path(), name, text)
        return ""

    def describe(self, body: str) -> Described:
        stored = _decode(body)
        outgoing = self._outgoing(stored, None, stored.timestamp)
        try:
            text = self._write(outgoing)
        except BadTemplate as error:
            text = str(error)
        is_json = self._cad.format in ("json", "eido")
        shown = json.dumps(json.loads(text), indent=1, ensure_ascii=False) if is_json else text
        return Described(self.name, _summary(outgoing), shown)

    def check(self) -> None:
        if self._webhook:
            self._webhook.check()
        elif self._cad.type == "email" and self._mailer:
            self._mailer.check([self._cad.to or ""])
        else:
            folder.check(self._cad.folder or Path())
        cap.check_audience(self._cad)

    def test_body(self, to: str, at: datetime) -> str:
        return msgspec.json.encode(test_message(self._settings.policy, at)).decode()


def _summary(outgoing: Outgoing) -> str:
    event, what = outgoing.event, {"updated": " updated", "cleared": " cleared"}.get(outgoing.stored.kind, "")
    return f"{'LATE ' * bool(outgoing.late)}{event.number}{what}: {outgoing.title}, {event.location}"


def _ours(outgoing: Outgoing) -> dict[str, object]:
    stored = outgoing.stored
    late = {"late": outgoing.late, "age_seconds": int(outgoing.age.total_seconds())} if outgoing.late else {}
    return {
        "type": stored.type,
        "timestamp": stored.timestamp,
        "data": stored.data,
        "codes": outgoing.codes,
        "external_number": outgoing.external_number or None,
        "test": outgoing.test,
        **late,
    }
