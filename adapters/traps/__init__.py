"""SNMP traps and INFORMs from any kind of device, read by profiles."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from adapters.transports.snmp.settings import SnmpSettings
from adapters.traps.profiles import load_profiles, read_host
from alarmd.conditions import Condition
from alarmd.plugins import AddressReader, Feed, Registry

if TYPE_CHECKING:
    from alarmd.center import Center


def setup(registry: Registry) -> None:
    registry.add_conditions([Condition("unmapped_trap", "Unknown report from a device", "trouble")])
    registry.sections["snmp"] = SnmpSettings
    registry.profiles.append(_profiles)
    registry.feeds.append(_feeds)
    registry.checks.append("adapters.traps.checks:traps")


def _profiles(folder: Path) -> dict[str, AddressReader]:
    return dict.fromkeys(load_profiles(folder), read_host)


def _feeds(center: Center) -> Iterator[Feed]:
    if settings := center.settings.section("snmp", SnmpSettings):
        from adapters.traps.feed import trap_feed  # pysnmp is slow to import.

        yield trap_feed(settings, center)
