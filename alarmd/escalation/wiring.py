"""What escalation adds to a running center: the contact list, the ladders, and lanes for texts and calls."""

from functools import partial

from sqlalchemy.exc import DBAPIError

from alarmd.center import Center
from alarmd.escalation import contacts, paging
from alarmd.escalation.contacts import ContactList
from alarmd.escalation.escalator import Escalator
from alarmd.escalation.senders import phone_senders
from alarmd.escalation.settings import escalation_of, twilio_of
from alarmd.escalation.statuses import Statuses
from alarmd.store.last_known import LastKnown


def add_parts(center: Center) -> None:
    settings, store, board, clock = center.settings, center.store, center.board, center.clock
    people, statuses = ContactList(store), None
    center.lanes += map(center.new_lane, phone_senders(settings, people, clock))
    destinations = [lane.destination for lane in center.lanes]
    escalator = Escalator(settings, center.bus, board, people, center.attendance, destinations, clock)
    if (twilio := twilio_of(settings)) and twilio.number:
        statuses = Statuses(
            twilio, escalation_of(settings).region, store, board, people, escalator, clock, settings.network
        )
        center.sweeps += [statuses.sweep_replies, statuses.sweep_statuses]
    center.parts |= {"roster": people, "escalator": escalator, "statuses": statuses}
    center.messages.append(lambda ledger: paging.rows_for(ledger.steps, people.by_id, settings))
    center.node_sweeps.append(people.refresh)
    center.sweeps.append(escalator.sweep)
    center.on_start.append(partial(_load, people, center.last_known))
    center.on_stop.append(escalator.close)


def _load(people: ContactList, last_known: LastKnown) -> None:
    try:
        people.refresh()
    except DBAPIError:
        people.by_id = contacts.stored.recall(last_known.people().entries)
