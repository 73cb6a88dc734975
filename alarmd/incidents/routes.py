"""Listing incidents, and an operator's actions on them."""

from collections import defaultdict
from datetime import datetime
from functools import partial

from fastapi import Request, Response
from msgspec import Struct
from msgspec.structs import replace
from starlette.exceptions import HTTPException

from alarmd.alarms import Alarm
from alarmd.bus.incidents import ADD
from alarmd.desk.alarm_routes import endpoint
from alarmd.incidents import records
from alarmd.rules import incidents, orders
from alarmd.rules.incident_actions import ACTIONS, PREFIX, OneAlarm
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import (
    Cursor,
    Limit,
    Page,
    Term,
    accepted,
    durable,
    first_page,
    read,
    read_cursor,
    read_if_up,
    reply,
    returns,
)

viewers, operators = guarded("viewer", "/api/v1"), guarded("operator", "/api/v1")
routers = (viewers, operators)


class IncidentView(Struct):
    id: str
    location: str
    # In the order pressed. While it is open, one that has been cleared by itself is left out.
    alarms: list[str]
    # "unacknowledged" while any alarm is, "acknowledged" or "cleared".
    state: str
    # Of its first alarm.
    cad_number: str | None
    priority: int
    raised_at: datetime
    last_at: datetime
    floors: list[str]
    first: str
    latest: str
    callbacks_held: bool
    # The places that nobody has ticked off as checked.
    unchecked: list[str]
    # Each alarm's `revision`.
    revisions: dict[str, int]


def incident_view(id: str, members: list[Alarm]) -> IncidentView:
    """Just after an incident's last alarms are taken out, none of `members` is in it any more."""
    members, states = incidents.in_order(members), {alarm.state for alarm in members}
    parts, latest = [alarm.incident for alarm in members if alarm.incident], incidents.latest(members)
    return IncidentView(
        id=id,
        location=incidents.buildings(members),
        alarms=[alarm.id for alarm in members if alarm.incident],
        state=next(
            (state for state in ("unacknowledged", "acknowledged") if state in states and parts), "cleared"
        ),
        cad_number=parts[0].number if parts else None,
        priority=min(alarm.priority for alarm in members),
        raised_at=members[0].raised_at,
        last_at=latest.last_at,
        floors=sorted({alarm.place.floor for alarm in members} - {""}, key=lambda floor: floor.zfill(4)),
        first=members[0].place.location,
        latest=latest.place.location,
        callbacks_held=any(part.callbacks_held for part in parts),
        unchecked=[a.place.location for a in members if a.incident and not a.incident.checked_at],
        revisions={alarm.id: alarm.revision for alarm in members},
    )


async def members_of(request: Request, id: str) -> list[Alarm]:
    """In the order pressed. An open incident needs no database."""
    found = center_of(request).board.members(id) or await read(request, partial(records.stored_members, id))
    if not found:
        raise HTTPException(404, "There is no such incident.")
    return incidents.in_order(found)


@viewers.get("/incidents", **returns(Page[IncidentView]))
async def list_incidents(
    request: Request, device: Term | None = None, limit: Limit = 100, cursor: Cursor = None
) -> Response:
    """The open ones, oldest first."""
    by_id, after = defaultdict(list), read_cursor(cursor, str) or ""
    for alarm in center_of(request).board.open_alarms():
        if alarm.incident:
            by_id[alarm.incident.id].append(alarm)
    matching = sorted(
        id for id, members in by_id.items() if not device or device in (a.device for a in members)
    )
    ids, more = first_page([id for id in matching if id > after], limit, str)
    return reply(Page([incident_view(id, by_id[id]) for id in ids], len(matching), more))


@viewers.get("/incidents/{id}", **returns(IncidentView))
async def get_incident(request: Request, id: Term) -> Response:
    return reply(incident_view(id, await members_of(request, id)))


class Timeline(Struct):
    timeline: list[records.Line]


@viewers.get("/incidents/{id}/timeline", **returns(Timeline))
async def get_timeline(request: Request, id: Term) -> Response:
    """What was done for several alarms at once is one entry. Empty while the database is down."""
    return reply(
        Timeline(await read_if_up(request, partial(records.timeline, await members_of(request, id))))
    )


async def _order(request: Request, alarm: str, action: str, body: orders.Body) -> Alarm:
    fields = body.model_dump(exclude_defaults=True)
    return accepted(await durable(center_of(request).bus.act(alarm, action, fields, who_is(request).name)))


async def _act(request: Request, id: str, action: str, body: orders.Body) -> Response:
    board, before = center_of(request).board, await members_of(request, id)
    # The order names an alarm, since alarms may be grouped differently once a spool has been stored.
    named = await _order(request, before[0].id, PREFIX + action, body)
    if now := board.members(id):
        return reply(incident_view(id, now))
    if named.is_open:
        return reply(incident_view(id, [board.get(alarm.id) or named for alarm in before]))
    ended = [replace(alarm, state="cleared") for alarm in before]
    return reply(incident_view(id, ended))


@operators.post("/incidents/{id}/add", **returns(IncidentView))
async def add_alarm(request: Request, id: Term, body: OneAlarm) -> Response:
    """Adds an alarm from elsewhere, with the rest of any incident that it is in."""
    return await _act(request, id, ADD.removeprefix(PREFIX), body)


@operators.post("/alarms/{id}/add", **returns(IncidentView))
async def add_to_alarm(request: Request, id: Term, body: OneAlarm) -> Response:
    """Makes one incident of this alarm and another."""
    incident = (await _order(request, id, ADD, body)).incident_id
    return reply(incident_view(incident, await members_of(request, incident)))


for _name, _action in ACTIONS.items():
    operators.add_api_route(
        f"/incidents/{{id}}/{_name}",
        endpoint(_act, _name, _action.body),
        methods=["POST"],
        name=f"incident_{_name.replace('-', '_')}",
        description=_action.rule.__doc__,
        **returns(IncidentView),
    )
