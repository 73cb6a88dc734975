"""Everywhere that a site's settings send messages."""

from alarmd.cad.sender import CadSender
from alarmd.clock import Clock
from alarmd.escalation.contacts import Roster
from alarmd.escalation.senders import PhoneSender
from alarmd.mail import Mailer
from alarmd.outbox import Destination
from alarmd.site import Site
from alarmd.store import Store


def destinations(site: Site, store: Store, clock: Clock, roster: Roster | None = None) -> list[Destination]:
    settings, roster = site.settings, roster or Roster(store)
    mailer = Mailer(settings.email, settings, store) if settings.email else None
    found: list[Destination] = [CadSender(cad, settings, mailer, clock) for cad in settings.cad]
    found += [mailer] if mailer else []
    if (twilio := settings.twilio) and twilio.number:
        found += [PhoneSender(channel, twilio, settings, roster, clock) for channel in ("text", "voice")]
    return found
