"""Changes made to plans in the browser. They lie over the shipped plans and `[tests.plans]`."""

from contextlib import suppress
from typing import Any

from pydantic import ValidationError
from sqlalchemy import Connection

from alarmd.site.settings import Settings
from alarmd.store.entries import Entries
from scheduler.plans import Plan, settings_of

# Only the fields that differ are kept, so that a later change to another in the file still counts.
CHANGES = Entries("plans", dict[str, Any])


def all_plans(connection: Connection, settings: Settings) -> dict[str, Plan]:
    plans = dict(settings_of(settings).plans)
    for key, fields in CHANGES.all(connection).items():
        # The plan that these changed may since have left the file. That must not stop the other tests.
        with suppress(ValidationError):
            plans[key] = Plan.model_validate((plans[key].model_dump() if key in plans else {}) | fields)
    return plans


def plans_in_force(connection: Connection, settings: Settings) -> dict[str, Plan]:
    changed = settings_of(settings).model_copy(update={"plans": all_plans(connection, settings)})
    return changed.in_force(settings.site.policy)


def save(connection: Connection, settings: Settings, key: str, plan: Plan) -> None:
    in_file = settings_of(settings).plans.get(key)
    if fields := differences(in_file, plan):
        CHANGES.save(connection, key, fields)
    else:
        CHANGES.remove(connection, key)


def differences(before: Plan | None, plan: Plan) -> dict[str, Any]:
    return {name: value for name, value in plan if not before or getattr(before, name) != value}
