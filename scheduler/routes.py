"""The API for tests."""

import asyncio
from contextlib import suppress
from datetime import timedelta
from functools import partial
from typing import Annotated, Any

from fastapi import Query, Request, Response
from msgspec.structs import replace
from pydantic import AwareDatetime
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError
from starlette.exceptions import HTTPException

from alarmd.alarms import Alarm, Cover
from alarmd.rules.change import Refusal
from alarmd.rules.orders import Body, Name
from alarmd.store import alarms as stored_alarms
from alarmd.store import runs as stored_runs
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import (
    Cursor,
    Limit,
    Page,
    Term,
    accepted,
    alarm_reply,
    durable,
    first_page,
    read,
    read_cursor,
    reply,
    returns,
    write,
)
from alarmd.web.views import AlarmView, cover_view
from scheduler import records, results
from scheduler.plans import settings_of
from scheduler.records import Proof, Test, columns
from scheduler.results import Result
from scheduler.sweeps import failure, schedule_now, settle_repair
from scheduler.views import TestView, is_pressed, running_covers, views

viewers = guarded("viewer", "/api/v1")
testers = guarded("tester", "/api/v1")
operators = guarded("operator", "/api/v1")
routers = (viewers, testers, operators)

PeriodName = Annotated[str | None, Query(pattern=r"^(all|[0-9]{4}(-(0[1-9]|1[0-2]|W[0-5][0-9]|Q[1-4]))?)?$")]


async def catch_up(request: Request) -> None:
    """So that a device imported a moment ago is already due."""
    center = center_of(request)
    if center.board.storage == "ok":
        await durable(center.bus.flush())
        with suppress(DBAPIError):
            await asyncio.to_thread(schedule_now, center)


async def listed(request: Request, period: str | None, device: str | None) -> list[Test]:
    await catch_up(request)
    now = center_of(request).clock()
    return await read(request, lambda connection: records.listed(connection, now, period, device))


def existing(id: str, connection: Connection) -> Test:
    if test := records.by_id(connection, id):
        return test
    raise HTTPException(404, "There is no such test.")


async def _shown(request: Request, id: str) -> Response:
    return reply(views(center_of(request), [await read(request, partial(existing, id))])[0])


@viewers.get("/tests", **returns(Page[TestView]))
async def list_tests(
    request: Request,
    period: PeriodName = None,
    device: Term | None = None,
    limit: Limit = 100,
    cursor: Cursor = None,
) -> Response:
    """The current periods' tests, in the order of the walk. `period=all` gives every one."""
    after, tests = read_cursor(cursor, tuple[str, ...]), await listed(request, period, device)
    rest = [test for test in tests if not after or test.walk_order > after]
    shown, more = first_page(rest, limit, lambda test: test.walk_order)
    return reply(Page(views(center_of(request), shown), len(tests), more))


@viewers.get("/tests/{id}", **returns(TestView))
async def get_test(request: Request, id: Term) -> Response:
    return await _shown(request, id)


class Start(Body):
    tester: Name | None = None


@testers.post("/tests/{id}/start", **returns(TestView))
async def start(request: Request, id: Term, body: Start | None = None) -> Response:
    """For a few minutes, this device's presses are held for the tester to confirm."""
    center, by, test = center_of(request), who_is(request).name, await read(request, partial(existing, id))
    settings, tester, now = settings_of(center.settings), (body and body.tester) or by, center.clock()
    if test.status != "due":
        raise HTTPException(409, f"This test is already recorded as {test.status}.")
    if test.device and is_pressed(test):
        until = now + timedelta(minutes=settings.expire_minutes)
        cover = Cover(test=id, tester=tester, until=until, confirm_seconds=settings.confirm_seconds)
        accepted(await durable(center.bus.start_test(test.device, cover, by)))
    else:

        def announce(connection: Connection) -> None:
            # Someone may have signed it since it was read.
            if (latest := existing(id, connection)).is_open:
                records.save(connection, [replace(latest, tester=tester, started_at=now)])

        await write(request, announce)
    return await _shown(request, id)


async def _running(request: Request, id: str) -> Alarm:
    if cover := running_covers(center_of(request)).get(id):
        return cover
    await read(request, partial(existing, id))
    raise HTTPException(409, "That test is not running. Any signal left over is a real alarm.")


async def _act(request: Request, id: str, action: str, **fields: str) -> Response:
    center, cover = center_of(request), await _running(request, id)
    after = accepted(await durable(center.bus.act(cover.id, action, fields, who_is(request).name)))
    # These must work with the database down, when only the test's progress is known.
    return await _shown(request, id) if after.recorded else reply({"id": id, "progress": cover_view(after)})


