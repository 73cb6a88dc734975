"""Every outgoing message: listing them, trying one again, giving one up, and sending a test."""

import asyncio
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from msgspec import Struct
from pydantic import Field
from sqlalchemy import Connection, func, select, update
from starlette.exceptions import HTTPException

from alarmd.center import Center
from alarmd.escalation.contacts import ContactList
from alarmd.escalation.senders import PhoneSender
from alarmd.escalation.settings import escalation_of
from alarmd.outbox import WAITING, Described, Lane, mail, message
from alarmd.rules import orders
from alarmd.rules.change import Entry
from alarmd.sections import one_mailbox
from alarmd.store import Row, insert, journal, tables
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.render import render
from alarmd.web.replies import (
    PAGE,
    Cursor,
    Limit,
    Page,
    Term,
    download,
    older_link,
    read,
    read_cursor,
    reply,
    returns,
    write,
    write_cursor,
)

operators = guarded("operator", "/api/v1/messages")
supervisors = guarded("supervisor", "/api/v1/messages")
pages = guarded("operator", documented=False)
routers = (operators, supervisors, pages)

_o = tables.outbox.c
_CARRIER = {"sent": "sent, no receipt yet", "in-progress": "answered"}


class Outgoing(Struct):
    key: str
    destination: str
    to: str
    summary: str
    content: str
    # "with_carrier": Twilio has it, and has not said that it arrived.
    state: Literal["waiting", "with_carrier", "delivered", "failed", "ended"]
    carrier_status: str | None
    error: str | None
    attempts: int
    created_at: datetime
    delivered_at: datetime | None


def _view(center: Center, row: Any) -> Outgoing:
    describers = {mail.LANE: mail.describe} | {
        lane.destination.name: lane.destination.describe for lane in center.lanes
    }
    gone = Described(row.lane, "Its destination is no longer in alarmd.toml.", row.body)
    state: Any = (
        "delivered"
        if row.delivered_at
        else "ended"
        if row.discarded_at
        else "failed"
        if row.failed_at
        else None
    )
    return Outgoing(
        row.key,
        row.lane,
        *(describers[row.lane](row.body) if row.lane in describers else gone),
        state or ("with_carrier" if row.provider_id else "waiting"),
        row.status,
        row.error,
        row.attempts,
        row.created_at,
        row.delivered_at,
    )


async def _page(
    request: Request, destination: str, undelivered: bool, limit: int, cursor: str | None
) -> Page[Outgoing]:
    before = read_cursor(cursor, int)
    where = [*([_o.lane == destination] if destination else []), *([WAITING] if undelivered else [])]
    earlier = [_o.id < max(0, min(before, 2**62))] if before is not None else []

    def query(connection: Connection) -> Page[Outgoing]:
        rows = connection.execute(
            select(tables.outbox).where(*where, *earlier).order_by(_o.id.desc()).limit(limit + 1)
        ).all()
        total = connection.scalar(select(func.count()).select_from(tables.outbox).where(*where)) or 0
        more = write_cursor(rows[limit - 1].id) if len(rows) > limit else None
        return Page([_view(center_of(request), row) for row in rows[:limit]], total, more)

    return await read(request, query)


