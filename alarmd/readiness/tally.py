"""Every device's readiness, in memory. A change costs work only for the devices that it touches."""

import heapq
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from itertools import chain, islice
from typing import NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from alarmd.alarms import Alarm
from alarmd.devices import Device, Inventory
from alarmd.readiness.evidence import NO_EVIDENCE, Evidence, News
from alarmd.readiness.states import STATES, UNHEARD, Fault, Readiness, Result, State, assess
from alarmd.readiness.trends import Forecast
from alarmd.repairs.keeper import fault_of
from alarmd.repairs.records import Repair

T = TypeVar("T")
_POWER = ("generator", "ups")


class Standing(NamedTuple):
    device: Device
    readiness: Readiness


class LostFeed(NamedTuple):
    fault: Fault
    devices: frozenset[str]


def lost_feed(alarm: Alarm, devices: frozenset[str]) -> LostFeed:
    title = f"Cannot be heard: {alarm.place.name} is down"
    return LostFeed(Fault("link_lost", title, alarm.raised_at), devices)


def panels_of(device: Device, inventory: Inventory) -> Iterator[Device]:
    """The listed panels that its signals come through."""
    for source in device.sources:
        panel = inventory.by_source.get(source.rpartition("/")[0]) if source.startswith("zone:") else None
        if panel and panel.id != device.id:
            yield panel


