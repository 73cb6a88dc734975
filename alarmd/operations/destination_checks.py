"""The doctor's checks of mail, CAD and the other places that messages go."""

from collections.abc import Iterator
from contextlib import suppress

from sqlalchemy.exc import DBAPIError

from alarmd.cad.sender import CadSender
from alarmd.escalation.contacts import ContactList
from alarmd.escalation.senders import PhoneSender
from alarmd.helpers.clock import system_clock
from alarmd.helpers.errors import Mistake, suggest
from alarmd.operations.destinations import destinations
from alarmd.outbox import Destination, NotDelivered, Withdrawn, mail, message
from alarmd.outbox.checks import Unproven
from alarmd.sections import one_mailbox
from alarmd.site.checks import Exam, Finding
from alarmd.store import Store


def check_destinations(exam: Exam, store: Store, tests: list[str]) -> Iterator[Finding]:
    """Each of `tests` is NAME or NAME=TO. Nothing is sent without one."""
    settings, roster = exam.site.settings, ContactList(store)
    try:
        found = {each.name.casefold(): each for each in destinations(exam.site, store, system_clock, roster)}
    except Mistake as error:
        yield Finding("FAIL", "CAD", str(error), "Put that right. alarmd will not start until then.")
        return
    for destination in found.values():
        try:
            destination.check()
        except Unproven as doubt:
            yield Finding("note", destination.name, str(doubt), doubt.fix)
        except NotDelivered as error:
            yield Finding("FAIL", destination.name, str(error), _fix(destination))
        else:
            yield Finding("ok", destination.name, "It can be reached.")
    if not settings.email:
        yield Finding(
            "note", mail.LANE, "Faults and reports are not being sent.", "Add [email] and [contacts]."
        )
    elif not settings.contacts.manager:
        text = "Email for a contact that lists nobody has nowhere to go."
        yield Finding("note", "[contacts]", text, 'Give it a "manager".')
    # Asking a database that is not there yet would create it.
    if tests and exam.lost is not None:
        with suppress(DBAPIError):
            roster.refresh()
    for name, _, to in (test.partition("=") for test in tests):
        if asked := found.get(name.strip().casefold()):
            yield _send_test(asked, to.strip(), roster)
        else:
            hint = suggest(name, [each.name for each in found.values()]) if found else "Set one up first."
            yield Finding("FAIL", f"Test of {name}", "The settings have no such destination.", hint)


def _fix(destination: Destination) -> str:
    if isinstance(destination, CadSender):
        return "Check its [[cad]] section, that the CAD is up, and that no firewall is between."
    if isinstance(destination, PhoneSender):
        return "Check [twilio]'s account_sid, auth_token or API key, number and api_url, and the account."
    return "Check [email] and the addresses under [contacts], and that the server takes mail from here."


def _send_test(destination: Destination, to: str, roster: ContactList) -> Finding:
    """Straight there and once, so that a test which fails is not left to go by itself later."""
    subject, now = f"Test of {destination.name}", system_clock()
    if isinstance(destination, PhoneSender):
        named = [c for c in roster.by_id.values() if to.casefold() in (c.id, c.name.casefold())]
        if len(named) != 1:
            fix = f'Name one person on the Contacts page: --send-test "{destination.name}=NAME".'
            return Finding("FAIL", subject, f'{len(named)} contacts are called "{to}".', fix)
        to = named[0].id
    try:
        body = destination.test_body(one_mailbox(to) if to and destination.name == mail.LANE else to, now)
        taken = destination.send(message(destination.name, None, body, now)["key"], body)
    except ValueError as error:
        return Finding("FAIL", subject, f"{error}.", "Correct the address.")
    except (NotDelivered, Withdrawn) as error:
        return Finding("FAIL", subject, str(error), _fix(destination))
    return Finding(
        "ok", subject, "The carrier has taken it. Ask whether it came." if taken else "It was taken."
    )