@operators.get("", **returns(Page[Outgoing]))
async def list_messages(
    request: Request,
    destination: Annotated[Term, Query(description="Email, Text, Voice, or a CAD's name.")] = "",
    undelivered: bool = False,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Response:
    """Newest first."""
    return reply(await _page(request, destination, undelivered, limit, cursor))


@operators.get("/{key}.eml", response_class=Response)
async def download_mail(request: Request, key: Term) -> Response:
    """An email as a file, to send by hand."""
    center, this = center_of(request), (_o.lane == mail.LANE) & (_o.key == key)
    if not (body := await read(request, lambda connection: connection.scalar(select(_o.body).where(this)))):
        raise HTTPException(404, "There is no such email.")
    email = await asyncio.to_thread(mail.compose, key, mail.read_mail(body), center.settings, center.store)
    return download(bytes(email), f"{key}.eml", "message/rfc822")


async def _change(request: Request, key: str, values: Row, kind: str, what: str) -> Response:
    center, by = center_of(request), who_is(request).name

    def change(connection: Connection) -> Any:
        row = connection.execute(select(tables.outbox).where(_o.key == key)).first()
        if not row:
            raise HTTPException(404, "There is no such message.")
        if row.delivered_at or row.discarded_at or (row.provider_id and not row.failed_at):
            raise HTTPException(409, "That message is no longer waiting.")
        connection.execute(update(tables.outbox).where(_o.id == row.id), values)
        text = f"Message to {row.lane} {what}: {_view(center, row).summary}"
        journal.record(connection, [Entry(center.clock(), kind, text, by, data={"key": key})])
        return connection.execute(select(tables.outbox).where(_o.id == row.id)).one()

    row = await write(request, change)
    for lane in center.lanes:
        if lane.destination.name == row.lane:
            lane.resume()
    return reply(_view(center, row))


def _resume_mail(center: Center) -> None:
    if center.mailer:
        center.mailer.resume()


@operators.post("/{key}/retry", **returns(Outgoing))
async def retry(request: Request, key: Term) -> Response:
    """Tries a waiting or failed message again now, under the same key."""
    values = dict.fromkeys(("failed_at", "provider_id", "status")) | {
        "next_try_at": center_of(request).clock()
    }
    _resume_mail(center_of(request))
    return await _change(request, key, values, "message_retried", "tried again")


@supervisors.post("/{key}/discard", **returns(Outgoing))
async def discard(request: Request, key: Term) -> Response:
    """Gives up on a waiting or failed message."""
    return await _change(
        request, key, {"discarded_at": center_of(request).clock()}, "message_discarded", "given up"
    )


class TestMessage(orders.Body):
    destination: orders.Name
    to: Annotated[orders.Text, Field(description="A contact's id. For Email, an address will do.")] = ""


def _recipient(center: Center, lane: Lane, to: str) -> str:
    contact, sender = center.part(ContactList).by_id.get(to), lane.destination
    if isinstance(sender, PhoneSender) and not (
        contact and contact.address(sender.channel, escalation_of(center.settings).region)
    ):
        raise HTTPException(422, "to: Choose a contact who has a number for this.")
    if sender.name != mail.LANE:
        return to
    try:
        return one_mailbox(contact.email if contact else to) if to else ""
    except ValueError:
        raise HTTPException(422, "to: Choose a contact who has an email address.") from None


@supervisors.post("/test", **returns(Outgoing, 201))
async def send_test(request: Request, body: TestMessage) -> Response:
    """Sends a message that says it is a test. Email with no `to` goes to the manager."""
    center, by = center_of(request), who_is(request).name
    lane = next((lane for lane in center.lanes if lane.destination.name == body.destination), None)
    if not lane:
        raise HTTPException(422, f'destination: "{body.destination}" is not set up in alarmd.toml.')
    now = center.clock()
    row = message(
        body.destination, None, lane.destination.test_body(_recipient(center, lane, body.to), now), now
    )

    def change(connection: Connection) -> Outgoing:
        insert(connection, tables.outbox, [row])
        journal.record(
            connection, [Entry(now, "message_test", f"Test message sent to {body.destination}.", by)]
        )
        return _view(center, connection.execute(select(tables.outbox).where(_o.key == row["key"])).one())

    _resume_mail(center)
    made = await write(request, change)
    lane.resume()
    return reply(made, 201)


@pages.get("/messages")
async def message_page(
    request: Request, destination: Term = "", undelivered: bool = False, cursor: Cursor = None
) -> Response:
    center, page = center_of(request), await _page(request, destination, undelivered, PAGE, cursor)
    return render(
        request,
        "messages.html",
        page=page,
        older=older_link(request, page.next),
        form={"destination": destination, "undelivered": undelivered},
        destinations=[lane.destination.name for lane in center.lanes],
        contacts=sorted(center.part(ContactList).by_id.values(), key=lambda contact: contact.name),
        carrier=_CARRIER,
    )
