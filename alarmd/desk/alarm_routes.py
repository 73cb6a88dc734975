"""Listing alarms, and an operator's actions on them."""

import asyncio
import re
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import Query, Request, Response
from msgspec.structs import asdict
from pydantic import Field
from starlette.exceptions import HTTPException

from alarmd.alarms import Alarm
from alarmd.desk.search import Search, search
from alarmd.devices import Device
from alarmd.helpers.hashing import matches, spoken
from alarmd.rules import orders
from alarmd.rules.actions import ACTIONS
from alarmd.store import alarms as stored
from alarmd.store import journal
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import (
    Cursor,
    Instant,
    Limit,
    Page,
    Term,
    alarm_reply,
    durable,
    newest_first,
    read,
    read_cursor,
    read_if_up,
    reply,
    returns,
    write_cursor,
)
from alarmd.web.views import AlarmView, alarm_view, queue_order

viewers = guarded("viewer", "/api/v1/alarms")
operators = guarded("operator", "/api/v1/alarms")
routers = (viewers, operators)

TIMELINE_LIMIT = 2000


class AlarmWithTimeline(AlarmView):
    timeline: list[journal.TimelineEntry] = []


@viewers.get("", **returns(Page[AlarmView]))
async def list_alarms(
    request: Request,
    state: Literal[
        "open", "all", "unacknowledged", "acknowledged", "returned", "shelved", "cleared"
    ] = "open",
    category: Literal["emergency", "trouble"] | None = None,
    device: Term | None = None,
    q: Annotated[Term, Query(description="Words to find in the place, number, people, units or notes.")] = "",
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Response:
    """Open alarms come in the queue's order. With `q`, or `state` all or cleared, the newest is first."""
    wanted = Search(q, state, category, device)
    if q or state in ("all", "cleared"):
        page = await search_page(request, wanted, limit, cursor)
    else:
        page = _queue_page(center_of(request).board.open_alarms(), wanted, limit, cursor)
    views = [alarm_view(alarm, center_of(request).policy) for alarm in page.items]
    return reply(Page(views, page.total, page.next))


def _queue_page(alarms: list[Alarm], wanted: Search, limit: int, cursor: str | None) -> Page[Alarm]:
    after = read_cursor(cursor, tuple[bool, int, Instant, str])
    matching = [
        alarm
        for alarm in alarms
        if wanted.state in ("open", alarm.state)
        and wanted.category in (None, alarm.category)
        and wanted.device in (None, alarm.device)
    ]
    rest = sorted((a for a in matching if not after or queue_order(a) > after), key=queue_order)
    more = write_cursor(queue_order(rest[limit - 1])) if len(rest) > limit else None
    return Page(rest[:limit], len(matching), more)


async def search_page(request: Request, wanted: Search, limit: int, cursor: str | None) -> Page[Alarm]:
    query = partial(search, wanted, index=request.app.state.search_index)
    return await newest_first(request, query, "raised_at", limit, cursor)


async def find_alarm(request: Request, alarm_id: str) -> Alarm:
    on_board = center_of(request).board.get(alarm_id)
    alarm = on_board or await read(request, lambda connection: stored.by_id(connection, alarm_id))
    if not alarm:
        raise HTTPException(404, "There is no such alarm.")
    return alarm


@viewers.get("/{id}", **returns(AlarmWithTimeline))
async def get_alarm(request: Request, id: Term) -> Response:
    """One alarm, with the latest 2,000 entries of its timeline."""
    view = alarm_view(await find_alarm(request, id), center_of(request).policy)
    timeline = await read_if_up(request, lambda connection: journal.timeline(connection, id, TIMELINE_LIMIT))
    return reply(AlarmWithTimeline(**asdict(view), timeline=timeline))


async def _act(request: Request, alarm_id: str, action: str, body: orders.Body) -> Response:
    fields = body.model_dump(exclude_defaults=True)
    return await alarm_reply(
        request, center_of(request).bus.act(alarm_id, action, fields, who_is(request).name)
    )


class Seen(orders.Body):
    alarms: Annotated[list[orders.Name], Field(max_length=2000)]


@operators.post("/acknowledge", **returns(dict[str, int]))
async def acknowledge_troubles(request: Request, body: Seen) -> Response:
    """Acknowledges the quiet maintenance alarms among these. A loud one must be read by itself."""
    center, by = center_of(request), who_is(request).name
    quiet = [
        a for a in map(center.board.get, set(body.alarms)) if a and a.category == "trouble" and not a.loud
    ]
    results = await asyncio.gather(*(durable(center.bus.act(a.id, "acknowledge", {}, by)) for a in quiet))
    return reply({"acknowledged": sum(isinstance(result, Alarm) for result in results)})


class CancelRequest(orders.Remarked):
    name: orders.Name
    code_word: orders.Text = ""


@operators.post("/{id}/cancel", **returns(AlarmView))
async def cancel(request: Request, id: Term, body: CancelRequest) -> Response:
    """Records that someone phoned to cancel, and checks their name and code word against the device's."""
    device = center_of(request).bus.inventory.by_id.get((await find_alarm(request, id)).device or "")
    verified = await asyncio.to_thread(_may_cancel, device, body)
    return await _act(request, id, "cancel", orders.Cancel(name=body.name, verified=verified, note=body.note))


def _may_cancel(device: Device | None, body: CancelRequest) -> bool:
    if not device or not device.code_word:
        return False
    names = {spoken(name) for name in (*re.split("[|;]", device.cancel_names), device.person)}
    return spoken(body.name) in names and matches(device.code_word, spoken(body.code_word))


Act = Callable[[Request, str, str, Any], Coroutine[Any, Any, Response]]


def endpoint(act: Act, action: str, shape: type[orders.Body]) -> Callable[..., Coroutine[Any, Any, Response]]:
    """A route's function that reads a body of this shape, and passes it to `act`."""

    async def needs_body(request: Request, id: Term, body: Any) -> Response:
        return await act(request, id, action, body)

    async def may_have_body(request: Request, id: Term, body: Any = None) -> Response:
        return await act(request, id, action, body or shape())

    # FastAPI reads the body's model from the annotation, and each action has its own.
    needs_body.__annotations__["body"], may_have_body.__annotations__["body"] = shape, shape | None
    return needs_body if any(field.is_required() for field in shape.model_fields.values()) else may_have_body


for _name, _action in ACTIONS.items():
    if _action.plain_route:
        operators.add_api_route(
            f"/{{id}}/{_name}",
            endpoint(_act, _name, _action.body),
            methods=["POST"],
            name=_name.replace("-", "_"),
            description=_action.rule.__doc__,
            **returns(AlarmView),
        )
