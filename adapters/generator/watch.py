"""Watching one generator or UPS: read, judge, record, and tell the bus."""

from __future__ import annotations

import asyncio
from collections.abc import Hashable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from sqlalchemy.exc import DBAPIError

from adapters.generator import history
from adapters.generator.battery import StartingBattery
from adapters.generator.decoding import Observation, Value, decode
from adapters.generator.judging import RUNNING, Judge, News, State, Supply, state_of, supply_of
from adapters.generator.profiles import Profile, Source, load_profiles
from adapters.generator.readers import open_reader
from adapters.generator.settings import power_settings
from adapters.generator.utility import Service, Utility
from adapters.polling.poller import Poller, Target
from adapters.polling.settings import polling_settings
from alarmd.bus.readings import Latest
from alarmd.devices import Device, Inventory
from alarmd.helpers.errors import NoAnswer
from alarmd.plugins import Feed
from alarmd.signals import Mark, Signal
from alarmd.store import runs as stored_runs
from alarmd.store.devices import Reading
from alarmd.store.runs import burns_gas

if TYPE_CHECKING:
    from alarmd.center import Center

# A controller that keeps sending junk is logged no more often than this.
_JUNK_NOTICES = timedelta(hours=1)
# Longer than an engine takes to start or to stop.
_PASSING_STATE_SECONDS = 120


class Sighting(NamedTuple):
    at: datetime
    engine: str | None
    outage: bool
    supply: Supply | None = None
    testing: bool = False
    loaded: bool | None = None


