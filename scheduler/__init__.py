"""Test plans, due dates, evidence and verdicts."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from alarmd.conditions import Condition
from alarmd.plugins import Feed, Registry, later
from scheduler.plans import TestSettings

if TYPE_CHECKING:
    from fastapi import APIRouter
    from sqlalchemy import Connection

    from alarmd.center import Center
    from alarmd.plugins import Step

CONDITIONS = (
    Condition("test_failed", "Failed its test", "trouble"),
    Condition("tests_behind", "Tests are running out of time", "trouble"),
    Condition("still_running", "Generator still running after its test", "trouble"),
)


# Each part is imported when it is needed, so that a command which serves nothing starts quickly.
def setup(registry: Registry) -> None:
    registry.add_conditions(CONDITIONS)
    registry.sections["tests"] = TestSettings
    registry.feeds.append(_start)
    registry.parts.append(later("scheduler.tonight:add_parts"))
    registry.followers.append(_follow)
    registry.pages.append(_pages)
    registry.links.append(("Tests", "/tests"))
    registry.pasts.append(later("scheduler.demo:add_year"))


def _start(center: Center) -> tuple[Feed, ...]:
    from scheduler.sweeps import Sweeps

    sweeps = Sweeps(center)
    center.sweeps.append(sweeps.sweep)
    # This often, so that the desk's trouble goes soon after the shift has caught up.
    center.calendar.add("reminders", "*/5 * * * *", sweeps.remind)
    return ()


def _follow(connection: Connection, steps: list[Step]) -> None:
    from scheduler.results import keep_evidence

    keep_evidence(connection, steps)


def _pages(center: Center) -> Iterator[APIRouter]:
    from scheduler import pages, photo_routes, plan_pages, plan_routes, routes, self_tests, walk

    yield from (*routes.routers, *photo_routes.routers, *walk.routers, *self_tests.routers)
    yield from (*pages.routers, *plan_routes.routers, *plan_pages.routers)
