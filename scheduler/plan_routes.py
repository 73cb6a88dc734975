"""The API for test plans."""

import re
from itertools import count
from typing import Annotated, Any

from fastapi import Request, Response
from msgspec import Struct
from pydantic import Field, ValidationError, create_model
from sqlalchemy import Connection
from starlette.exceptions import HTTPException

from alarmd.center import Center
from alarmd.rules.change import Entry
from alarmd.rules.orders import Body, Name, Text, Words
from alarmd.store import journal
from alarmd.web.access import center_of, guarded, who_is
from alarmd.web.replies import Page, Term, read, reply, returns, write
from scheduler import stored_plans
from scheduler.plans import Plan, settings_of
from scheduler.routes import catch_up

viewers, supervisors = guarded("viewer", "/api/v1"), guarded("supervisor", "/api/v1")
routers = (viewers, supervisors)

_TYPES: dict[str, Any] = {name: field.annotation for name, field in Plan.model_fields.items()} | {
    "name": Name,
    "policies": list[Name],
    "kinds": list[Name],
    "devices": list[Name],
    "checklist": Annotated[list[Words], Field(max_length=50)],
    "appointment": Text,
}
_FIELDS: dict[str, Any] = {name: (shape, None) for name, shape in _TYPES.items()}
PlanFields = create_model("PlanFields", __base__=Body, **_FIELDS)


class PlanView(Struct):
    id: str
    name: str
    enabled: bool
    policies: list[str]
    kinds: list[str]
    devices: list[str]
    site_wide: bool
    interval: str
    owner: str
    checklist: list[str]
    appointment: str
    grace_hours: float
    rule: str
    # Enabled, and for this site's policy.
    in_force: bool
    # It comes from the files, and has been changed here since.
    changed: bool


def plan_views(center: Center, connection: Connection) -> dict[str, PlanView]:
    in_force, in_file = (
        stored_plans.plans_in_force(connection, center.settings),
        settings_of(center.settings).plans,
    )
    return {
        key: PlanView(key, **dict(plan), in_force=key in in_force, changed=in_file.get(key, plan) != plan)
        for key, plan in stored_plans.all_plans(connection, center.settings).items()
    }


def _checked(center: Center, before: Plan | None, fields: dict[str, Any]) -> Plan:
    values = (before.model_dump() if before else {}) | fields
    if not any(map(values.get, ("kinds", "devices", "site_wide"))) and values.get("interval") != "as needed":
        raise HTTPException(422, "Say what is tested: some kinds of device, some devices, or the whole site.")
    try:
        plan = Plan.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        message = ": ".join([*map(str, first["loc"]), first["msg"].removeprefix("Value error, ")])
        raise HTTPException(422, message if message.endswith((".", "?")) else f"{message}.") from None
    for id in set(plan.devices) - set(before.devices if before else ()) - center.bus.inventory.by_id.keys():
        raise HTTPException(422, f'There is no device with the id "{id}".')
    was_needed = before is not None and before.interval == "as needed"
    if was_needed != (plan.interval == "as needed"):
        raise HTTPException(422, 'Only the load bank test is "as needed": a run under load makes it due.')
    if plan.interval == "36 months" and not (plan.kinds or plan.devices):
        raise HTTPException(422, "A test every 36 months needs devices. For the whole site, choose yearly.")
    return plan


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    text = "; ".join(value) if isinstance(value, list) else str(value)
    return f'"{text}"' if text else "nothing"


def _in_words(before: Plan, plan: Plan) -> str:
    changed = stored_plans.differences(before, plan)
    verb = {True: "switched on", False: "switched off", None: "changed"}[changed.pop("enabled", None)]
    words = "; ".join(
        f"{name.replace('_', ' ')} from {_shown(getattr(before, name))} to {_shown(value)}"
        for name, value in changed.items()
    )
    return f"{verb}: {words}" if words else verb


async def _save(request: Request, key: str | None, fields: dict[str, Any]) -> PlanView:
    center, by = center_of(request), who_is(request).name

    def save(connection: Connection) -> PlanView:
        plans = stored_plans.all_plans(connection, center.settings)
        if key is not None and key not in plans:
            raise HTTPException(404, "There is no such test plan.")
        before = plans.get(key or "")
        plan = _checked(center, before, fields)
        names = {other.name.casefold() for other in plans.values() if other is not before}
        if plan.name.casefold() in names and not (before and before.name == plan.name):
            raise HTTPException(409, f'There is already a plan called "{plan.name}".')
        stem = re.sub(r"[^a-z0-9]+", "_", plan.name.lower()).strip("_")[:40] or "plan"
        id = key or next(k for n in count(1) if (k := f"{stem}_{n}".removesuffix("_1")) not in plans)
        stored_plans.save(connection, center.settings, id, plan)
        if plan != before:
            kind, words = ("plan_changed", _in_words(before, plan)) if before else ("plan_added", "added")
            data = {"plan": id, **stored_plans.differences(before, plan)}
            journal.record(
                connection, [Entry(center.clock(), kind, f'Test plan "{plan.name}" {words}.', by, data=data)]
            )
        return plan_views(center, connection)[id]

    saved = await write(request, save)
    await catch_up(request)
    return saved


@viewers.get("/test-plans", **returns(Page[PlanView]))
async def list_plans(request: Request) -> Response:
    plans = await read(request, lambda connection: plan_views(center_of(request), connection))
    return reply(Page(list(plans.values()), len(plans)))


@supervisors.post("/test-plans", **returns(PlanView, 201))
async def add_plan(request: Request, body: PlanFields) -> Response:
    """Takes the keys of `[tests.plans.NAME]`. It needs a `name`, and `kinds`, `devices` or `site_wide`."""
    return reply(await _save(request, None, body.model_dump(exclude_unset=True)), 201)


@supervisors.post("/test-plans/{id:path}/edit", **returns(PlanView))
async def change_plan(request: Request, id: Term, body: PlanFields) -> Response:
    """Keys that are left out stay. Tests that are still due follow; those done or missed never change."""
    return reply(await _save(request, id, body.model_dump(exclude_unset=True)))


@supervisors.post("/test-plans/{id:path}/reset", **returns(PlanView))
async def reset_plan(request: Request, id: Term) -> Response:
    """Puts a plan back to what the shipped plans and alarmd.toml say."""
    if in_file := settings_of(center_of(request).settings).plans.get(id):
        return reply(await _save(request, id, in_file.model_dump()))
    raise HTTPException(404, "The settings have no such test plan to go back to.")
