"""Noticing a listed device that nothing is watching, because its profile has changed or gone."""

from collections.abc import Callable, Mapping
from contextlib import suppress

from alarmd.bus import Bus
from alarmd.bus.feeds import FeedInfo, Feeds
from alarmd.devices import Inventory
from alarmd.helpers.errors import Mistake
from alarmd.plugins import AddressReader


class Sources:
    def __init__(
        self,
        profiles: Mapping[str, AddressReader],
        bus: Bus,
        feeds: Feeds,
        reload: Callable[[], Mapping[str, AddressReader]] = dict,
    ) -> None:
        """`profiles` are those that the feeds were started with. `reload` gives those that they read anew."""
        self._profiles, self._bus, self._feeds, self._reload = profiles, bus, feeds, reload
        self._fixed = {name: profiles[name] for name in profiles.keys() - reload().keys()}
        self._inventory: Inventory | None = None
        self._problems: dict[str, str] = {}
        self._feed = FeedInfo("sources", "The device list", lambda device: device.id in self._problems)

    def sweep(self) -> None:
        inventory = self._bus.inventory
        if inventory is not self._inventory:
            with suppress(Mistake):  # The feed keeps the profiles that it had, and reports the mistake.
                self._profiles = {**self._fixed, **self._reload()}
            self._problems = {
                device.id: f"{device.id}'s source cannot be used: {problem}"
                for device, profile, address in inventory.written_sources()
                if (problem := self._problem(profile, address))
            }
        elif not self._problems or self._feeds.fault(self._feed):
            return
        self._feeds.add(self._feed)(next(iter(self._problems.values()), None))
        if not self._problems:
            self._feeds.all.pop(self._feed.name, None)
        self._inventory = inventory

    def _problem(self, profile: str, address: str) -> str | None:
        if profile not in self._profiles:
            return f'no profile "{profile}" is loaded. If it is new, restart alarmd.'
        try:
            self._profiles[profile](address)
        except ValueError as error:
            return f"{str(error).rstrip('.')}."
        return None
