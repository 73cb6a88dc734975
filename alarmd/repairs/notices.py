"""The emails about faults. The first goes at once, and those that follow it closely join one digest."""

import re
from collections import Counter
from collections.abc import Collection
from datetime import datetime, timedelta

from sqlalchemy import Connection, delete, func, select

from alarmd.alarms import Alarm
from alarmd.helpers.durations import in_words
from alarmd.helpers.text import spaced
from alarmd.outbox.mail import Attachment, Mail, mail_rows
from alarmd.repairs.links import AnswerLinks
from alarmd.repairs.records import PHOTO_TYPES, Repair, RepairNote
from alarmd.repairs.settings import repairs_of
from alarmd.site.settings import Settings
from alarmd.store import Row, insert, journal, tables, upsert
from alarmd.store.entries import Entries

CONTACTS = {"manager": "Communications manager", "facilities": "Facilities"}
_LISTED_IN_FULL = 300
_ANSWER = "Answer:".ljust(14)
# Mail servers refuse a large message, and the news of a fault must not be lost for its photo.
_PHOTO_BYTES = 1_500_000
_PHOTOS_IN_AN_EMAIL = 4
# By contact, those of the notices that are waiting.
_TO_ATTACH = Entries("photos_to_email", tuple[Attachment, ...])

_n = tables.notices.c
_WAITING = select(_n.contact).distinct()


