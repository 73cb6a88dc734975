"""The monthly test of a panic key, by the person at that desk, under the token for that one device.

It is an ordinary test on the bus: the desk sees it, and a press that is not confirmed becomes a real alarm.
A person could be forced to confirm, so it is offered only while a test is due, and confirms one press.
"""

from datetime import datetime, timedelta
from typing import Literal

from fastapi import Depends, Request, Response
from msgspec import Struct
from pydantic import AwareDatetime
from starlette.exceptions import HTTPException

from alarmd.alarms import Alarm, Cover
from alarmd.rules.orders import Body, Words
from alarmd.rules.test_mode import cover_of
from alarmd.web.access import center_of, guarded, own_device, who_is
from alarmd.web.replies import accepted, durable, read, reply, returns
from scheduler import records, routes
from scheduler.plans import settings_of
from scheduler.records import Test, columns
from scheduler.results import Result

keys = guarded("sender", "/api/v1/press/self-test")
# So that any other token is refused before its body is judged.
keys.dependencies.append(Depends(own_device))
routers = (keys,)

# Shorter than a tester's, since the button is within reach.
LONGEST = timedelta(minutes=2)
ROOM_WITHIN = timedelta(minutes=15)


class SelfTest(Struct, kw_only=True):
    # "tester": someone else is testing this device.
    stage: Literal["none", "due", "press", "confirm", "room", "tester"]
    checklist: tuple[str, ...] = ()
    presses: int = 0
    confirmed: bool = False
    pressed_at: datetime | None = None
    seconds_left: int = 0
    # So that the page can say that its press became real.
    alarm_open: bool = False


class Confirm(Body):
    pressed_at: AwareDatetime


class Outcome(Body):
    # The right room, or whatever else is wrong. With none, the test is passed.
    problem: Words | None = None


def _tester(request: Request) -> str:
    return f"Self-test by {who_is(request).name}"


def _running(request: Request) -> Alarm | None:
    device = own_device(request)
    return next((test for test in center_of(request).board.open_tests() if test.device == device), None)


def _own_running(request: Request) -> Alarm:
    if (running := _running(request)) and cover_of(running).tester == _tester(request):
        return running
    raise HTTPException(409, "The test is over. Any press that was not confirmed is a real alarm.")


async def _due(request: Request) -> Test | None:
    """A retest is left to a tester, since passing it would close a repair."""
    where, now = (columns.device == own_device(request), columns.status == "due"), center_of(request).clock()
    found = await read(request, lambda connection: records.find(connection, *where), seconds=3)
    due = [t for t in found if t.kind == "panic" and t.attempt == 1 and t.opens_at <= now < t.missed_after]
    return min(due, key=lambda test: test.missed_after, default=None)


def _awaits_room(request: Request, test: Test) -> bool:
    recent = test.proof is not None and center_of(request).clock() - test.proof.at < ROOM_WITHIN
    return recent and test.tester == _tester(request)


async def _state(request: Request) -> SelfTest:
    center, device = center_of(request), own_device(request)
    if running := _running(request):
        cover = cover_of(running)
        if cover.tester != _tester(request):
            return SelfTest(stage="tester", presses=len(cover.presses))
        if cover.confirm_by:
            return SelfTest(
                stage="confirm",
                presses=len(cover.presses),
                confirmed=cover.confirmed is not None,
                pressed_at=cover.presses[0].at,
                seconds_left=max(0, int((cover.confirm_by - center.clock()).total_seconds())),
            )
        if cover.waiting:
            return SelfTest(stage="press")
    if any(a.device == device and a.category == "emergency" for a in center.board.open_alarms()):
        return SelfTest(stage="none", alarm_open=True)
    if not (test := await _due(request) if center.board.storage == "ok" else None):
        return SelfTest(stage="none")
    return SelfTest(stage="room" if _awaits_room(request, test) else "due", checklist=test.checklist)


async def _act(request: Request, running: Alarm, action: str, **fields: str) -> Response:
    accepted(await durable(center_of(request).bus.act(running.id, action, fields, who_is(request).name)))
    return reply(await _state(request))


@keys.post("/poll", **returns(SelfTest))
async def poll_self_test(request: Request) -> Response:
    """Where the self-test stands. It changes nothing."""
    return reply(await _state(request))


@keys.post("/start", **returns(SelfTest))
async def start_self_test(request: Request) -> Response:
    center, device = center_of(request), own_device(request)
    if not (test := await _due(request)) or _awaits_room(request, test):
        raise HTTPException(409, "No test is due.")
    settings = settings_of(center.settings)
    until = center.clock() + min(LONGEST, timedelta(minutes=settings.expire_minutes))
    cover = Cover(
        test=test.id, tester=_tester(request), until=until, confirm_seconds=settings.confirm_seconds
    )
    accepted(await durable(center.bus.start_test(device, cover, who_is(request).name)))
    return reply(await _state(request))


@keys.post("/confirm", **returns(SelfTest))
async def confirm_self_test(request: Request, body: Confirm) -> Response:
    """Owns to one press and ends the hold, so any other press, before or after, is real."""
    running = _own_running(request)
    cover, device = cover_of(running), center_of(request).bus.inventory.by_id.get(own_device(request))
    if not cover.presses or cover.presses[0].at != body.pressed_at:
        raise HTTPException(409, "That press is not waiting to be confirmed.")
    # A press of the page proves nothing about a button on the wall.
    from_page = device and device.sources and cover.presses[0].signals[0].feed == "api"
    if from_page or cover.confirmed:
        return await _act(request, running, "real-test")
    return await _act(request, running, "pass-test", at=body.pressed_at.isoformat())


@keys.post("/stop", **returns(SelfTest))
async def stop_self_test(request: Request) -> Response:
    """Any press that is waiting becomes real at once. The test stays due."""
    running = _own_running(request)
    return await _act(request, running, "real-test" if cover_of(running).presses else "end-test")


@keys.post("/result", **returns(SelfTest))
async def result_self_test(request: Request, body: Outcome) -> Response:
    """A problem fails the test, which opens a repair. Only an administrator changes the device's place."""
    test, stage = await _due(request), (await _state(request)).stage
    if not test or not (stage == "room" or (stage == "press" and body.problem)):
        raise HTTPException(409, "No test is waiting for its result.")
    note = f"The person there says: {body.problem[:500]}" if body.problem else "The room was confirmed."
    entry = Result(
        result="fail" if body.problem else "pass", note=note, tester=_tester(request), confirms=False
    )
    await routes.result(request, test.id, entry)
    return reply(await _state(request))
