"""The roster of units."""

from typing import Annotated

from fastapi import Request, Response
from pydantic import Field
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from alarmd.desk import unit_roster
from alarmd.desk.unit_roster import ROSTER, Rostered
from alarmd.rules.orders import Body, CallSign
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.render import render
from alarmd.web.replies import Page, read, reply, returns, write

viewers, supervisors = guarded("viewer", "/api/v1"), guarded("supervisor", "/api/v1")
pages = guarded("supervisor", documented=False)
routers = (viewers, supervisors, pages)


class CallSigns(Body):
    units: Annotated[list[CallSign], Field(min_length=1, max_length=200)]


def _roster(connection: Connection) -> Page[Rostered]:
    units = ROSTER.all(connection)
    return Page([units[unit] for unit in sorted(units)], len(units))


@viewers.get("/roster", **returns(Page[Rostered]))
async def list_roster(request: Request) -> Response:
    """The units that the desk lists whether or not they have been dispatched."""
    return reply(await read(request, _roster))


@supervisors.post("/roster", **returns(Page[Rostered]))
async def add_to_roster(request: Request, body: CallSigns) -> Response:
    def add(connection: Connection) -> Page[Rostered]:
        unit_roster.add(connection, body.units, center_of(request).clock(), who_is(request).name)
        return _roster(connection)

    return reply(await write(request, add))


@supervisors.post("/roster/remove", **returns(Page[Rostered]))
async def remove_from_roster(request: Request, body: CallSigns) -> Response:
    """Also takes a call sign that is listed only because it was dispatched lately."""

    def remove(connection: Connection) -> Page[Rostered]:
        for unit in dict.fromkeys(body.units):
            if not unit_roster.remove(connection, unit, center_of(request).clock(), who_is(request).name):
                raise HTTPException(404, f"Unit {unit} is not listed.")
        return _roster(connection)

    return reply(await write(request, remove))


@pages.get("/setup/units")
async def units_page(request: Request) -> Response:
    now = center_of(request).clock()
    units, listed = await read(request, lambda c: (set(ROSTER.all(c)), unit_roster.listed(c, now)))
    others = sorted(listed - units)
    return render(request, "units.html", units=sorted(units), others=others, days=unit_roster.LISTED_FOR.days)