class Confirm(Body):
    # As `progress` gave it. Then the desk and the tester, both confirming one press, cannot use up another.
    pressed_at: AwareDatetime | None = None


@testers.post("/tests/{id}/confirm", **returns(TestView))
async def confirm(request: Request, id: Term, body: Confirm | None = None) -> Response:
    """The tester's "that was me", for one press."""
    return await _act(
        request, id, "confirm-test", at=body.pressed_at.isoformat() if body and body.pressed_at else ""
    )


@testers.post("/tests/{id}/real", **returns(TestView))
async def real(request: Request, id: Term) -> Response:
    """Makes the signal a real alarm at once, and ends the test."""
    return await _act(request, id, "real-test")


@testers.post("/tests/{id}/stop", **returns(TestView))
async def stop(request: Request, id: Term) -> Response:
    """Ends the test with no result. It stays due."""
    return await _act(request, id, "end-test")


@testers.post("/tests/{id}/result", **returns(TestView))
async def result(request: Request, id: Term, body: Result) -> Response:
    """A pass confirms one press, and affirms the checklist. Any press left over becomes a real alarm."""
    await _enter(request, id, body)
    return await _shown(request, id)


async def _enter(request: Request, id: str, body: Result, **known: Any) -> None:
    center, by, test = center_of(request), who_is(request).name, await read(request, partial(existing, id))
    if body.entry and body.entry == test.entry:
        return
    if cover := running_covers(center).get(id):
        owns = body.result == "pass" and body.confirms
        # Checked first, so that a refused entry leaves the test running.
        accepted(results.weigh(test, body, center, by, signalled=owns and cover_view(cover).presses > 0))
        fields = {"at": results.aware(body.at, center.settings.zone).isoformat()} if body.at else {}
        await durable(center.bus.act(cover.id, "pass-test" if owns else "end-test", fields, by))

    def change(connection: Connection) -> Test:
        # A copy of this entry may have been stored since the test was read.
        if body.entry and (latest := existing(id, connection)).entry == body.entry:
            return replace(latest, repair_owed=False)
        seen = stored_runs.runs(connection, test.device, test.starts_at) if body.log and test.device else []
        weighed = results.weigh(replace(existing(id, connection), **known), body, center, by, seen=seen)
        return results.record(connection, center, accepted(weighed))

    if (test := await write(request, change)).repair_owed:
        with suppress(DBAPIError, TimeoutError):  # The sweep tries again.
            await asyncio.to_thread(settle_repair, center, test)


@testers.post("/tests/{id}/crossed", **returns(TestView))
async def crossed(request: Request, id: Term) -> Response:
    """Records that pressing this device raised another's alarm. This test fails, and both get a repair."""
    center, by, test = center_of(request), who_is(request).name, await _running(request, id)
    if not (test.cover and test.cover.crossed):
        raise HTTPException(409, "No other device has signalled during this test.")
    alarm_id, where = test.cover.crossed
    other = await read(request, lambda connection: stored_alarms.by_id(connection, alarm_id))
    note = f"Crossed: pressing {test.place.location} ({test.device}) raised the alarm for {where}."
    await _enter(request, id, Result(result="fail", note=note[:2000]))
    if other and other.device:
        await durable(center.bus.submit(failure(other.device, "crossed", note)))
    await durable(center.bus.act(alarm_id, "note", {"text": note[:2000]}, by))
    return await _shown(request, id)


@operators.post("/alarms/{id}/credit-test", **returns(AlarmView))
async def credit(request: Request, id: Term) -> Response:
    """Passes the device's test on this alarm's signal. The alarm is still the operator's to clear."""
    center = center_of(request)
    await catch_up(request)

    def find(connection: Connection) -> tuple[Alarm, Test] | Refusal:
        alarm = stored_alarms.by_id(connection, id)
        if not alarm:
            return Refusal("not_found", "There is no such alarm.")
        # An operator's own entry is no signal from the device.
        pressed = alarm.is_call and alarm.device and not alarm.subject.startswith("by-hand:")
        due = (
            records.find(connection, columns.device == alarm.device, columns.status == "due")
            if pressed
            else []
        )
        due = [t for t in due if is_pressed(t) and t.opens_at <= alarm.last_at]
        if not due:
            return Refusal("wrong_state", "This alarm's device has no test due that it could stand for.")
        return alarm, min(due, key=lambda test: test.missed_after)

    alarm, test = accepted(await read(request, find))
    source = f"An unannounced test, credited from CAD event {alarm.cad_number}."
    body = Result(result="pass", confirms=False, note=source)
    await _enter(request, test.id, body, proof=Proof(alarm.id, "alarm", alarm.last_at))
    note = {"text": f"Credited as this device's test for {test.period}."}
    return await alarm_reply(request, center.bus.act(id, "note", note, who_is(request).name))
