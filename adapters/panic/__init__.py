"""Panic, hold-up and duress buttons, and the alarm panels that carry them."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from adapters.panic.button_profiles import load_profiles
from adapters.panic.buttons import ButtonFeed, ButtonSettings
from adapters.panic.conditions import CONDITIONS
from adapters.panic.panel_feeds import Dc09Settings, dc09_feed, receiver_feed
from adapters.panic.panels import Panels, PanelSettings, read_zone
from adapters.panic.stuck_buttons import StuckButtons
from adapters.transports.receiver.link import ReceiverSettings
from alarmd.bus.feeds import FeedInfo, by_profile
from alarmd.plugins import AddressReader, Feed, Kind, Registry, later

if TYPE_CHECKING:
    from alarmd.center import Center


def setup(registry: Registry) -> None:
    registry.add_kind(Kind("panic", Path(__file__).parent, contact_means="panic"))
    registry.add_conditions(CONDITIONS)
    registry.sections |= {
        "dc09": Dc09Settings,
        "receiver": list[ReceiverSettings],
        "panel": list[PanelSettings],
        "mqtt": ButtonSettings,
    }
    registry.profiles.append(_profiles)
    registry.reloaded_profiles.append(_profiles)
    registry.feeds.append(_feeds)
    registry.checks += ["adapters.panic.checks:panels", "adapters.panic.checks:buttons"]
    registry.simulations.append(later("adapters.panic.simulated:simulate"))


def _profiles(folder: Path) -> dict[str, AddressReader]:
    return {"zone": read_zone} | {
        name: profile.read_address for name, profile in load_profiles(folder).items()
    }


def _feeds(center: Center) -> Iterator[Feed]:
    settings = center.settings
    overrides = settings.section("panel", list[PanelSettings]) or []
    panels = Panels(overrides, lambda: center.bus.inventory, center.board.alarms_and_tests)
    if dc09 := settings.section("dc09", Dc09Settings):
        center.feeds.add(
            FeedInfo("dc09", f"Alarm panels, on {dc09.listen}", by_profile("zone"), supervised=False)
        )
        yield dc09_feed(dc09, panels, center.bus, center.clock)
    for receiver in settings.section("receiver", list[ReceiverSettings]) or ():
        yield receiver_feed(receiver, panels, center.bus, center.feeds)
    if mqtt := settings.section("mqtt", ButtonSettings):
        # Unique to the site, so that two sites on one broker do not take each other's session.
        client_id = f"alarmd-{center.sign('mqtt client')[:12]}"
        stuck = StuckButtons(center.board, lambda: center.bus.inventory, center.clock)
        buttons = ButtonFeed(
            mqtt, center.site.folder, center.bus, center.feeds, client_id, stuck, settings.network
        )
        center.sweeps.append(buttons.sweep)
        yield buttons
