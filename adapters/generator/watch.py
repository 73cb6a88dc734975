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
from adapters.generator.decoding import Observation, Value, decode
from adapters.generator.judging import Judge, News, state_of
from adapters.generator.profiles import Profile, Source, load_profiles
from adapters.generator.readers import open_reader
from adapters.generator.settings import power_settings
from adapters.polling.poller import Poller, Target
from adapters.polling.settings import polling_settings
from alarmd.devices import Device, Inventory
from alarmd.errors import NoAnswer
from alarmd.plugins import Feed
from alarmd.signals import Signal
from alarmd.store import runs as stored_runs
from alarmd.store.devices import Reading
from alarmd.supervision.readings import Latest

if TYPE_CHECKING:
    from alarmd.center import Center

# A controller that keeps sending junk is logged no more often than this.
_JUNK_NOTICES = timedelta(hours=1)


class Sighting(NamedTuple):
    at: datetime
    engine: str | None
    outage: bool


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
        self._reader = open_reader(self._profile, source, center.settings)
        polling, self._settings = polling_settings(center.settings), power_settings(center.settings)
        self._fresh_for = timedelta(seconds=polling.stale_seconds)
        self._judge = Judge(
            self._settings,
            polling,
            has_engine=profile.protocol != "snmp" or bool(profile.engine),
        )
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
            if seen.junk or seen.flag("card_alone"):
                raise NoAnswer(
                    "Its answers make no sense." if seen.junk else "Its network card has lost touch with it."
                )
        except NoAnswer:
            self._judge.confirmer.missed(self._center.clock())
            raise
        state = state_of(seen, self._settings)
        # Some cards say that no time is left when they are full and on the mains.
        if seen.number("minutes_left") == 0 and not state.on_battery:
            seen.values["minutes_left"] = Value(None, "unavailable")
        others = [
            s for at, s in self._shared.items() if at != self._address and now - s.at <= self._fresh_for
        ]
        engine = state.engine or next((other.engine for other in others if other.engine), None)
        news = list(self._judge.judge(seen, state._replace(engine=engine), now))
        outage = self._judge.confirmer.confirmed.get("utility_lost", False)
        self._shared[self._address] = Sighting(now, state.engine, outage)
        self._archive.faults.see(self._device, self._address, now, news, seen.flags)
        if self._logbook:
            news += self._read_meter(seen, self._logbook)
            good = {name: value.number for name, value in seen.values.items() if value.number is not None}
            self._logbook.add(now, good, state, outage=outage or any(other.outage for other in others))
        if self._main:
            readings = {
                name: Reading(number, quality, now) for name, (number, quality) in seen.values.items()
            }
            self._center.readings.latest[self._device.id] = Latest(
                readings, self._fresh_for, state._asdict(), now
            )
        self._tell(news)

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
