"""What the agency's CADs add to a running center: a lane for each, and their messages."""

from concurrent.futures import wait
from datetime import datetime

from sqlalchemy import select

from alarmd.alarms import Alarm
from alarmd.bus.ledger import Ledger
from alarmd.cad.messages import cad_messages
from alarmd.cad.sender import CadSender
from alarmd.cad.settings import cads_of
from alarmd.center import Center
from alarmd.rules.cad_event import CadEvent
from alarmd.store import Row, alarms, tables


def add_parts(center: Center) -> None:
    cads = cads_of(center.settings)

    def messages(ledger: Ledger) -> list[Row]:
        steps, policy = ledger.steps, ledger.policy
        who = {(entry.alarm, entry.at): entry.by for entry in ledger.entries if entry.by}
        return [
            row
            for before, after, at in steps
            for row in cad_messages(
                cads, policy, ledger.inventory, before, after, at, who.get((after.id, at))
            )
        ]

    def sent_before(cad: str, event: CadEvent, since: datetime) -> list[str]:
        o = tables.outbox.c
        wanted = (
            o.lane == cad,
            o.created_at >= event.received_at,
            o.about == event.number,
            o.delivered_at > since,
        )
        with center.store.read() as connection:
            return list(connection.scalars(select(o.body).where(*wanted).order_by(o.id)))

    def look_up(id: str) -> Alarm | None:
        if alarm := center.board.get(id):
            return alarm
        with center.store.read() as connection:
            return alarms.by_id(connection, id)

    def delivered(id: str, cad: str, number: str) -> None:
        # Waited for, so that a crash cannot leave the message sent and the alarm still asking for it.
        wait([center.bus.act(id, "cad-delivered", {"cad": cad, "number": number}, None)], timeout=5)

    senders = [CadSender(cad, center.settings, center.mailer, center.clock) for cad in cads]
    for sender in senders:
        sender.look_up, sender.delivered, sender.sent_before = look_up, delivered, sent_before
    # They come first wherever lanes are listed.
    center.lanes[:0] = map(center.new_lane, senders)
    if cads:
        center.messages.append(messages)
