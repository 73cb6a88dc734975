"""The messages that a step of a ladder sends, and their words."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from xml.etree.ElementTree import Element, SubElement, tostring

import msgspec

from alarmd.alarms import Alarm, Escalation
from alarmd.escalation.contacts import Contact
from alarmd.escalation.settings import twilio_of
from alarmd.helpers.markup import add
from alarmd.helpers.text import spaced
from alarmd.outbox import mail, message
from alarmd.rules.escalation import current
from alarmd.site.settings import Settings
from alarmd.store import Row

LANES = {"text": "Text", "voice": "Voice", "email": mail.LANE}
# So many lines fit in Twilio's 1,600 characters.
_IN_ONE = 6
_LONGEST_WHAT, _LONGEST_WHY = 140, 80


class Page(msgspec.Struct, frozen=True, kw_only=True):
    """The number is looked up when it is sent, so that a corrected one serves a retry."""

    contact: str
    name: str
    at: datetime
    lines: list[str]
    # The alarms that it asks for help with. With none, it only informs.
    alarms: list[str] = []
    # It is this person's first word of an emergency; and a text says the same.
    first: bool = False
    also_texted: bool = False


def rows_for(
    steps: Iterable[tuple[Alarm | None, Alarm, datetime]], contacts: Mapping[str, Contact], settings: Settings
) -> Iterator[Row]:
    """Alarms that climb together share a message, which is what keeps a flood affordable."""
    asking: dict[tuple[str, str], list[tuple[Alarm, str, bool]]] = defaultdict(list)
    informing: dict[tuple[str, str], list[tuple[Alarm, str, bool]]] = defaultdict(list)
    for before, after, at in steps:
        was, now = before.escalation if before else None, after.escalation
        if not now or now == was:
            continue
        last_at = at
        if now.over and not (was and was.over):
            # Whoever was told that the desk had it already needs no second message.
            for id in now.paged if now.over != now.why else ():
                informing[id, _quiet_channel(now, id)].append((after, now.over, False))
        elif not was or (now.since, now.steps) != (was.since, was.steps):
            told = was.paged if before and was and current(before) else {}
            for id, channel in now.latest:
                asking[id, channel].append((after, now.why, id not in told and after.category == "emergency"))
        elif now.summary != was.summary:
            for id in now.paged:
                informing[id, _quiet_channel(now, id)].append((after, "The incident has changed.", False))
    for wanted in (asking, informing):
        for (id, channel), news in wanted.items():
            if contact := contacts.get(id):
                yield from _rows(contact, channel, news, wanted is asking, last_at, settings)


def _quiet_channel(now: Escalation, contact: str) -> str:
    """News that asks for nothing rings no phone."""
    return "text" if (contact, "text") in now.latest or (contact, "email") not in now.latest else "email"


def _rows(
    contact: Contact,
    channel: str,
    news: list[tuple[Alarm, str, bool]],
    asks: bool,
    at: datetime,
    settings: Settings,
) -> Iterator[Row]:
    if channel == "text" and not (contact.mobile and (twilio := twilio_of(settings)) and twilio.number):
        return
    news.sort(key=lambda each: (not each[2], each[0].category != "emergency", each[0].priority))
    size = _IN_ONE if channel == "text" else len(news)
    for some in (news[n : n + size] for n in range(0, len(news), size)):
        page = Page(
            contact=contact.id,
            name=contact.name,
            at=at,
            lines=[_line(alarm, why, settings) for alarm, why, _ in some],
            alarms=[alarm.id for alarm, *_ in some] * asks,
            first=any(first for *_, first in some),
            also_texted=channel == "voice"
            and all(a.escalation and (contact.id, "text") in a.escalation.latest for a, *_ in some),
        )
        body = _as_mail(page, contact.email, settings) if channel == "email" else page
        yield message(LANES[channel], None, msgspec.json.encode(body).decode(), at)


def _line(alarm: Alarm, why: str, settings: Settings) -> str:
    at = f"{alarm.waiting_since.astimezone(settings.zone):%H:%M}"
    where = (alarm.escalation and alarm.escalation.summary) or alarm.place.location
    what = spaced("Unverified" * bool(alarm.doubt), f"{alarm.title} at {at}:", where)
    # A supervisor who phones the place could give away whoever pressed a silent button.
    hold = "Do not phone them." * (alarm.is_open and (alarm.callback_rule != "now" or bool(alarm.incident)))
    return spaced(f"{_cut(what, _LONGEST_WHAT)}.", _cut(why, _LONGEST_WHY), hold)


def _cut(text: str, length: int) -> str:
    """Twilio counts in UTF-16, where an emoji is two."""
    units = " ".join(text.split()).encode("utf-16-le")
    return (
        units.decode("utf-16-le")
        if len(units) <= 2 * length
        else units[: 2 * length - 6].decode("utf-16-le", "ignore") + "..."
    )


def _as_mail(page: Page, to: str, settings: Settings) -> mail.Mail:
    more = f" And {len(page.lines) - 1} more." * (len(page.lines) > 1)
    subject = f"[{settings.site.name}] {'URGENT' if page.alarms else 'Update'}: {page.lines[0]}{more}"
    text = "\n".join(
        [
            *page.lines,
            "",
            f"The alarm desk: {settings.url}/",
            "A reply to this email does not reach the desk.\n",
        ]
    )
    return mail.Mail(contact="manager", to=to, subject=subject, text=text, at=page.at)


def as_text(page: Page, site: str, late: str = "") -> str:
    ask = 'Reply "I have it" to take it.' * bool(page.alarms)
    return spaced(f"{_cut(site, 60)}:", late, *page.lines, ask, by="\n")


def as_speech(page: Page, site: str, can_press: bool, late: str = "") -> str:
    more = f"And {len(page.lines) - 2} more." * (len(page.lines) > 2)
    ask = (
        "Press 1 if you have it." if can_press else 'To take it, send the text, "I have it", to this number.'
    )
    return spaced(
        f"This is the alarm desk at {_cut(site, 60)}.",
        late,
        *page.lines[:2],
        more,
        ask * (can_press or bool(page.alarms)),
    )


def twiml(speech: str, key_url: str | None) -> str:
    root = Element("Response")
    parent = SubElement(root, "Gather", action=key_url, numDigits="1", timeout="8") if key_url else root
    add(parent, {"Say": speech})
    parent[0].set("loop", "3")
    return tostring(root, "unicode")
