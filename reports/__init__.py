"""Monthly reports: figures, PDF, workbook and email."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from alarmd.conditions import Condition
from alarmd.plugins import Feed, Registry

if TYPE_CHECKING:
    from fastapi import APIRouter

    from alarmd.center import Center


def setup(registry: Registry) -> None:
    from reports.commands import app
    from reports.settings import ReportSettings

    registry.add_conditions([Condition("report_failed", "Monthly reports not sent", "trouble")])
    registry.sections["reports"] = ReportSettings
    registry.feeds.append(_start)
    registry.pages.append(_pages)
    registry.links.append(("Reports", "/reports"))
    registry.commands.append(app)
    registry.histories.append(_history)


def _start(center: Center) -> tuple[Feed, ...]:
    from reports.sweeps import Sweeps

    sweeps = Sweeps(center)
    center.calendar.add("monthly reports", "0 0 1 * *", sweeps.make_due)
    # Another node, or a command, may issue a report. Each hour finds its deadline, which is days away.
    center.calendar.add("unreviewed reports", "0 * * * *", sweeps.forward_due)
    return ()


def _pages(center: Center) -> Iterator[APIRouter]:
    from reports import pages, routes

    yield from (*routes.routers, *pages.routers)


def _history(center: Center) -> None:
    from reports.demo import issue_once_running

    issue_once_running(center)
