"""Alarms from anything that can send email: door systems, cameras and building systems."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from adapters.email_alarms.settings import EmailAlarmSettings, read_mailbox
from alarmd.plugins import Feed, Registry, later

if TYPE_CHECKING:
    from alarmd.center import Center


def setup(registry: Registry) -> None:
    registry.sections["email_alarms"] = EmailAlarmSettings
    registry.profiles.append(lambda _: {"email": read_mailbox})
    registry.feeds.append(_feeds)
    registry.checks.append("adapters.email_alarms.checks:email_alarms")
    registry.simulations.append(later("adapters.email_alarms.simulated:simulate"))


def _feeds(center: Center) -> Iterator[Feed]:
    if settings := center.settings.section("email_alarms", EmailAlarmSettings):
        from adapters.email_alarms.feed import EmailFeed

        yield EmailFeed(settings, center)
