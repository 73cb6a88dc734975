"""Reading a device by its profile, over Modbus, SNMP or genmon's MQTT topics."""

from __future__ import annotations

import asyncio
import json
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol

from adapters.generator.decoding import Lookup, Raw, decode, from_words
from adapters.generator.profiles import Place, Profile, Source, load_profiles
from adapters.generator.quantities import written
from adapters.polling.settings import polling_settings
from adapters.transports.modbus import NoSuchRegister, Unit
from adapters.transports.mqtt import MqttSettings, Publication, Subscriber, Topics
from adapters.transports.snmp.agent import Agent
from adapters.transports.snmp.settings import SnmpSettings, SnmpUser
from alarmd.errors import NoAnswer
from alarmd.settings import Settings

if TYPE_CHECKING:
    from alarmd.site import Site


class Reader(Protocol):
    async def read(self) -> Lookup: ...

    def close(self) -> None: ...


def open_reader(profile: Profile, source: Source, settings: Settings) -> Reader:
    polling = polling_settings(settings)
    if source.unit:
        return ModbusReader(profile, Unit(*source.unit, polling.timeout_seconds))
    if not source.agent:
        return GenmonReader(source.address, settings.section("mqtt", MqttSettings), polling.stale_seconds)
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
        if all(value is None for value in values.values()):
            raise NoAnswer("It answers, but has none of the values in its profile.")
        rows = {column: await self._agent.walk(column) for column in self._columns}
        return lambda place: (
            list(rows[str(place.at[0])]) if place.walk else [values[str(at)] for at in place.at]
        )

    def close(self) -> None:
        pass


class GenmonReader:
    """Only subscribes. genmon takes commands for the engine by MQTT, so nothing is ever published."""

    def __init__(self, root: str, settings: MqttSettings | None, stale_seconds: float) -> None:
        self._root, self._stale_seconds, self._heard_at = root, stale_seconds, -float("inf")
        self._values: dict[str, Raw] = {}
        self._problem: str | None = None if settings else "There is no [mqtt] section in alarmd.toml."
        topics = Topics(frozenset([f"{root}/#"]), frozenset())
        self._subscriber = settings and Subscriber(settings, None, lambda: topics, self._hear, self._report)
        self._started = False

    def _report(self, problem: str | None) -> None:
        self._problem = problem

    async def _hear(self, message: Publication) -> None:
        name, text = (
            _plain(message.topic.removeprefix(f"{self._root}/")),
            message.payload[:500].decode(errors="replace"),
        )
        # What a broker retained may be of any age.
        if name == "client status":
            self._values[name] = text
        elif not message.retained and (name in self._values or len(self._values) < 2000):
            self._values[name], self._heard_at = _unwrapped(text), time.monotonic()

    async def read(self) -> Lookup:
        if self._subscriber and not self._started:
            self._started = True
            await self._subscriber.start()
        if self._problem:
            raise NoAnswer(self._problem)
        if self._values.get("client status") == "Offline":
            self._values = {"client status": "Offline"}
            raise NoAnswer("genmon has gone offline.")
        # genmon sends only changes, and everything at each `flush_interval`.
        if time.monotonic() - self._heard_at > self._stale_seconds:
            raise NoAnswer("genmon has sent nothing. Set its flush_interval to 20.")
        return lambda place: [self._values.get(_plain(str(at))) for at in place.at]

    def close(self) -> None:
        if self._subscriber and self._started:
            self._subscriber.close()


def _plain(topic: str) -> str:
    return topic.replace("_", " ").lower()


def _unwrapped(text: str) -> Raw:
    """With `numeric_json`, genmon sends an object in place of "13.60 V"."""
    try:
        value = json.loads(text)
        return f"{value['value']} {value.get('unit', '')}"
    except (ValueError, TypeError, LookupError, RecursionError):
        return text


async def probe(site: Site, written_source: str) -> list[tuple[str, ...]] | None:
    name, _, address = written_source.partition(":")
    profile = load_profiles(site.folder).get(name)
    if not profile:
        return None
    source = profile.source(address)
    profile = profile.adapted(source.options)
    reader = open_reader(profile, source, site.settings)
    try:
        for _ in range(30 if profile.protocol == "mqtt" else 0):
            try:
                await reader.read()
                break
            except NoAnswer:
                await asyncio.sleep(1)
        return list(_rows(profile, await reader.read()))
    finally:
        reader.close()


def _rows(profile: Profile, lookup: Lookup) -> Iterator[tuple[str, ...]]:
    def raw(place: Place) -> str:
        return f"{', '.join(map(str, place.at))} = {', '.join(map(str, lookup(place))) or 'no rows'}"

    seen = decode(profile, lookup)
    for name, coded in (("mode", profile.mode), ("engine", profile.engine)):
        if coded:
            yield name, raw(coded), getattr(seen, name) or "unknown"
    for name, (number, quality) in seen.values.items():
        both = (
            dict.fromkeys(written(name, number, units) for units in ("metric", "us"))
            if number is not None
            else [quality]
        )
        yield name, raw(profile.points[name]), " = ".join(both)
    for flag in profile.flags:
        on = flag.text in seen.flags.get(flag.name, ())
        yield flag.name, raw(flag), f"{'ON' if on else 'off'} {flag.text}".strip()
    yield "map", "", profile.sourced
