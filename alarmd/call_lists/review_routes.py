"""Every call list with its age, and confirming that one is still right."""

import asyncio

from fastapi import Request, Response
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from alarmd.call_lists.entries import Directory
from alarmd.call_lists.lists import Confirmation, Review, confirmations, review
from alarmd.call_lists.settings import call_lists_of
from alarmd.escalation.contacts import ContactList
from alarmd.rules.change import Entry
from alarmd.rules.intake import place_of
from alarmd.store import journal
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.render import render
from alarmd.web.replies import Term, read, reply, returns, write

viewers, supervisors = guarded("viewer", "/api/v1"), guarded("supervisor", "/api/v1")
pages = guarded("viewer", documented=False)
routers = (viewers, supervisors, pages)

EMPTY_SHOWN = 200


async def _review(request: Request) -> Review:
    center, confirmed = center_of(request), await read(request, confirmations.all)
    inventory, directory = center.bus.inventory, Directory(center.part(ContactList).by_id.values())
    days = call_lists_of(center.settings).confirm_days
    return await asyncio.to_thread(review, inventory, inventory, directory, confirmed, center.clock(), days)


@viewers.get("/call-lists", **returns(Review))
async def list_call_lists(request: Request) -> Response:
    return reply(await _review(request))


@supervisors.post("/call-lists/{id}/confirm", **returns(Confirmation))
async def confirm_call_list(request: Request, id: Term) -> Response:
    """Records that the list's department says that it is still right."""
    found = next((each for each in (await _review(request)).lists if each.id == id), None)
    if not found:
        raise HTTPException(404, "There is no such call list. It may have changed: reload the page.")
    done = Confirmation(center_of(request).clock(), who_is(request).name)
    text = (
        f"Call list confirmed for {', '.join(found.covers[:10])}{' and others' * (len(found.covers) > 10)}."
    )

    def save(connection: Connection) -> None:
        confirmations.save(connection, id, done)
        journal.record(connection, [Entry(done.at, "contacts_confirmed", text, done.by)])

    await write(request, save)
    return reply(done)


@pages.get("/call-lists")
async def call_list_page(request: Request) -> Response:
    found, center = await _review(request), center_of(request)
    devices = filter(None, map(center.bus.inventory.by_id.get, found.empty[:EMPTY_SHOWN]))
    return render(
        request,
        "call_lists.html",
        review=found,
        empty={device.id: place_of(device).location for device in devices},
        days=call_lists_of(center.settings).confirm_days,
    )