class Notices:
    def __init__(self, settings: Settings, links: AnswerLinks | None = None) -> None:
        self._settings, self._links = settings, links
        self._window = timedelta(seconds=repairs_of(settings).digest_seconds)

    def fault(
        self,
        connection: Connection,
        repair: Repair,
        alarm: Alarm,
        at: datetime,
        service_desk_only: bool = False,
    ) -> None:
        row = self._fault(connection, repair, alarm, at)
        insert(connection, tables.notices, [] if service_desk_only else [row])

    def faults(self, connection: Connection, news: list[tuple[Repair, Alarm, datetime]]) -> None:
        """In one statement, since a press may be waiting behind a storm of them."""
        insert(connection, tables.notices, [self._fault(connection, *each) for each in news])

    def _fault(self, connection: Connection, repair: Repair, alarm: Alarm, at: datetime) -> Row:
        """Writes to the service desk, and gives the notice for the repair's contact."""
        place = alarm.place
        more = {
            "Address": spaced(place.address, place.campus, by=", "),
            "Extension": place.extension,
            "Site notes": place.notes,
        }
        device = spaced(place.name, repair.device and f"({repair.device})") if repair.device else ""
        again = f"This is the same fault as on {self._time(repair.opened_at)}." if repair.times > 1 else ""
        attached = _attachments(connection, repair)
        more["Photo"] = "On the record." if repair.photos else ""
        text = self._describe(repair, at, {"Device": device, **more, "Note": again})
        answer = self._answer(repair, at)
        if attached:
            waiting = _TO_ATTACH.get(connection, repair.contact) or ()
            _TO_ATTACH.save(connection, repair.contact, (*waiting, *attached)[:_PHOTOS_IN_AN_EMAIL])
        subject = f"{repair.title}: {repair.location}"
        # A service desk makes one ticket of each email, so it gets no digests, and each fault once.
        if self._settings.contacts.service_desk and repair.times == 1:
            self._mail(connection, "service_desk", f"Repair request: {subject}", text + answer, at, attached)
        return {"contact": repair.contact, "subject": subject, "text": text + answer}

    def running(self, connection: Connection, unsaved: Repair, at: datetime) -> None:
        """News that has no repair behind it, and so no record to link to."""
        text = self._describe(unsaved, at, {"Device": unsaved.device or "", "Record": ""})
        subject = f"{unsaved.title}: {unsaved.location}"
        insert(connection, tables.notices, [{"contact": unsaved.contact, "subject": subject, "text": text}])

    def reminder(self, connection: Connection, repair: Repair, now: datetime) -> None:
        age = in_words(now - repair.opened_at)
        more = {
            "Device": repair.device or "",
            "Open for": age,
            "Owner": repair.owner,
            "Service desk": repair.reference,
            "Work done": f"Reported on {self._time(done)}, and not yet seen to have mended it."
            if (done := repair.work_done_at)
            else "",
        }
        subject = f"Still not repaired after {age}: {repair.title}, {repair.location}"
        row = {
            "contact": repair.contact,
            "subject": subject,
            "text": self._describe(repair, repair.opened_at, more) + self._answer(repair, now),
        }
        insert(connection, tables.notices, [row])

    def work_done(self, connection: Connection, repair: Repair, note: RepairNote) -> None:
        """The center must check the work, and would not otherwise know to."""
        check = "Have it retested" if repair.condition == "test_failed" else "See that the fault has gone"
        more = {
            "Device": repair.device or "",
            "From": note.by,
            "They say": note.text,
            "To do": "It is back to normal. Close the repair."
            if repair.normal_since
            else f"{check}, then close the repair.",
        }
        text = self._describe(repair, repair.opened_at, more)
        self._mail(connection, "manager", f"Work reported: {repair.title}, {repair.location}", text, note.at)

    def _answer(self, repair: Repair, now: datetime) -> str:
        url = self._links.url(repair.id, now) if self._links else ""
        return url and f"\n{_ANSWER}{url}"

    def _how_to_answer(self, contact: str, text: str) -> str:
        if f"\n{_ANSWER}" in text:
            return "The Answer link records a ticket number or the work done. It needs no account."
        # A reply goes to the manager. News that has no record has no repair to answer for.
        can_reply = self._settings.contacts.manager and contact != "manager" and "\nRecord:" in text
        return "Reply to this email with any ticket number, and when work is done." if can_reply else ""

    def _describe(self, repair: Repair, since: datetime, more: dict[str, str]) -> str:
        public = str(self._settings.web.public_url or "").rstrip("/")
        facts = {
            "What": spaced(f"{repair.title}.", repair.detail),
            "Where": repair.location,
            "Since": self._time(since),
            **more,
            "Record": f"{public}/repairs/{repair.id}" if public else repair.id,
        } | more
        return "\n".join(
            f"{name + ':':<14}{' '.join(value.split())}" for name, value in facts.items() if value
        )

    def _time(self, at: datetime) -> str:
        return at.astimezone(self._settings.zone).strftime("%a %d %b %Y, %H:%M %Z")

    def any_due(self, connection: Connection, now: datetime) -> list[str]:
        """The contacts who have notices waiting, and have had no email within the window."""
        return self._free_to_email(connection, connection.scalars(_WAITING).all(), now)

    def _free_to_email(self, connection: Connection, contacts: Collection[str], now: datetime) -> list[str]:
        last = journal.read_counters(connection) if contacts else {}
        seconds = self._window.total_seconds()
        return [c for c in contacts if abs(now.timestamp() - last.get(f"mail:{c}", 0)) >= seconds]

    def send_due(self, connection: Connection, now: datetime, told: Collection[str] | None = None) -> bool:
        """True if anyone may now have email to be sent. `told` are those who have just had a notice."""
        # In a storm thousands of notices wait for the digest, and looking through them takes a while.
        worth_a_look = told is None or self._free_to_email(connection, told, now)
        contacts = self.any_due(connection, now) if worth_a_look else []
        for contact in contacts:
            notices = connection.execute(
                select(_n.subject, _n.text).where(_n.contact == contact).order_by(_n.id)
            ).all()
            subject, text = notices[0]
            if len(notices) > 1:
                kinds = Counter(notice.subject.partition(":")[0] for notice in notices)
                subject = f"{len(notices)} faults: " + ", ".join(
                    f"{kind} ({n})" for kind, n in kinds.most_common(4)
                )
                brief = [
                    notice.subject + "".join(notice.text.partition(f"\n{_ANSWER}")[1:])
                    for notice in notices[_LISTED_IN_FULL:]
                ]
                text = "\n\n".join(
                    [*(notice.text for notice in notices[:_LISTED_IN_FULL]), "\n".join(brief)]
                ).strip()
            self._mail(connection, contact, subject, text, now, _TO_ATTACH.get(connection, contact) or ())
            _TO_ATTACH.remove(connection, contact)
            connection.execute(delete(tables.notices).where(_n.contact == contact))
            upsert(connection, tables.counters, [{"name": f"mail:{contact}", "value": int(now.timestamp())}])
        return bool(contacts or self._settings.contacts.service_desk)

    def _mail(
        self,
        connection: Connection,
        contact: str,
        subject: str,
        text: str,
        at: datetime,
        attached: tuple[Attachment, ...] = (),
    ) -> None:
        site = self._settings.site.name
        opening = f"The alarm desk at {site} reports:"
        body = spaced(opening, text, self._how_to_answer(contact, text), by="\n\n") + "\n"
        mail = Mail(contact=contact, subject=f"[{site}] {subject}", text=body, at=at, attachments=attached)
        insert(connection, tables.outbox, mail_rows(mail, self._settings.contacts))


def _attachments(connection: Connection, repair: Repair) -> tuple[Attachment, ...]:
    f, name = tables.files.c, re.sub(r"[^A-Za-z0-9-]+", "_", repair.device or "site")
    return tuple(
        Attachment(f"{name}-{n}.{PHOTO_TYPES[photo.type]}", photo.type, photo.digest)
        for n, photo in enumerate(repair.photos[-_PHOTOS_IN_AN_EMAIL:], 1)
        if connection.scalar(select(func.length(f.content) <= _PHOTO_BYTES).where(f.digest == photo.digest))
    )
