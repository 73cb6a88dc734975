"""Everywhere that a site's settings send messages."""

from alarmd.cad.sender import CadSender
from alarmd.cad.settings import cads_of
from alarmd.escalation.contacts import ContactList
from alarmd.escalation.senders import phone_senders
from alarmd.helpers.clock import Clock
from alarmd.outbox import Destination
from alarmd.outbox.mail import Mailer
from alarmd.site import Site
from alarmd.store import Store


def destinations(
    site: Site, store: Store, clock: Clock, roster: ContactList | None = None
) -> list[Destination]:
    settings, roster = site.settings, roster or ContactList(store)
    mailer = Mailer(settings.email, settings, store, clock) if settings.email else None
    found = [CadSender(cad, settings, mailer, clock) for cad in cads_of(settings)]
    return [*found, *filter(None, [mailer]), *phone_senders(settings, roster, clock)]
