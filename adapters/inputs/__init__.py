"""Wired inputs over Modbus: panic buttons, elevator contacts, and the center's own equipment."""

from __future__ import annotations

from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from adapters.inputs.module import Module, plan
from adapters.inputs.profiles import load_profiles
from adapters.polling.poller import Poller
from adapters.polling.settings import polling_settings
from alarmd.conditions import Condition
from alarmd.plugins import AddressReader, Feed, Registry, later

if TYPE_CHECKING:
    from alarmd.center import Center
    from alarmd.site import Site
    from alarmd.site.checks import Exam, Finding

CONDITIONS = (
    Condition("equipment_fault", "Equipment fault", "trouble"),
    Condition("counter_stopped", "Input is not counting presses", "trouble"),
    Condition("input_stuck", "Button stuck on, or its wire cut", "trouble"),
)


def setup(registry: Registry) -> None:
    registry.add_conditions(CONDITIONS)
    registry.kinds.add("equipment")
    registry.profiles.append(_profiles)
    registry.feeds.append(_feeds)
    registry.probes.append(_probe)
    registry.checks.append("adapters.inputs:check")
    registry.simulations.append(later("adapters.inputs.simulated:simulate"))


def _profiles(folder: Path) -> dict[str, AddressReader]:
    return {name: profile.read_address for name, profile in load_profiles(folder).items()}


def _feeds(center: Center) -> Iterator[Feed]:
    profiles = load_profiles(center.site.folder)
    yield Poller(center, "Wired inputs", lambda inventory: plan(center, profiles, inventory))


def check(exam: Exam) -> AsyncIterator[Finding]:
    from adapters.polling.checks import polled

    return polled(exam, "Wired inputs", load_profiles(exam.site.folder))


async def _probe(site: Site, source: str) -> list[tuple[str, ...]] | None:
    name, _, address = source.partition(":")
    profile = load_profiles(site.folder).get(name)
    if not profile:
        return None
    wire = profile.wire(address)
    module = Module([wire], polling_settings(site.settings).timeout_seconds)
    try:
        (state,) = await module.read()
    finally:
        module.close()
    counting = {None: "unknown", True: "yes", False: "NO"}[state.counting]
    return [
        (
            "level",
            str(state.level),
            {None: "unknown", True: "active", False: "at rest"}[wire.is_active(state.level)],
        ),
        ("counter", str(state.count), f"counting: {counting}"),
    ]
