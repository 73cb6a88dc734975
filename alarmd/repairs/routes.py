"""Repair records, and taking a device out of service."""

from datetime import timedelta
from functools import partial
from typing import Literal

from fastapi import Request, Response
from msgspec.structs import replace
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import spaced
from alarmd.repairs import records
from alarmd.repairs.keeper import closure_entry
from alarmd.repairs.records import Photo, Repair, RepairNote
from alarmd.rules import orders
from alarmd.rules.change import Entry
from alarmd.signals import ByHand, Shelf, Signal
from alarmd.store import files, journal
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import (
    Cursor,
    Limit,
    Page,
    Term,
    alarm_reply,
    newest_first,
    read,
    reply,
    returns,
    write,
)
from alarmd.web.views import AlarmView

viewers = guarded("viewer", "/api/v1")
operators = guarded("operator", "/api/v1")
routers = (viewers, operators)


@viewers.get("/repairs", **returns(Page[Repair]))
async def list_repairs(
    request: Request,
    state: Literal["open", "all"] = "open",
    device: Term | None = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Response:
    return reply(await repair_page(request, state == "open", device, limit, cursor))


async def repair_page(
    request: Request, only_open: bool, device: str | None, limit: int, cursor: str | None
) -> Page[Repair]:
    return await newest_first(request, partial(records.page, only_open, device), "opened_at", limit, cursor)


def fault_remains(request: Request, repair: Repair) -> bool:
    alarm = center_of(request).board.get(repair.alarm)
    return bool(alarm and not alarm.restored_at)


def existing(id: str, connection: Connection) -> Repair:
    if repair := records.by_id(connection, id):
        return repair
    raise HTTPException(404, "There is no such repair.")


@viewers.get("/repairs/{id}", **returns(Repair))
async def get_repair(request: Request, id: Term) -> Response:
    return reply(await read(request, partial(existing, id)))


class RepairUpdate(orders.Remarked):
    owner: orders.Name | None = None
    reference: orders.Text | None = None


@operators.post("/repairs/{id}", **returns(Repair))
async def update_repair(request: Request, id: Term, body: RepairUpdate) -> Response:
    """Sets the owner or the service desk's reference, or adds a note."""
    by, now = who_is(request).name, center_of(request).clock()

    def change(connection: Connection) -> Repair:
        repair = existing(id, connection)
        given = body.model_dump(include={"owner", "reference"}, exclude_none=True)
        fields = {name: value for name, value in given.items() if value != getattr(repair, name)}
        if text := spaced(
            *(f"{name.capitalize()}: {value or 'none'}." for name, value in fields.items()), body.note
        ):
            repair = repair.with_note(RepairNote(now, by, text), **fields)
            records.save(connection, [repair])
            journal.record(connection, [Entry(now, "repair_updated", f"Repair: {text}", by, repair.alarm)])
        return repair

    return reply(await write(request, change))


def photo_reply(connection: Connection, photos: tuple[Photo, ...], digest: str) -> Response:
    if not (photo := next((each for each in photos if each.digest == digest), None)):
        raise HTTPException(404, "There is no such photo.")
    try:
        return Response(files.content_of(connection, digest), media_type=photo.type)
    except Mistake:
        raise HTTPException(404, "This photo is missing or damaged.") from None


@viewers.get("/repairs/{id}/photos/{digest}", response_class=Response)
async def get_repair_photo(request: Request, id: Term, digest: Term) -> Response:
    return await read(request, lambda c: photo_reply(c, existing(id, c).photos, digest))


class Closure(orders.Body):
    note: orders.Words


@operators.post("/repairs/{id}/close", **returns(Repair))
async def close_repair(request: Request, id: Term, body: Closure) -> Response:
    """Closes a repair, saying what was done. 409 while its alarm shows that the fault remains."""
    center, by = center_of(request), who_is(request).name

    def change(connection: Connection) -> Repair:
        repair = existing(id, connection)
        if repair.closed_at:
            raise HTTPException(409, "This repair is already closed.")
        if fault_remains(request, repair):
            raise HTTPException(
                409, "Its alarm is still open. If the fault is mended, clear the alarm first."
            )
        repair = replace(repair, closed_at=center.clock(), closed_by=by, closure=body.note, due_at=None)
        records.save(connection, [repair])
        journal.record(connection, [closure_entry(repair)])
        return repair

    return reply(await write(request, change))


@operators.post("/devices/{id:path}/out-of-service", **returns(AlarmView))
async def take_out_of_service(request: Request, id: Term, body: orders.Shelve) -> Response:
    """Shelves a device's troubles for a time. Emergencies still sound. To end it, `unshelve` the reply."""
    center, by = center_of(request), who_is(request).name
    if id not in center.bus.inventory.by_id:
        raise HTTPException(404, "There is no such device.")
    shelf = Shelf(by, body.reason, center.clock() + timedelta(hours=body.hours), whole_device=True)
    signal = Signal(
        condition="out_of_service",
        feed="operator",
        address=f"device:{id}",
        standing=True,
        by_hand=ByHand(by, "", shelf=shelf),
    )
    return await alarm_reply(request, center.bus.submit(signal))
