"""Looking through the camera of an open alarm, or of a test in progress."""

from typing import Annotated

from fastapi import Query, Request, Response
from msgspec import Struct
from starlette.exceptions import HTTPException

from alarmd.alarms import Alarm
from alarmd.cameras.pictures import STALE_SECONDS, Pictures
from alarmd.rules.intake import place_of
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.open_alarms import devices_of, open_alarm, with_incident
from alarmd.web.replies import Term, reply, returns

viewers = guarded("viewer", "/api/v1")
routers = (viewers,)

Chosen = Annotated[Term, Query(description="One of `cameras`. Without it, the first.")]
Have = Annotated[Term, Query(description="The `frame` that you have, which is then not sent again.")]


class Snapshot(Struct, kw_only=True):
    # By device, the place that its camera shows. Empty if there is no camera.
    cameras: dict[str, str]
    device: str | None = None
    # Null while there is no fresh picture.
    frame: str | None = None
    age_seconds: float | None = None
    stale_seconds: float = STALE_SECONDS
    jpeg: bytes | None = None
    # Why the latest fetch failed.
    problem: str = ""


@viewers.get("/alarms/{id}/camera", **returns(Snapshot))
async def get_alarm_camera(request: Request, id: Term, device: Chosen = "", have: Have = "") -> Response:
    """Answers at once with the latest picture, if any, and starts fetching the next. Ask once a second."""
    alarm = open_alarm(request, id)
    # A shelved alarm may stay open for months, and nobody is working it.
    alarms = [] if alarm.shelf else with_incident(request, alarm)
    return _look(request, "operator", alarm, alarms, device, have)


@viewers.get("/tests/{id}/camera", **returns(Snapshot))
async def get_test_camera(request: Request, id: Term, have: Have = "") -> Response:
    """As for an alarm, while the test is running."""
    running = center_of(request).board.open_tests()
    test = next((each for each in running if each.cover and each.cover.test == id), None)
    if not test:
        raise HTTPException(404, "That test is not running.")
    return _look(request, "tester", test, [test], "", have)


def _look(request: Request, role: str, alarm: Alarm, alarms: list[Alarm], chosen: str, have: str) -> Response:
    center, who = center_of(request), who_is(request)
    if not who.may(role):
        raise HTTPException(403, f'This needs the role "{role}", and {who.name} has "{who.role}".')
    devices = {each.id: each for each in devices_of(alarms, center.bus.inventory) if each.snapshot_url}
    if not devices:
        return reply(Snapshot(cameras={}))
    device, pictures = devices.get(chosen) or next(iter(devices.values())), center.part(Pictures)
    places = {id: place_of(each).inside or place_of(each).location for id, each in devices.items()}
    picture, problem = pictures.latest(device.snapshot_url)
    snapshot = Snapshot(cameras=places, device=device.id, problem=problem)
    if picture:
        if (who.name, device.id) not in (viewed_by := pictures.viewed_by.setdefault(alarm.id, set())):
            text = f"Looked through the camera of {device.id}{' during its test' * bool(alarm.cover)}."
            center.bus.remark("camera_viewed", text, who.name, None if alarm.cover else alarm.id)
            viewed_by.add((who.name, device.id))
        snapshot.frame = f"{device.id} {picture.at.timestamp()}"
        snapshot.age_seconds = (center.clock() - picture.at).total_seconds()
        snapshot.jpeg = None if have == snapshot.frame else picture.jpeg
    return reply(snapshot)