class Tally:
    """Not safe for several threads. After any change, call `settle` before reading."""

    def __init__(self, zone: ZoneInfo) -> None:
        self._zone, self.inventory = zone, Inventory()
        self._evidence: dict[str, Evidence] = {}
        # By device, and then by plan, alarm or fault.
        self._results: dict[str, dict[str, Result]] = defaultdict(dict)
        self._troubles: dict[str, dict[str, Alarm]] = defaultdict(dict)
        self._repairs: dict[str, dict[str, Repair]] = defaultdict(dict)
        # The device of each open trouble, and of each fault that awaits repair.
        self._troubled: dict[str, str] = {}
        self.in_repair: dict[str, str] = {}
        self._zones: dict[str, list[str]] = {}
        self.lost_feeds: Mapping[str, LostFeed] = {}
        self._stale: set[str] = set()
        self._looks: list[tuple[datetime, str]] = []
        self._next_look: dict[str, datetime] = {}
        # These leave out retired devices.
        self.standings: dict[str, Standing] = {}
        self.by_state: dict[State, dict[str, Standing]] = {state: {} for state in STATES}
        self.by_kind: Counter[tuple[str, State]] = Counter()
        self._with_forecasts: dict[str, Standing] = {}
        self.power: list[Device] = []

    def set_inventory(self, inventory: Inventory) -> None:
        if inventory is self.inventory:
            return
        old, zones = self.inventory.by_id, defaultdict(list)
        for device in _gently(inventory):
            for panel in panels_of(device, inventory):
                zones[panel.id].append(device.id)
            if old.get(device.id) is not device:
                self._stale.add(device.id)
        self._stale |= old.keys() - inventory.by_id.keys()
        for id in zones.keys() | self._zones.keys():
            if zones.get(id) != self._zones.get(id):
                self._stale.update(zones.get(id, ()), self._zones.get(id, ()))
        self.inventory, self._zones = inventory, dict(zones)
        self.power = [device for device in inventory if device.kind in _POWER and not device.retired]

    def set_stored(self, evidence: dict[str, Evidence], results: Iterable[Result]) -> None:
        self._stale.update(self._evidence, self._results, evidence)
        self._evidence = evidence
        self._results.clear()
        self.add_results(results)

    def add_news(self, news: News) -> None:
        news.add_to(self._evidence)
        self._stale |= news.devices

    def add_results(self, results: Iterable[Result]) -> None:
        for result in results:
            if result.device and result.done_at:
                known = self._results[result.device].get(result.plan)
                if not (known and known.done_at and known.done_at > result.done_at):
                    self._results[result.device][result.plan] = result
                    self._stale.add(result.device)

    def add_alarms(self, alarms: Iterable[Alarm]) -> None:
        for alarm in alarms:
            if id := self._troubled.pop(alarm.id, None):
                self._touch(id, self._troubles[id].pop(alarm.id).condition)
            if alarm.category == "trouble" and alarm.device and alarm.is_open:
                self._troubled[alarm.id], self._troubles[alarm.device][alarm.id] = alarm.device, alarm
                self._touch(alarm.device, alarm.condition)

    def set_repairs(self, faults: Iterable[str], repairs: Mapping[str, Repair]) -> None:
        """`repairs` are the open ones among these faults."""
        for fault in faults:
            if id := self.in_repair.pop(fault, None):
                self._touch(id, self._repairs[id].pop(fault).condition)
            if (repair := repairs.get(fault)) and repair.device and not repair.normal_since:
                self.in_repair[fault], self._repairs[repair.device][fault] = repair.device, repair
                self._touch(repair.device, repair.condition)

    def set_lost_feeds(self, feeds: Mapping[str, LostFeed]) -> None:
        for name in feeds.keys() | self.lost_feeds.keys():
            if (new := feeds.get(name)) is not (old := self.lost_feeds.get(name)):
                self._stale.update(*(feed.devices for feed in (new, old) if feed))
        self.lost_feeds = feeds

    def _touch(self, id: str, condition: str) -> None:
        self._stale.add(id)
        if condition in UNHEARD:
            self._stale.update(self._zones.get(id, ()))

    def _own_faults(self, id: str) -> Iterator[Fault]:
        alarms = self._troubles.get(id, {}).values()
        for alarm in alarms:
            # One that keeps coming and going is not mended by being back for the moment.
            if not alarm.restored_at or alarm.chattering:
                out = alarm.shelf and alarm.condition == "out_of_service" and alarm.shelf.reason
                condition = "chattering" if alarm.restored_at else alarm.condition
                detail = "It keeps coming and going." if alarm.restored_at else out or alarm.detail
                yield Fault(condition, alarm.title, alarm.raised_at, detail, alarm.subject)
        # The desk may clear an alarm, and the phone is still dead.
        for fault, repair in self._repairs.get(id, {}).items():
            if all(fault_of(alarm) != fault for alarm in alarms):
                subject = fault.rpartition(" ")[0]
                yield Fault(repair.condition, repair.title, repair.opened_at, "Its repair is open.", subject)

    def _assess(self, device: Device, now: datetime) -> tuple[Readiness, datetime | None]:
        id = device.id
        faults = [feed.fault for feed in self.lost_feeds.values() if id in feed.devices]
        faults += self._own_faults(id)
        for panel in panels_of(device, self.inventory):
            faults += (
                Fault("link_lost", f"Cannot be heard: its panel, {panel.id}, is down", fault.since)
                for fault in self._own_faults(panel.id)
                if fault.condition in UNHEARD and fault.subject.startswith("device:")
            )
        return assess(device, faults, self.evidence_of(id), self._results.get(id, {}), now, self._zone)

    def evidence_of(self, id: str) -> Evidence:
        return self._evidence.get(id, NO_EVIDENCE)

    def of(self, device: Device, now: datetime) -> Readiness:
        """Also of one that is retired, or was listed a moment ago."""
        return self._assess(device, now)[0]

    def settle(self, now: datetime) -> None:
        while self._looks and self._looks[0][0] <= now:
            at, id = heapq.heappop(self._looks)
            if self._next_look.get(id) == at:
                del self._next_look[id]
                self._stale.add(id)
        for id in _gently(sorted(self._stale)):
            device, look = self.inventory.by_id.get(id), None
            if device and not device.retired:
                readiness, look = self._assess(device, now)
                self._count(id, Standing(device, readiness))
            else:
                self._count(id, None)
            # A later look than the one that is booked is booked when that one comes.
            if look and (id not in self._next_look or look < self._next_look[id]):
                self._next_look[id] = look
                heapq.heappush(self._looks, (look, id))
        self._stale = set()

    def _count(self, id: str, new: Standing | None) -> None:
        if old := self.standings.pop(id, None):
            self.by_kind[old.device.kind, old.readiness.state] -= 1
            # One that stays in its state keeps its place, so that a page's rows do not shuffle.
            if not new or new.readiness.state != old.readiness.state:
                del self.by_state[old.readiness.state][id]
        self._with_forecasts.pop(id, None)
        if new:
            self.standings[id] = self.by_state[new.readiness.state][id] = new
            self.by_kind[new.device.kind, new.readiness.state] += 1
            if new.readiness.forecasts:
                self._with_forecasts[id] = new

    def counts(self) -> dict[str, int]:
        return {state: len(devices) for state, devices in self.by_state.items()}

    def counts_by_kind(self) -> dict[str, dict[str, int]]:
        kinds = sorted({kind for (kind, _), count in self.by_kind.items() if count})
        return {kind: {state: self.by_kind[kind, state] for state in STATES} for kind in kinds}

    def forecasts(self, limit: int) -> list[tuple[Device, Forecast]]:
        """Those that need someone first, and then the soonest."""
        found = ((s.device, each) for s in self._with_forecasts.values() for each in s.readiness.forecasts)
        return heapq.nsmallest(
            limit,
            found,
            key=lambda f: (not f[1].at_risk, f[1].due_at.timestamp() if f[1].due_at else 0, f[0].id),
        )

    def worst(self, limit: int, states: Iterable[State] = STATES[::-1]) -> list[Standing]:
        """So many devices in these states, by state and then by place."""
        some = islice(chain.from_iterable(self.by_state[state].values() for state in states), limit)
        return sorted(
            some,
            key=lambda s: (-STATES.index(s.readiness.state), s.device.campus, s.device.building, s.device.id),
        )


def _gently(things: Iterable[T]) -> Iterator[T]:
    """Lets go of Python's lock often, so that a press does not wait behind a whole site's worth."""
    for count, thing in enumerate(things, 1):
        if not count % 200:
            time.sleep(0.0001)
        yield thing
