"""The feed of MQTT buttons: which topics to hear, and whose each message is."""

import asyncio
import logging
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Literal

from msgspec.structs import replace

from adapters.panic.button_memory import ButtonMemory
from adapters.panic.button_profiles import Profile, load_profiles
from adapters.panic.button_reading import Route, read_publication, unreadable
from adapters.panic.stuck_buttons import StuckButtons
from adapters.transports.mqtt import MqttSettings, Publication, Subscriber, Topics
from adapters.transports.mqtt_evidence import Evidence, root_of
from alarmd.bus import Bus
from alarmd.bus.feeds import FeedInfo, Feeds, by_profile
from alarmd.bus.refusals import Refusals, flooding
from alarmd.devices import Device, Inventory
from alarmd.helpers.errors import Mistake
from alarmd.signals import Mark, Signal, refused, unhandled
from alarmd.site.network import DIRECT, NetworkSettings

log = logging.getLogger(__name__)


class ButtonSettings(MqttSettings):
    # A plain press from a device that nobody listed may be a light switch. Its "emergency" always alarms.
    unlisted_presses: Literal["alarm", "trouble", "ignore"] = "trouble"


class Routes:
    def __init__(self, profiles: Mapping[str, Profile], inventory: Inventory) -> None:
        self.inventory, self._profiles = inventory, profiles
        listed: dict[str, dict[tuple[str, int, str], Route]] = {}
        spare: dict[str, list[Route]] = {}
        # By topic and name, the sources behind each gateway.
        self.gateways: dict[tuple[str, str], set[str]] = {}
        for name, profile in profiles.items():
            for address in inventory.addresses(name):
                for n, topic in enumerate(profile.topics):
                    if topic.parts:
                        for at, about in topic.part_topics(address).items():
                            spare[at] = [Route(name, topic, about)]
                    elif heard_on := topic.heard_on(address):
                        if topic.gateway:
                            self.gateways.setdefault((heard_on, topic.gateway), set()).add(
                                f"{name}:{address}"
                            )
                        # A gateway's message, or one that names its own buttons, is read once.
                        about = "" if topic.gateway else address.partition("#")[0] if topic.each else address
                        routes, key = listed.setdefault(heard_on, {}), (name, n, about)
                        parts = {address.partition("#")[2] if topic.each else ""}
                        parts |= routes[key].parts if key in routes else set()
                        routes[key] = Route(name, topic, about, parts=frozenset(parts))
        self._listed = {heard_on: list(routes.values()) for heard_on, routes in listed.items()}
        watched = (
            watch for profile in profiles.values() for topic in profile.topics for watch in topic.watch
        )
        presses = (at for at, routes in self._listed.items() if any(r.topic.has_presses for r in routes))
        self.topics = Topics(frozenset(listed), frozenset(watched), frozenset(presses), frozenset(spare))
        self._listed = spare | self._listed

    def find(self, heard_on: str) -> list[Route]:
        return self._listed.get(heard_on) or [
            Route(name, topic, heard_on, listed=False)
            for name, profile in self._profiles.items()
            for topic in profile.topics
            if topic.unlisted and topic.unlisted.fullmatch(heard_on)
        ]


def button_signals(
    message: Publication,
    routes: Routes,
    unlisted_presses: str = "trouble",
    memory: ButtonMemory | None = None,
) -> list[Signal]:
    signals: list[Signal] = []
    # An empty message only tells the broker to drop what it retained.
    for route in routes.find(message.topic) if message.payload else ():
        try:
            signals += read_publication(message, route, unlisted_presses, memory)
        except ValueError as error:
            if route.listed:
                signals += unreadable(message, route, str(error))
            elif message.payload.startswith(b"{") and not signals:
                reason = f"{message.topic}: {error}"
                signals.append(
                    refused("mqtt", "mqtt:unlisted", "Unlisted MQTT devices", reason, message.payload)
                )
    return signals


def _has_source(sources: set[str], device: Device) -> bool:
    return not sources.isdisjoint(device.sources)


def heard_mark(root: str) -> str:
    return f"mqtt heard {root}"


