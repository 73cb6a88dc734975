"""The power pages, and the runs in the API."""

from datetime import datetime, timedelta
from typing import Any, Literal

from fastapi import Request, Response
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from adapters.generator import history
from adapters.generator.charts import CHARTED, chart
from adapters.generator.judging import State
from adapters.generator.quantities import QUANTITIES, written
from adapters.generator.settings import power_settings
from alarmd.alarms import Alarm
from alarmd.center import Center
from alarmd.devices import Device
from alarmd.helpers.text import spaced
from alarmd.store import runs as stored_runs
from alarmd.web.access import center_of, guarded
from alarmd.web.render import add_templates, render
from alarmd.web.replies import Limit, Page, Term, read, read_if_up, reply, returns

add_templates("adapters.generator")
pages = guarded("viewer", documented=False)
api = guarded("viewer", "/api/v1")
routers = (pages, api)

SPANS = {
    "hour": timedelta(hours=1),
    "day": timedelta(days=1),
    "month": timedelta(days=30),
    "year": timedelta(days=365),
}
_WHY_NOT = {"stale": "Out of date", "unavailable": "No reading", "implausible": "Implausible"}
_ENGINE = {
    "starting": "Starting",
    "running": "Running",
    "exercising": "Exercising",
    "cooling": "Cooling down",
}

Units = Literal["us", "metric"]


def _headline(device: Device, state: State | None, faults: list[Alarm]) -> str:
    if not state:
        return "Not answering" if device.sources else "Not monitored"
    conditions = {fault.condition for fault in faults}
    if "cannot_tell" in conditions and not state.on_battery and state.engine not in _ENGINE:
        return "State unknown"
    if state.on_battery is not None:
        if state.testing and "on_battery" not in conditions:
            return "Self-test"
        if state.on_battery:
            return "On battery"
        return "Output off" if "ups_off" in conditions else "Needs attention" if faults else "Normal"
    ready = state.mode in ("auto", None) and not any(fault.loud for fault in faults)
    doing = _ENGINE.get(state.engine or "") or (
        "State unknown" if not state.engine else "Ready" if ready else "Stopped"
    )
    mode = {"auto": "in auto", "manual": "in manual", "off": "switched off", "test": "in test"}.get(
        state.mode or ""
    )
    return spaced(
        doing,
        "on load" if state.loaded else "",
        mode,
        "utility lost" if state.utility is False else "",
        by=", ",
    )


def _glance(center: Center, device: Device, units: str) -> dict[str, Any]:
    now = center.clock()
    readings, state = center.readings.of(device.id, now), center.readings.state(device.id, now)
    faults = [a for a in center.board.open_alarms() if a.device == device.id and not a.restored_at]
    shown = {
        name: (
            QUANTITIES[name].label,
            written(name, r.value, units) if r.value is not None else _WHY_NOT[r.quality],
            r.value is not None,
        )
        for name in QUANTITIES
        if (r := readings.get(name))
    }
    if "lifetime_hours" in shown and shown["lifetime_hours"][1] == shown.get("run_hours", ("", ""))[1]:
        del shown["lifetime_hours"]
    return {
        "device": device,
        "headline": _headline(device, State(**state) if state else None, faults),
        "faults": faults,
        "readings": shown,
        "read_at": max((reading.at for reading in readings.values()), default=None),
    }


def in_a_line(center: Center, device: Device) -> str:
    """For the idle desk. Readiness has its own word for whether it is ready."""
    glance = _glance(center, device, power_settings(center.settings).units)
    readings = filter(None, map(glance["readings"].get, ("fuel_pct", "charge_pct", "minutes_left")))
    headline = glance["headline"].replace("Ready", "Standing by")
    return spaced(f"{headline}.", *(f"{label} {value}." for label, value, is_good in readings if is_good))


@pages.get("/power")
async def overview(request: Request) -> Response:
    center = center_of(request)
    devices = sorted(
        (d for d in center.bus.inventory if d.kind in ("generator", "ups")),
        key=lambda d: (d.other_building, d.building, d.id),
    )
    units = power_settings(center.settings).units
    return render(request, "power.html", glances=[_glance(center, device, units) for device in devices])


@pages.get("/power/{id:path}")
async def one(
    request: Request,
    id: Term,
    units: Units | None = None,
    span: Literal["", "hour", "day", "month", "year"] = "",
    run: Term = "",
) -> Response:
    center = center_of(request)
    device, now, zone = center.bus.inventory.by_id.get(id), center.clock(), center.settings.zone
    if not device:
        raise HTTPException(404, "There is no such device.")
    units = units or power_settings(center.settings).units
    # The state matters most in an outage, which may be what took the database.
    runs = await read_if_up(request, lambda connection: stored_runs.runs(connection, id))
    chosen = next((each for each in runs if each.id == run), None)
    # A run in progress is what someone opening the page wants to see.
    chosen = chosen or next((each for each in runs[:1] if not (span or each.ended)), None)
    span = span or "day"
    window = (chosen.started_at, chosen.seen_at) if chosen else (now - SPANS[span], now)
    length = window[1] - window[0]

    def label(at: datetime) -> str:
        form = (
            "%H:%M:%S"
            if length < timedelta(minutes=10)
            else "%H:%M"
            if length <= timedelta(days=1)
            else "%d %b"
        )
        return at.astimezone(zone).strftime(form)

    def charts(connection: Connection) -> list[Any]:
        found = stored_runs.samples(connection, id, *window)
        gap = (
            4 * history.RUN_EVERY
            if chosen
            else 2 * (history.IDLE_EVERY if length <= SPANS["day"] else history.KEPT_EVERY)
        )
        return list(filter(None, (chart(name, found, window, gap, units, label) for name in CHARTED)))

    year = now.astimezone(zone).year
    this_year = [each for each in runs if each.started_at.astimezone(zone).year == year]
    hours = {
        outage: sum((r.length for r in this_year if r.outage == outage), timedelta()) / timedelta(hours=1)
        for outage in (False, True)
    }
    return render(
        request,
        "generator.html",
        **_glance(center, device, units),
        units=units,
        span=span,
        chosen=chosen,
        charts=await read_if_up(request, charts),
        runs=runs[:100],
        year=year,
        test_hours=hours[False],
        outage_hours=hours[True],
        seconds=lambda n: timedelta(seconds=n),
    )


@api.get("/runs", **returns(Page[stored_runs.Run]))
async def list_runs(request: Request, device: Term, limit: Limit = 100) -> Response:
    """A generator's runs, newest first."""
    runs = await read(request, lambda connection: stored_runs.runs(connection, device))
    return reply(Page(runs[:limit], len(runs)))
