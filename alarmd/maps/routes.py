"""The API for maps and pins."""

import asyncio
from typing import Annotated

from fastapi import Query, Request, Response
from msgspec import Struct
from pydantic import Field
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from alarmd.helpers.errors import Mistake
from alarmd.maps import records
from alarmd.maps.pictures import SIZE_LIMIT, TOO_LARGE, Picture, read_picture
from alarmd.maps.records import MAPS, Map, Pinned
from alarmd.rules.intake import place_of
from alarmd.rules.orders import Body, Name
from alarmd.signals import new_id
from alarmd.store import files
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import Page, Term, read, reply, returns, write

viewers, supervisors = guarded("viewer", "/api/v1"), guarded("supervisor", "/api/v1")
routers = (viewers, supervisors)

_FILE = {"requestBody": {"content": {"application/octet-stream": {"schema": {"type": "string"}}}}}
# `_uploaded` stops at the real limit, with a refusal that says what to do.
_ANY_SIZE = 2**40
Share = Annotated[
    float, Field(ge=0, le=1, description="From the top left, as a share of the picture's size.")
]


class MapName(Body):
    name: Name


class OneDevice(Body):
    device: Name


class PinAt(OneDevice):
    x: Share
    y: Share


class PinView(Struct):
    device: str
    name: str
    location: str
    x: float
    y: float
    # Why it is kept off the alarm card until it is placed again. Empty if all is well.
    doubt: str


class MapView(Struct):
    id: str
    name: str
    width: int
    height: int
    pins: list[PinView]


def _view(shown: Map, pinned: list[Pinned]) -> MapView:
    pins = [
        PinView(p.device.id, p.device.name, place_of(p.device).location, p.pin.x, p.pin.y, p.doubt)
        for p in pinned
    ]
    return MapView(shown.id, shown.name, shown.width, shown.height, pins)


def existing(id: str, connection: Connection) -> Map:
    if found := MAPS.all(connection).get(id):
        return found
    raise HTTPException(404, "There is no such map.")


async def maps_with_pins(request: Request) -> list[tuple[Map, list[Pinned]]]:
    return await read(request, lambda c: records.with_pins(c, center_of(request).bus.inventory))


async def one_map(request: Request, id: str) -> tuple[Map, list[Pinned]]:
    for found in await maps_with_pins(request):
        if found[0].id == id:
            return found
    raise HTTPException(404, "There is no such map.")


async def _shown(request: Request, id: str, status: int = 200) -> Response:
    return reply(_view(*await one_map(request, id)), status)


def _free(connection: Connection, name: str, id: str) -> str:
    if any(m.name.casefold() == name.casefold() and m.id != id for m in MAPS.all(connection).values()):
        raise HTTPException(409, f'There is already a map called "{name}".')
    return name


async def _uploaded(request: Request) -> tuple[Picture, bytes]:
    content = bytearray()
    async for piece in request.stream():
        content += piece
        if len(content) > SIZE_LIMIT:
            raise HTTPException(413, TOO_LARGE)
    try:
        return await asyncio.to_thread(read_picture, whole := bytes(content)), whole
    except Mistake as error:
        raise HTTPException(422, str(error)) from None


@viewers.get("/maps", **returns(Page[MapView]))
async def list_maps(request: Request, device: Term | None = None) -> Response:
    views = [_view(*found) for found in await maps_with_pins(request)]
    views = [view for view in views if not device or any(pin.device == device for pin in view.pins)]
    return reply(Page(views, len(views)))


@viewers.get("/maps/{id}", **returns(MapView))
async def get_map(request: Request, id: Term) -> Response:
    return await _shown(request, id)


@viewers.get("/maps/{id}/picture", response_class=Response)
async def get_picture(request: Request, id: Term) -> Response:
    try:
        found, content = await read(request, lambda c: (m := existing(id, c), files.content_of(c, m.digest)))
    except Mistake:
        raise HTTPException(404, "This map's picture is missing or damaged. Replace it.") from None
    # Opened by itself, an SVG would be a page of this site. So it is saved instead, and can run nothing.
    headers = {"content-security-policy": "default-src 'none'; sandbox", "content-disposition": "attachment"}
    return Response(content, media_type=found.type, headers=headers)


@supervisors.post("/maps", max_body_size=_ANY_SIZE, openapi_extra=_FILE, **returns(MapView, 201))
async def add_map(request: Request, name: Annotated[Name, Query()]) -> Response:
    """The body is the picture: PNG, JPEG, WebP or SVG, up to 10 MB."""
    id, (picture, content) = new_id(), await _uploaded(request)
    at, by = center_of(request).clock(), who_is(request).name
    await write(request, lambda c: records.save_picture(c, id, _free(c, name, id), picture, content, at, by))
    return await _shown(request, id, 201)


@supervisors.post("/maps/{id}/picture", max_body_size=_ANY_SIZE, openapi_extra=_FILE, **returns(MapView))
async def replace_picture(request: Request, id: Term) -> Response:
    """The pins stay where they are. If the picture has another shape, each must be placed again."""
    picture, content = await _uploaded(request)
    at, by = center_of(request).clock(), who_is(request).name
    await write(
        request, lambda c: records.save_picture(c, id, existing(id, c).name, picture, content, at, by)
    )
    return await _shown(request, id)


@supervisors.post("/maps/{id}/edit", **returns(MapView))
async def rename_map(request: Request, id: Term, body: MapName) -> Response:
    at, by = center_of(request).clock(), who_is(request).name
    await write(request, lambda c: records.rename(c, existing(id, c), _free(c, body.name, id), at, by))
    return await _shown(request, id)


@supervisors.post("/maps/{id}/remove", **returns(dict[str, str]))
async def remove_map(request: Request, id: Term) -> Response:
    """Deletes the picture and its pins."""
    at, by = center_of(request).clock(), who_is(request).name
    await write(request, lambda c: records.remove(c, existing(id, c), at, by))
    return reply({})


@supervisors.post("/maps/{id}/pins", **returns(MapView))
async def place_pin(request: Request, id: Term, body: PinAt) -> Response:
    """Places or moves a device's pin. A device has one on each map at most."""
    center, by = center_of(request), who_is(request).name
    if not (device := center.bus.inventory.by_id.get(body.device)):
        raise HTTPException(404, f'There is no device with the id "{body.device}".')
    await write(
        request, lambda c: records.pin(c, existing(id, c), device, body.x, body.y, center.clock(), by)
    )
    return await _shown(request, id)


@supervisors.post("/maps/{id}/pins/remove", **returns(MapView))
async def remove_pin(request: Request, id: Term, body: OneDevice) -> Response:
    at, by = center_of(request).clock(), who_is(request).name
    if not await write(request, lambda c: records.unpin(c, existing(id, c), body.device, at, by)):
        raise HTTPException(404, f"{body.device} has no pin on this map.")
    return await _shown(request, id)