class Watch:
    def __init__(
        self,
        center: Center,
        archive: history.Archive,
        device: Device,
        profile: Profile,
        source: Source,
        main: bool,
        shared: dict[str, Sighting],
    ) -> None:
        """Of a device's sources, the `main` one has its readings and runs. The others only add alarms.

        Each leaves what it saw in `shared`, since one may see the utility and another the engine.
        """
        self._shared, self._address = shared, source.address
        self._center, self._archive, self._device, self._main = center, archive, device, main
        self._profile, self._part = profile.adapted(source.options), "" if main else source.address
        self._reader = open_reader(self._profile, source, center.settings, center.clock)
        polling, self._settings = polling_settings(center.settings), power_settings(center.settings)
        self._fresh_for = timedelta(seconds=polling.stale_seconds)
        self._utility = _utility(profile, source, self._settings.utility_low_v, self._recall("utility"))
        stated_v = int(source.options.get("battery_v", 0)) or None
        self._battery = StartingBattery(stated_v, device.rated_kw, self._recall("battery") == "24")
        # It takes genmon one flush to send every topic.
        patience = polling.stale_seconds if profile.protocol == "mqtt" else _PASSING_STATE_SECONDS
        self._judge = Judge(
            self._settings, polling, profile.has_engine, self._utility, patience, self._battery
        )
        self._unproven = _unproven_contacts(device, profile, source, main)
        self._was_junk = self._gives_minutes = self._gives_fuel = False
        # genmon's topics come one by one, and its word on outages may be only a default.
        self._has_every_phase = self._sees_utility = profile.protocol != "mqtt"
        self._logbook: history.Logbook | None = None
        self._opening = asyncio.create_task(self._open_logbook()) if main else None
        self._junk_noted_at: datetime | None = None

    async def _open_logbook(self) -> None:
        """Apart from the polling, so that alarms need not wait for the database."""
        id = self._device.id

        def load() -> tuple[stored_runs.Sample | None, list[stored_runs.Run]]:
            self._archive.sweep()
            with self._center.store.read() as connection:
                return stored_runs.latest_sample(connection, id), stored_runs.runs(connection, id, limit=1)

        while not self._logbook:
            try:
                last, runs = await asyncio.to_thread(load)
            except DBAPIError:
                await asyncio.sleep(1)
                continue
            self._logbook = history.Logbook(id, self._archive, last, next(iter(runs), None), self._fresh_for)
            if last:  # So that a device that is dead at start-up shows when it was last read.
                stale = {name: Reading(None, "stale", last.at) for name in last.values}
                self._center.readings.latest.setdefault(id, Latest(stale, self._fresh_for))

    async def poll(self) -> None:
        try:
            seen = decode(self._profile, await self._reader.read())
            now = self._center.clock()
            self._note_junk(seen, now)
            # Junk that lasts is a state with no name. That is a trouble, and the rest of the answer is used.
            glitch, self._was_junk = seen.junk and not self._was_junk, seen.junk
            if glitch:
                raise NoAnswer("Its answers make no sense.")
            if seen.flag("card_alone"):
                raise NoAnswer(f"{seen.flags['card_alone'][0] or 'Its network card has lost touch with it'}.")
        except NoAnswer:
            self._judge.confirmer.missed(self._center.clock())
            raise
        self._learn_utility(seen, now)
        state = state_of(seen, self._settings, self._utility)
        self._doubt_minutes(seen, state)
        self._doubt_fuel(seen)
        others = [
            s for at, s in self._shared.items() if at != self._address and now - s.at <= self._fresh_for
        ]
        own = self._sighting(seen, state, now)
        supply = max((each.supply for each in (own, *others) if each.supply), default=Supply(0, True))
        knew_battery = self._battery.learned_24_v
        news = list(self._judge.judge(seen, self._joint_state(state, own, others), now, supply))
        if self._battery.learned_24_v and not knew_battery:
            self._remember("battery", "24")
        outage = self._judge.confirmer.confirmed.get("utility_lost", False)
        self._shared[self._address] = own._replace(outage=outage)
        self._archive.faults.see(self._device, self._address, now, news, seen.flags)
        if self._logbook:
            news += self._read_meter(seen, self._logbook)
            good = {name: value.number for name, value in seen.values.items() if value.number is not None}
            self._logbook.add(now, good, state, outage=outage or any(other.outage for other in others))
        if self._main:
            readings = {
                name: Reading(number, quality, now) for name, (number, quality) in seen.values.items()
            }
            self._sees_utility |= bool(seen.utility_phases) or state.utility is False
            shown = state if self._sees_utility else state._replace(utility=None)
            self._center.readings.latest[self._device.id] = Latest(
                readings, self._fresh_for, shown._asdict(), now
            )
        self._tell(news)

    def _learn_utility(self, seen: Observation, now: datetime) -> None:
        before = self._utility.learned
        # One leg of a 240 V service reads like a good 120 V one, and only the controller knows better.
        if self._has_every_phase and not seen.flag("utility_lost"):
            self._utility.learn(seen.utility_phases, now)
        self._has_every_phase |= seen.engine is not None
        if (learned := self._utility.learned) and learned != before:
            self._remember("utility", learned.stored())

    def _mark_name(self, what: str) -> str:
        return f"{what} of {self._device.id} at {self._address}"

    def _recall(self, what: str) -> str | None:
        return self._center.bus.mark(self._mark_name(what))

    def _remember(self, what: str, learned: str) -> None:
        """Stored, so that a restart does not take a brownout or a flat battery for the usual voltage."""
        mark, address = Mark(self._mark_name(what), learned), f"device:{self._device.id}"
        self._center.bus.submit(
            Signal(condition="check_in", feed="Power", address=address, routine=True, mark=mark)
        )

    def _doubt_minutes(self, seen: Observation, state: State) -> None:
        """Some cards always say that no time is left, even when they are full."""
        minutes = seen.number("minutes_left")
        self._gives_minutes |= bool(minutes)
        spent = seen.flag("ups_low") or (self._gives_minutes and (seen.number("charge_pct") or 0) < 50)
        if minutes == 0 and not (state.on_battery and spent):
            seen.values["minutes_left"] = Value(None, "unavailable")

    def _doubt_fuel(self, seen: Observation) -> None:
        """A set on piped gas has no tank, and its controller gives 0 for the level."""
        fuel = seen.number("fuel_pct")
        self._gives_fuel |= bool(fuel)
        if fuel == 0 and not self._gives_fuel and burns_gas(self._device.fuel):
            seen.values["fuel_pct"] = Value(None, "unavailable")

    def _sighting(self, seen: Observation, state: State, now: datetime) -> Sighting:
        self._unproven -= {name for name in self._unproven if seen.flag(name)}
        engine = None if "running" in self._unproven else state.engine
        supply = None if "loaded" in self._unproven else supply_of(seen, self._settings)
        return Sighting(now, engine, False, supply, state.testing, state.loaded)

    def _joint_state(self, state: State, own: Sighting, others: list[Sighting]) -> State:
        engines = [each.engine for each in (own, *others) if each.engine]
        engine = next((engine for engine in engines if engine in RUNNING), next(iter(engines), None))
        testing = state.testing or any(other.testing for other in others)
        # One load is one alarm, which the main source raises if it sees the load.
        loaded = state.loaded and (self._main or not any(other.loaded for other in others))
        outage = any(other.outage for other in others)
        return state._replace(engine=engine, loaded=loaded, testing=testing and not outage)

    def _read_meter(self, seen: Observation, logbook: history.Logbook) -> Iterator[News]:
        if (meter := seen.number("run_hours")) is None:
            return
        hours, was = logbook.lifetime_hours(meter)
        seen.values["lifetime_hours"] = Value(hours, "unavailable" if hours is None else "good")
        if hours is None:
            seen.values["run_hours"] = Value(None, "implausible")
        if was is not None:
            yield News(
                "notice", detail=f"The hour meter was reset, from {was:g} to {meter:g}. Its total carries on."
            )

    def _note_junk(self, seen: Observation, now: datetime) -> None:
        bad = [name for name, value in seen.values.items() if value.quality == "implausible"]
        if (seen.junk or bad) and not (self._junk_noted_at and now - self._junk_noted_at < _JUNK_NOTICES):
            self._junk_noted_at = now
            what = "its whole answer" if seen.junk else ", ".join(bad)
            self._tell([News("notice", detail=f"Implausible, and not used: {what}.")])

    def _tell(self, news: list[News]) -> None:
        signals = [
            Signal(
                condition=condition,
                feed="Power",
                address=f"device:{self._device.id}",
                part=self._part,
                detail=detail,
                active=active,
                standing=True,
                routine=condition != "notice",
                loud=False if self._device.other_building else None,
            )
            for condition, active, detail in news
        ]
        if signals:
            self._center.bus.submit(*signals)

    def close(self) -> None:
        self._reader.close()
        if self._opening:
            self._opening.cancel()


