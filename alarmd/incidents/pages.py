"""An incident's presses on the floor plans, and its printable review."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple

from fastapi import Request, Response
from fastapi.responses import HTMLResponse
from sqlalchemy import Connection

from alarmd.alarms import Alarm
from alarmd.devices import Inventory
from alarmd.incidents import records
from alarmd.incidents.routes import incident_view, members_of
from alarmd.maps import views
from alarmd.maps.records import Map, Pin
from alarmd.rules import incidents
from alarmd.store import journal
from alarmd.web.access import center_of, guarded
from alarmd.web.render import render, templates
from alarmd.web.replies import Term, read, read_if_up

viewers = guarded("viewer", documented=False)
routers = (viewers,)

_PLANS_ON_THE_CARD = 2


class Mark(NamedTuple):
    # In the order pressed.
    number: int
    pin: Pin
    latest: bool


def plans(
    members: Sequence[Alarm], inventory: Inventory, connection: Connection
) -> list[tuple[Map, list[Mark]]]:
    """Each press on its most detailed map. The map with the latest press comes first."""
    marks, latest = defaultdict(list), incidents.latest(members)
    for number, alarm in enumerate(members, 1):
        for found, pins in views.pinned(views.devices_of(alarm, inventory), connection)[:1]:
            marks[found].append(Mark(number, pins[0], alarm is latest))
    return sorted(
        marks.items(), key=lambda each: max((mark.latest, mark.number) for mark in each[1]), reverse=True
    )


def ranges(numbers: list[int]) -> str:
    """As in "1-4, 7"."""
    runs = ([n for _, n in run] for _, run in groupby(enumerate(sorted(set(numbers))), lambda p: p[1] - p[0]))
    return ", ".join(f"{run[0]}\N{EN DASH}{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


@viewers.get("/incidents/{id}/map")
async def card_map(request: Request, id: Term) -> Response:
    """A piece of a page, empty if there is nothing to show."""
    members, inventory = await members_of(request, id), center_of(request).bus.inventory
    found = await read_if_up(request, partial(plans, members, inventory))
    return HTMLResponse(templates.get_template("incident_map.html").render(plans=found[:_PLANS_ON_THE_CARD]))


@viewers.get("/incidents/{id}")
async def review(request: Request, id: Term) -> Response:
    inventory, known = center_of(request).bus.inventory, await members_of(request, id)
    stored = await read(request, partial(records.stored_members, id))
    members = incidents.in_order({alarm.id: alarm for alarm in (*stored, *known)}.values())
    timeline, drawn, head = await read(
        request, lambda c: (records.timeline(members, c), plans(members, inventory, c), journal.read_head(c))
    )
    incident = incident_view(id, members)
    values = {"members": members, "timeline": timeline, "plans": drawn, "head": head, "ranges": ranges}
    return render(request, "incident_review.html", 200, incident=incident, **values)
