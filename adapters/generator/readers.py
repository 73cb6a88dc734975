"""Reading a device by its profile, over Modbus, SNMP or genmon's MQTT topics."""

from __future__ import annotations

import asyncio
from contextlib import suppress
from typing import TYPE_CHECKING, Protocol

from adapters.generator.decoding import Lookup, Raw, decode, from_words
from adapters.generator.genmon import GenmonReader as GenmonReader
from adapters.generator.genmon import _unwrapped as _unwrapped
from adapters.generator.probe_rows import probe_rows
from adapters.generator.profiles import Place, Profile, Source, load_profiles
from adapters.polling.settings import polling_settings
from adapters.transports.modbus import NoSuchRegister, Unit
from adapters.transports.mqtt import MqttSettings
from adapters.transports.snmp.agent import Agent
from adapters.transports.snmp.settings import SnmpSettings, SnmpUser
from alarmd.helpers.clock import Clock
from alarmd.helpers.errors import NoAnswer
from alarmd.site.settings import Settings

if TYPE_CHECKING:
    from alarmd.site import Site


class Reader(Protocol):
    async def read(self) -> Lookup: ...

    def close(self) -> None: ...


def open_reader(profile: Profile, source: Source, settings: Settings, clock: Clock | None = None) -> Reader:
    polling = polling_settings(settings)
    if source.unit:
        return ModbusReader(profile, Unit(*source.unit, polling.timeout_seconds))
    if not source.agent:
        mqtt = settings.section("mqtt", MqttSettings)
        return GenmonReader(
            source.address, mqtt, polling.stale_seconds, profile.alarms, clock, settings.network
        )
    snmp = settings.section("snmp", SnmpSettings) or SnmpSettings()
    secret = polling.communities.get(str(source.agent)) or snmp.community
    credentials: str | SnmpUser | None = secret.get_secret_value() if secret else "public"
    if "user" in source.options:
        credentials = next((user for user in snmp.users if user.name == source.options["user"]), None)
    version_1 = source.options.get("version") == "1"
    return SnmpReader(
        profile, Agent(source.agent, credentials, version_1, polling.timeout_seconds) if credentials else None
    )


# A function, and the first and last register of each value in one request.
Block = tuple[int, list[tuple[int, int]]]


def plan_reads(profile: Profile) -> list[Block]:
    blocks: list[Block] = []
    for function, first, last in sorted(
        {(p.function, int(at), int(at) + p.words - 1) for p in profile.places for at in p.at}
    ):
        spans = blocks[-1][1] if blocks and blocks[-1][0] == function else []
        if (
            spans
            and first - max(end for _, end in spans) - 1 <= profile.gap
            and last - spans[0][0] < profile.longest_read
        ):
            spans.append((first, last))
        else:
            blocks.append((function, [(first, last)]))
    return blocks


class ModbusReader:
    def __init__(self, profile: Profile, unit: Unit) -> None:
        self._profile, self._unit, self._blocks = profile, unit, plan_reads(profile)

    async def read(self) -> Lookup:
        words: dict[tuple[int, int], int] = {}
        waiting, self._blocks = self._blocks, list(self._blocks)
        for block in waiting:
            await self._read_block(block, words)
        if not words:
            raise NoAnswer("It has none of the registers in its profile.")

        def value(place: Place, at: int) -> Raw:
            found = [words[key] for n in range(place.words) if (key := (place.function, at + n)) in words]
            return from_words(found, place.type, self._profile) if len(found) == place.words else None

        return lambda place: [value(place, int(at)) for at in place.at]

    async def _read_block(self, block: Block, words: dict[tuple[int, int], int]) -> None:
        function, spans = block
        first, last = spans[0][0], max(end for _, end in spans)
        try:
            values = await self._unit.read(function, first, last - first + 1)
        except NoSuchRegister:
            # Some models lack a register, and refuse any read that spans it. From now on each is read alone.
            if len(spans) > 1:
                singles = [(function, [span]) for span in spans]
                self._blocks.remove(block)
                self._blocks += singles
                for single in singles:
                    await self._read_block(single, words)
        else:
            words.update(((function, first + n), value) for n, value in enumerate(values))

    def close(self) -> None:
        self._unit.close()


class SnmpReader:
    def __init__(self, profile: Profile, agent: Agent | None) -> None:
        self._agent = agent
        self._oids = sorted({str(at) for place in profile.places if not place.walk for at in place.at})
        self._columns = sorted({str(place.at[0]) for place in profile.places if place.walk})

    async def read(self) -> Lookup:
        if not self._agent:
            raise NoAnswer("Its source names a user that is not under [[snmp.users]].")
        values = await self._agent.get(self._oids)
        rows = {column: await self._agent.walk(column) for column in self._columns}
        if all(value is None for value in values.values()) and not any(rows.values()):
            raise NoAnswer("It answers, but has none of the values in its profile.")
        return lambda place: (
            list(rows[str(place.at[0])]) if place.walk else [values[str(at)] for at in place.at]
        )

    def close(self) -> None:
        pass


async def probe(site: Site, written_source: str) -> list[tuple[str, ...]] | None:
    name, _, address = written_source.partition(":")
    profile = load_profiles(site.folder).get(name)
    if not profile:
        return None
    source = profile.source(address)
    profile = profile.adapted(source.options)
    reader = open_reader(profile, source, site.settings)
    try:
        # genmon's topics come one by one, until it has sent them all at its `flush_interval`.
        for _ in range(30 if profile.protocol == "mqtt" else 0):
            with suppress(NoAnswer):
                if not decode(profile, await reader.read()).may_pass:
                    break
            await asyncio.sleep(1)
        return list(probe_rows(profile, await reader.read()))
    finally:
        reader.close()