def _utility(profile: Profile, source: Source, floor_v: float, stored: str | None) -> Utility:
    return Utility(
        floor_v,
        profile.lowest_nominal_v,
        float(source.options.get("nominal_v", 0)) or None,
        int(source.options.get("phases", 0)) or None,
        Service.from_stored(stored) if stored else None,
    )


def _unproven_contacts(device: Device, profile: Profile, source: Source, main: bool) -> set[str]:
    """An input with no wire reads as off. Beside another source, that is no evidence until it has been on.

    A source that places the contact, or turns any other off, has said what is wired.
    """
    if not profile.movable or len(device.sources) < 2 or "off" in source.options.values():
        return set()
    return ({"loaded"} if main else {"running", "loaded"}) - source.options.keys()


class _Flush:
    """Stores the last samples when alarmd stops."""

    def __init__(self, archive: history.Archive) -> None:
        self._archive = archive

    async def start(self) -> None:
        pass

    async def stop(self) -> None:
        with suppress(DBAPIError):
            await asyncio.to_thread(self._archive.sweep)


def power_feeds(center: Center) -> Iterator[Feed]:
    profiles, archive = load_profiles(center.site.folder), history.Archive(center.store, center.clock)
    center.node_sweeps.append(archive.sweep)

    def plan(inventory: Inventory) -> dict[Hashable, Target]:
        targets: dict[Hashable, Target] = {}
        shared: dict[str, dict[str, Sighting]] = {}
        for device, name, address in inventory.written_sources(profiles):
            try:
                source = profiles[name].source(address)
            except ValueError:
                continue  # Supervision reports it.
            main, sightings = device.id not in shared, shared.setdefault(device.id, {})
            targets[name, source.address] = Target(
                start=partial(Watch, center, archive, device, profiles[name], source, main, sightings),
                devices=[device],
                gateway=source.gateway,
                loud=device.kind != "equipment" and not device.other_building,
                host=source.agent.host if source.agent else "",
                shares_line=bool(source.unit and source.unit[0].scheme != "tcp"),
            )
        return targets

    yield _Flush(archive)
    yield Poller(center, "Power equipment", plan)
