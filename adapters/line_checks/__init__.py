"""Phones that prove themselves: SIP pings, and a short call each night to those that the site opts in."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from adapters.line_checks.settings import LineCheckSettings, read_ping_address
from alarmd.conditions import Condition
from alarmd.plugins import Feed, Registry, later

if TYPE_CHECKING:
    from alarmd.center import Center


def setup(registry: Registry) -> None:
    registry.add_conditions([Condition("line_check_failed", "Line check failed", "trouble")])
    registry.sections["line_checks"] = LineCheckSettings
    registry.profiles.append(lambda _: {"sip-ping": read_ping_address})
    registry.feeds.append(_feeds)
    registry.probes.append(later("adapters.line_checks.sip_ping:probe"))
    registry.add_pages("adapters.line_checks", "routes")


def _feeds(center: Center) -> Iterator[Feed]:
    from adapters.line_checks.checker import LineChecker
    from adapters.line_checks.sip_ping import SipPings

    center.parts["line_checks"] = checker = LineChecker(center)
    center.calendar.add("line checks", checker.settings.cron, checker.begin_night)
    yield from (SipPings(center, checker.directory), checker)