class ButtonFeed:
    one_node = True

    def __init__(
        self,
        settings: ButtonSettings,
        folder: Path,
        bus: Bus,
        feeds: Feeds,
        client_id: str,
        stuck: StuckButtons | None = None,
        network: NetworkSettings = DIRECT,
    ) -> None:
        self._settings, self._folder, self._bus = settings, folder, bus
        self._profiles, self._feeds = load_profiles(folder), feeds
        self._refusals, self._stuck = Refusals(bus), stuck
        self._memory = ButtonMemory(bus.mark)
        self._plan()
        self._place = "MQTT broker {}:{}".format(*settings.broker)
        self._report = feeds.add(FeedInfo("mqtt", self._place, self._carries))
        self._evidence = Evidence(lambda root: bus.mark(heard_mark(root)), self._keep_evidence)
        self.subscriber = Subscriber(
            settings,
            client_id,
            lambda: self._current().topics,
            self._handle,
            self._report,
            self._overflowed,
            evidence=self._evidence,
            review=self._review,
            network=network,
        )

    async def start(self) -> None:
        # Another node may have heard the buttons since this one last did.
        self._memory = ButtonMemory(self._bus.mark)
        await self.subscriber.start()

    async def stop(self) -> None:
        await self.subscriber.stop()

    def sweep(self) -> None:
        if self._stuck and (signals := self._stuck.overdue(self._memory.held())):
            self._bus.submit(*signals)

    def _carries(self, device: Device) -> bool:
        return by_profile(*self._profiles, "genmon")(device)

    def _is_unheard(self, device: Device) -> bool:
        sources = (source.partition(":") for source in device.sources)
        return any(
            name in self._profiles and root_of(at) in self._evidence.unheard for name, _, at in sources
        )

    def _review(self, partly_deaf: str | None, at_risk: str | None) -> None:
        """Each is an alarm apart from the feed's own, so that the loss of the whole feed still sounds."""
        some = FeedInfo("mqtt topics", f"Some topics of {self._place}", self._is_unheard)
        if partly_deaf or self._feeds.fault(some):
            self._feeds.add(some)(partly_deaf)
        self._feeds.at_risk(self._feeds.all["mqtt"], "feed_at_risk", at_risk)

    def _keep_evidence(self, root: str, value: str) -> None:
        mark = Mark(heard_mark(root), value)
        self._bus.submit(
            Signal(condition="check_in", feed="mqtt", address="feed:mqtt", routine=True, mark=mark)
        )

    def _overflowed(self, topic: str) -> None:
        listed = [f"{route.profile}:{route.address}" for route in self._routes.find(topic) if route.listed]
        self._refusals.count(flooding("mqtt", listed[0] if listed else "mqtt:unlisted", topic))

    def _current(self) -> Routes:
        if self._routes.inventory is not self._bus.inventory:
            try:
                # The import that just happened may use a profile that the site has added.
                self._profiles = load_profiles(self._folder)
            except Mistake as error:
                self._bus.submit(refused("mqtt", "mqtt:profiles", "MQTT profiles", str(error)))
            self._plan()
        return self._routes

    def _plan(self) -> None:
        self._routes = Routes(self._profiles, self._bus.inventory)
        self._gateways = {
            f"feed:{topic}": self._feeds.add(FeedInfo(topic, name, partial(_has_source, sources)))
            for (topic, name), sources in self._routes.gateways.items()
        }

    async def _handle(self, message: Publication) -> None:
        try:
            signals = button_signals(message, self._current(), self._settings.unlisted_presses, self._memory)
        except Exception:
            # Twenty messages left unacknowledged would stop the broker sending any more.
            log.exception("An MQTT message could not be read.")
            signals = [
                unhandled("mqtt", f"alarmd failed on a message from {message.topic}.", message.payload)
            ]
        for signal in signals:
            if signal.condition == "link_lost" and (report := self._gateways.get(signal.address)):
                report("It has gone offline." if signal.active else None)
                return
        # What is acknowledged must be stored first. At QoS 0 nothing is, and nothing slows the sender.
        if not message.packet_id and [(s.condition, s.mark) for s in signals] == [("bad_input", None)]:
            # Counted as a quiet one is, since a second press within the minute must sound too.
            kept = self._refusals.admit(replace(signals[0], loud=None))
            signals = [replace(kept, loud=signals[0].loud)] if kept else []
        while signals and not await self._bus.store(*signals):
            await asyncio.sleep(1)
        # Only once the message is stored does the board show whether it opened an alarm.
        held = self._memory.held_among(signals)
        if self._stuck and held and (stuck := self._stuck.unattended(held)):
            await self._bus.store(*stuck)
        return
