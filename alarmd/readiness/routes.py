"""Readiness, the shift's picture and the handover, in the API."""

from fastapi import Request, Response
from msgspec import Struct

from alarmd.readiness import handover
from alarmd.readiness.asking import ask
from alarmd.readiness.handover import Handover, NewHandover
from alarmd.readiness.shift import Shift, ShiftSources, shift_summary
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import durable, read_if_up, reply, returns, write

viewers = guarded("viewer", "/api/v1")
operators = guarded("operator", "/api/v1")
routers = (viewers, operators)


class ReadinessCounts(Struct):
    counts: dict[str, int]
    kinds: dict[str, dict[str, int]]


@viewers.get("/readiness", **returns(ReadinessCounts))
async def readiness(request: Request) -> Response:
    """How many devices are in each state, in all and by kind. Retired ones are left out."""
    return reply(await ask(request, lambda tally: ReadinessCounts(tally.counts(), tally.counts_by_kind())))


@viewers.get("/shift", **returns(Shift))
async def shift(request: Request) -> Response:
    """What the idle desk shows."""
    center = center_of(request)
    sources = center.part(ShiftSources)
    found = await ask(request, lambda tally: shift_summary(tally, sources))
    if center.board.storage == "ok":
        for stored in await read_if_up(
            request, lambda c: [(sources.tonight(), handover.recent(c, center.clock()))]
        ):
            found.tonight, found.handovers = stored
    return reply(found)


@operators.post("/handovers", **returns(Handover, 201))
async def hand_over(request: Request, body: NewHandover) -> Response:
    """Journals a handover, with the calls and shelved alarms that are open. An unheard sound is a trouble."""
    center, by = center_of(request), who_is(request).name
    if body.sound == "not_heard":
        await durable(center.bus.submit(handover.not_heard(by)))
    alarms = sorted(center.board.open_alarms(), key=lambda alarm: alarm.raised_at)
    return reply(await write(request, lambda c: handover.record(c, body, alarms, by, center.clock())), 201)
