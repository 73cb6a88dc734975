"""Generators and UPS units, and the SNMP check on other equipment. alarmd only ever reads them."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from adapters.generator.profiles import load_profiles
from adapters.generator.settings import PowerSettings
from alarmd.conditions import Condition
from alarmd.plugins import AddressReader, Feed, Registry, later

if TYPE_CHECKING:
    from fastapi import APIRouter

    from alarmd.center import Center
    from alarmd.site import Site
    from alarmd.site.checks import Exam, Finding

# The loud ones threaten the center's own power. For a device in another building they are not loud.
CONDITIONS = (
    Condition("not_in_auto", "Generator not in auto", "trouble", loud=True),
    Condition("failed_to_start", "Generator failed to start", "trouble", loud=True),
    Condition("shutdown", "Generator shutdown", "trouble", loud=True),
    Condition("emergency_stop", "Generator emergency stop", "trouble", loud=True),
    Condition("warning", "Generator warning", "trouble"),
    Condition("low_fuel", "Low fuel", "trouble"),
    Condition("utility_lost", "Utility power lost", "trouble", loud=True),
    Condition("on_load", "Generator running on load", "trouble"),
    Condition("no_power", "Utility lost, and no generator power", "trouble", loud=True),
    Condition("on_battery", "UPS on battery", "trouble", loud=True),
    Condition("ups_low", "UPS battery low", "trouble", loud=True),
    Condition("ups_off", "UPS output off", "trouble", loud=True),
    Condition("replace_battery", "UPS battery needs replacing", "trouble"),
    Condition("ups_fault", "UPS fault", "trouble"),
    Condition("cannot_tell", "Cannot tell whether it is working", "trouble", loud=True),
    Condition("link_unwatched", "Link to the controller is not watched", "trouble"),
)


def setup(registry: Registry) -> None:
    registry.add_conditions(CONDITIONS)
    registry.kinds |= {"generator", "ups"}
    registry.sections["power"] = PowerSettings
    registry.profiles.append(_profiles)
    registry.feeds.append(_feeds)
    registry.parts.append(later("adapters.generator.wiring:add_parts"))
    registry.probes.append(_probe)
    registry.checks.append("adapters.generator:check")
    registry.pages.append(_pages)
    registry.links.append(("Power", "/power"))
    registry.simulations.append(later("adapters.generator.simulated:simulate"))


def _profiles(folder: Path) -> dict[str, AddressReader]:
    return {name: profile.read_address for name, profile in load_profiles(folder).items()}


def _feeds(center: Center) -> Iterator[Feed]:
    from adapters.generator.watch import power_feeds

    return power_feeds(center)


def _pages(center: Center) -> Iterator[APIRouter]:
    from adapters.generator.pages import routers

    yield from routers


def check(exam: Exam) -> AsyncIterator[Finding]:
    from adapters.polling.checks import polled

    return polled(exam, "Power equipment", load_profiles(exam.site.folder))


async def _probe(site: Site, source: str) -> list[tuple[str, ...]] | None:
    from adapters.generator.readers import probe

    return await probe(site, source)
