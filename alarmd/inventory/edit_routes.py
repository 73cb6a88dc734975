"""Adding, changing and enrolling one device. Each goes through the checks of an import."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Request, Response
from msgspec import Struct
from pydantic import AfterValidator, Field, create_model
from sqlalchemy.exc import DBAPIError
from starlette.exceptions import HTTPException

from alarmd.devices import Device, Inventory
from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import spaced
from alarmd.inventory import unlisted
from alarmd.inventory.columns import COLUMNS, is_exact
from alarmd.inventory.csv_file import as_text
from alarmd.inventory.importer import Importer, carry_out
from alarmd.inventory.lines import numbering_of
from alarmd.inventory.reading import Record, plain
from alarmd.inventory.values import FLAGS, NUMBERS
from alarmd.rules import enrolment
from alarmd.rules.orders import Body, Name, Text
from alarmd.store.device_batches import Conflict
from alarmd.store.devices import brought_up_to_date
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import Term, durable, read, reply, returns

admins = guarded("admin", "/api/v1")
supervisors = guarded("supervisor", "/api/v1")
routers = (admins, supervisors)

Cells = dict[str, str]


def _not_a_column(name: str) -> str:
    if is_exact(name):
        raise ValueError("this is one of the inventory's own columns")
    return name


_TYPES: dict[str, Any] = dict.fromkeys(COLUMNS, Text | None)
_TYPES |= dict.fromkeys(NUMBERS, Text | float | None) | dict.fromkeys(FLAGS, bool | None)
_FIELDS: dict[str, Any] = {column: (shape, None) for column, shape in _TYPES.items()}
_Details = Annotated[dict[Annotated[Name, AfterValidator(_not_a_column)], Text], Field(max_length=100)]
DeviceFields = create_model("DeviceFields", __base__=Body, details=(_Details, {}), **_FIELDS)


class Enrolment(Body):
    signal: Name = Field(description="The id of the unknown device's signal, or of its alarm.")
    device: Text = Field("", description="A listed device that it belongs to. Else a new one is added.")
    kind: Text = ""
    name: Text = ""
    campus: Text = ""
    building: Text = ""
    floor: Text = ""
    room: Text = ""
    person: Text = ""
    extension: Text = ""


class Saved(Struct):
    id: str
    warnings: list[str]


def _cells(body: Any) -> Cells:
    given = body.model_dump(exclude_unset=True)
    details: Cells = given.pop("details", {})
    return details | {column: as_text(value) for column, value in given.items()}


async def _save(request: Request, row: Callable[[Inventory], Cells], *, new: bool) -> Saved:
    center, by = center_of(request), who_is(request).name
    if center.board.storage != "ok":
        raise HTTPException(503, "The database is not answering, so that was not saved.")

    def save() -> Saved:
        with center.store.read() as connection:
            inventory = brought_up_to_date(connection, center.bus.inventory)
        cells = {plain(column): plain(text) for column, text in row(inventory).items()}
        if new and cells.get("id") in inventory.by_id:
            raise HTTPException(409, f'There is already a device with the id "{cells["id"]}".')
        site = center.site
        importer = Importer(
            inventory, site.profiles(), site.registry.kinds, None, numbering_of(site.settings)
        )
        plan = importer.plan([Record(0, cells)], "")
        if new and not plan.added:
            raise HTTPException(
                409, "A device with this source, or this very name and place, is already listed."
            )
        carry_out(center.store, plan, center.clock(), by)
        return Saved(plan.added[0].id if new else cells["id"], plan.warnings)

    try:
        saved = await asyncio.to_thread(save)
    except Mistake as error:
        raise HTTPException(409 if isinstance(error, Conflict) else 422, str(error)) from None
    except DBAPIError:
        raise HTTPException(503, "The database is not answering, so that was not saved.") from None
    await noticed(request)
    return saved


async def noticed(request: Request) -> None:
    """Waits for the bus to look at the inventory, so that the next page shows the change."""
    await asyncio.wait([asyncio.wrap_future(center_of(request).bus.flush())], timeout=2)


def _listed(inventory: Inventory, id: str) -> Device:
    if id not in inventory.by_id:
        raise HTTPException(404, f'There is no device with the id "{id}".')
    return inventory.by_id[id]


@admins.post("/devices", **returns(Saved, 201))
async def add_device(request: Request, body: DeviceFields) -> Response:
    """Takes the inventory's columns. With no `id`, one is made."""
    cells = _cells(body)
    if not cells.get("kind"):
        raise HTTPException(422, "kind: Field required.")
    return reply(await _save(request, lambda _: cells, new=True), 201)


@admins.post("/devices/{id:path}/edit", **returns(Saved))
async def change_device(request: Request, id: Term, body: DeviceFields) -> Response:
    """Edits, moves or retires a device. Columns that are left out stay; an empty one is cleared."""
    cells = _cells(body)
    if cells.get("id", id) != id:
        raise HTTPException(
            422, "id: the records depend on it, so it cannot change. Retire this and add another."
        )
    return reply(await _save(request, lambda inventory: cells | {"id": _listed(inventory, id).id}, new=False))


async def find_heard(request: Request, signal: str) -> unlisted.Heard:
    heard = await read(request, lambda connection: unlisted.by_signal(connection, signal))
    if not heard:
        raise HTTPException(404, "There is no such signal, or it does not say which device sent it.")
    return heard


@supervisors.post("/enrolments", **returns(Saved, 201))
async def enrol(request: Request, body: Enrolment) -> Response:
    """Lists the unknown device that sent a signal. Its open alarms take the place given."""
    center, heard = center_of(request), await find_heard(request, body.signal)

    def row(inventory: Inventory) -> Cells:
        if owner := unlisted.owner(heard, inventory, numbering_of(center.settings)):
            raise HTTPException(409, f"This is already listed, as {owner}.")
        if body.device:
            device = _listed(inventory, body.device)
            if heard.column == "id":
                raise HTTPException(422, f'It calls itself "{heard.value}", so it must be listed by that id.')
            if heard.column == "extension" and device.kind not in center.site.registry.phone_kinds:
                raise HTTPException(422, f"{device.id} is not an emergency phone.")
            return {"id": device.id, heard.column: spaced(getattr(device, heard.column), heard.value, by="|")}
        if not (body.name or body.building or body.room):
            raise HTTPException(
                422, "Give it a name, a building or a room, so that its alarm says where to go."
            )
        cells = body.model_dump(exclude={"signal", "device"}) | {heard.column: heard.value}
        return cells | {"kind": body.kind or ("codeblue" if heard.column == "extension" else "panic")}

    saved = await _save(request, row, new=not body.device)
    for alarm in center.board.open_alarms():
        # A trouble's subject may go on to name the part that has failed, and a panel's to name a keypad.
        has_parts = alarm.category == "trouble" or heard.address.startswith("zone:")
        part = alarm.subject.removeprefix(f"{heard.address}#") if has_parts else alarm.subject
        if alarm.subject == heard.address or part != alarm.subject:
            fields = {"device": saved.id, "part": "" if part == alarm.subject else part}
            await durable(center.bus.act(alarm.id, enrolment.ACTION, fields, who_is(request).name))
    return reply(saved, 201)
