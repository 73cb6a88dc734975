"""The contact list: its API and its page."""

import asyncio
from typing import Annotated, Any

from fastapi import Request, Response
from msgspec.structs import asdict, replace
from pydantic import BeforeValidator, Field
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from alarmd.escalation import contacts
from alarmd.escalation.contacts import Contact, ContactList, whole_number
from alarmd.escalation.escalator import Escalator
from alarmd.escalation.paging import LANES
from alarmd.escalation.settings import escalation_of
from alarmd.rules import orders
from alarmd.rules.change import Entry
from alarmd.sections import one_mailbox
from alarmd.signals import new_id
from alarmd.store import journal
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.render import render
from alarmd.web.replies import Page, Term, reply, returns, write

viewers = guarded("viewer", "/api/v1/contacts")
supervisors = guarded("supervisor", "/api/v1/contacts")
pages = guarded("viewer", documented=False)
routers = (viewers, supervisors, pages)

Short = Annotated[orders.Text, Field(max_length=200)]


def _groups(value: Any) -> Any:
    return (
        [name for name in value.replace(";", ",").split(",") if name.strip()]
        if isinstance(value, str)
        else value
    )


class ContactFields(orders.Body):
    name: orders.Name
    title: Short = ""
    groups: Annotated[list[orders.Name], Field(max_length=20), BeforeValidator(_groups)] = []
    work: Short = ""
    mobile: Short = ""
    home: Annotated[Short | None, Field(description="Left out, it stays as it is.")] = None
    email: Short = ""
    notes: orders.Text = ""


def _sees_home(request: Request) -> bool:
    return who_is(request).may(escalation_of(center_of(request).settings).home_numbers_role)


def _listed(request: Request) -> list[Contact]:
    found = sorted(
        center_of(request).part(ContactList).by_id.values(), key=lambda contact: contact.name.casefold()
    )
    return found if _sees_home(request) else [replace(contact, home="") for contact in found]


@viewers.get("", **returns(Page[Contact]))
async def list_contacts(request: Request) -> Response:
    """`home` is empty for a role that may not see it."""
    return reply(Page(found := _listed(request), len(found)))


@supervisors.post("", **returns(Contact, 201))
async def add_contact(request: Request, body: ContactFields) -> Response:
    return reply(await _save(request, None, body), 201)


@supervisors.post("/{id}", **returns(Contact))
async def change_contact(request: Request, id: Term, body: ContactFields) -> Response:
    return reply(await _save(request, id, body))


def _existing(connection: Connection, id: str) -> Contact:
    if contact := contacts.stored.all(connection).get(id):
        return contact
    raise HTTPException(404, "There is no such contact.")


async def _save(request: Request, id: str | None, body: ContactFields) -> Contact:
    center, by = center_of(request), who_is(request).name
    for name, number in (("mobile", body.mobile), ("home", body.home)):
        if number and not whole_number(number, escalation_of(center.settings).region):
            raise HTTPException(
                422, f"{name}: Give the whole number with its area code, such as 202 555 0100."
            )
    try:
        email = body.email and one_mailbox(body.email)
    except ValueError as error:
        raise HTTPException(422, f"email: {error}.") from None

    def change(connection: Connection) -> Contact:
        before = _existing(connection, id) if id else Contact(id=new_id(), name="")
        # Whoever cannot see a home number can give one, and cannot wipe one.
        home = before.home if body.home is None or not (body.home or _sees_home(request)) else body.home
        groups = tuple(dict.fromkeys(group.casefold() for group in body.groups))
        after = replace(before, **body.model_dump() | {"home": home, "groups": groups, "email": email})
        contacts.stored.save(connection, after.id, after)
        # The journal is kept for good and read by many, so it names what changed and not the numbers.
        changed = ", ".join(name for name, value in asdict(after).items() if value != getattr(before, name))
        what = f"changed: {changed}" if id else "added"
        text = f"Contact {after.name} {what}. Groups: {', '.join(groups) or 'none'}."
        if changed:
            journal.record(connection, [Entry(center.clock(), "contact_changed", text, by)])
        return after

    saved = await write(request, change)
    await asyncio.to_thread(center.part(ContactList).refresh)
    return saved if _sees_home(request) else replace(saved, home="")


@supervisors.post("/{id}/remove", **returns(dict[str, str]))
async def remove_contact(request: Request, id: Term) -> Response:
    center, by = center_of(request), who_is(request).name

    def change(connection: Connection) -> None:
        text = f"Contact {_existing(connection, id).name} removed."
        contacts.stored.remove(connection, id)
        journal.record(connection, [Entry(center.clock(), "contact_removed", text, by)])

    await write(request, change)
    await asyncio.to_thread(center.part(ContactList).refresh)
    return reply({})


@pages.get("/contacts")
async def contact_page(request: Request, edit: Term = "") -> Response:
    center, listed = center_of(request), _listed(request)
    return render(
        request,
        "contacts.html",
        contacts=listed,
        editing=next((contact for contact in listed if contact.id == edit), None),
        sees_home=_sees_home(request),
        ladders=escalation_of(center.settings).in_force,
        rungs=center.part(Escalator).rungs,
        can_send=any(lane.destination.name in LANES.values() for lane in center.lanes),
    )
