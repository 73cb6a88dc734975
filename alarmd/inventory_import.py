"""Working out what a device list adds and changes, and storing it all or not at all."""

import hashlib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from msgspec.structs import asdict, replace

from alarmd.accounts.hashing import hash_secret, matches, spoken
from alarmd.devices import CALLBACK_RULES, KINDS, Device, Inventory
from alarmd.durations import read_duration
from alarmd.errors import Mistake, suggest
from alarmd.inventory_csv import COLUMNS, NUMBERS, Record, read_number
from alarmd.plugins import AddressReader
from alarmd.rules.change import Entry
from alarmd.store import Store, journal
from alarmd.store.devices import save_devices

_CELL_LIMIT = 2000
_NAME_LIMIT = 200
_YES_NO = {"yes": True, "y": True, "true": True, "1": True, "x": True}
_YES_NO |= {"no": False, "n": False, "false": False, "0": False, "": False}


@dataclass
class Plan:
    inventory: Inventory
    added: list[Device] = field(default_factory=list)
    changed: list[Device] = field(default_factory=list)
    unchanged: int = 0
    warnings: list[str] = field(default_factory=list)

    def changes(self, device: Device) -> dict[str, Any]:
        before = asdict(self.inventory.by_id.get(device.id) or Device(id="", kind=""))
        return {k: v for k, v in asdict(device).items() if v != before[k] and k != "sources"}


@dataclass
class Importer:
    inventory: Inventory
    profiles: Mapping[str, AddressReader]
    watched_kinds: Collection[str]
    default_kind: str | None = None

    def plan(self, records: list[Record], name: str) -> Plan:
        plan, problems = Plan(self.inventory), []
        lines: dict[str, int] = {}
        for line, cells in records:
            try:
                device = self._device(cells)
                if lines.setdefault(device.id, line) != line:
                    what = f'the id "{device.id}" is' if cells.get("id") else "with no id, this device is"
                    raise ValueError(f"{what} also on line {lines[device.id]}")
            except ValueError as error:
                problems.append(f"{name}, line {line}: {error}".removesuffix(".") + ".")
                continue
            before = self.inventory.by_id.get(device.id)
            if device == before:
                plan.unchanged += 1
            else:
                (plan.changed if before else plan.added).append(device)
            plan.warnings += [
                f'{name}, line {line}: no installed adapter reads "{source}", so it is not watched.'
                for source in device.sources
                if source.partition(":")[0] not in self.profiles
            ]
        problems += self._shared_sources(plan, lines, name)
        if problems:
            more = [f"... and {len(problems) - 20} more."] if len(problems) > 20 else []
            raise Mistake("\n".join([*problems[:20], *more, "Nothing was imported."]))
        return plan

    def _device(self, cells: dict[str, str]) -> Device:
        device_id = cells.get("id") or _generated_id(cells)
        before = self.inventory.by_id.get(device_id) or Device(id=device_id, kind="")
        fields: dict[str, Any] = {}
        details = dict(before.details)
        for column, text in cells.items():
            try:
                if len(text) > (limit := _NAME_LIMIT if column == "id" else _CELL_LIMIT):
                    raise ValueError(f"longer than {limit} characters")
                if column in COLUMNS:
                    fields[column] = _value(column, text, before)
                else:
                    details[column] = text
            except ValueError as error:
                raise ValueError(f"{column}: {error}") from None
        kind = fields.get("kind") or before.kind or self.default_kind
        if not kind:
            raise ValueError('no kind. Add a "kind" column, or use --kind')
        fields |= {"id": device_id, "kind": kind, "details": {k: v for k, v in details.items() if v}}
        device = replace(before, **fields)
        parts = filter(None, (part.strip() for part in device.source.split("|")))
        return replace(device, sources=tuple(dict.fromkeys(self._source(part, kind) for part in parts)))

    def _source(self, text: str, kind: str) -> str:
        profile, _, address = (part.strip() for part in text.partition(":"))
        profile = profile.lower()
        if not address:
            raise ValueError(f'source: "{text}" should be profile:address, such as zone:1234/12')
        if profile in self.profiles:
            try:
                return f"{profile}:{self.profiles[profile](address)}"
            except ValueError as error:
                raise ValueError(f'source: "{text}": {error}') from None
        # A misspelt profile on a watched device would leave a button that alarms with no place.
        if kind in self.watched_kinds:
            raise ValueError(f'source: unknown profile "{profile}". {suggest(profile, self.profiles)}')
        return f"{profile}:{address}"

    def _shared_sources(self, plan: Plan, lines: dict[str, int], name: str) -> list[str]:
        touched = {device.id: device for device in plan.added + plan.changed}
        owners = {s: d.id for d in self.inventory if d.id not in touched for s in d.sources}
        return [
            f'{name}, line {lines[device.id]}: the source "{source}" already belongs to {owners[source]}.'
            for device in touched.values()
            for source in device.sources
            if owners.setdefault(source, device.id) != device.id
        ]


def _value(column: str, text: str, before: Device) -> Any:
    if column in NUMBERS:
        return read_number(column, text)
    if column == "kind":
        return read_kind(text) if text else ""
    if column == "callback":
        rule = re.sub(r"[\s-]+", "_", text.lower())
        if rule and rule not in CALLBACK_RULES:
            raise ValueError(
                f'"{text}" should be now, after_arrival or never. The number goes in "extension"'
            )
        return rule
    if column == "check_in" and text:
        read_duration(text)
    if column in ("confidential", "other_building", "retired"):
        if text.lower() not in _YES_NO:
            raise ValueError(f'"{text}" should be yes or no')
        return _YES_NO[text.lower()]
    if column == "code_word" and text and not text.startswith("$argon2"):
        same = before.code_word and matches(before.code_word, spoken(text))
        return before.code_word if same else hash_secret(spoken(text))
    return text


def read_kind(text: str) -> str:
    kind = re.sub(r"[\s_-]+", "", text.lower())
    if kind not in KINDS:
        raise ValueError(f'unknown kind "{text}". {suggest(kind, KINDS)}')
    return kind


def _generated_id(cells: dict[str, str]) -> str:
    """From whatever identifies the row best, so that importing it again finds the same device."""
    place = ("name", "campus", "building", "floor", "room", "address", "latitude", "longitude")
    identity = cells.get("source") or "/".join(cells.get(column, "") for column in (*place, "extension"))
    if not identity.strip("/"):
        raise ValueError("no id, and no source, name or place to make one from")
    return f"D-{hashlib.sha256(identity.casefold().encode()).hexdigest()[:10].upper()}"


def carry_out(store: Store, plan: Plan, at: datetime) -> None:
    devices = plan.added + plan.changed
    if not devices:
        return
    entries = []
    for device in devices:
        what = "changed" if device.id in plan.inventory.by_id else "added"
        changes = {k: "(hidden)" if k == "code_word" else v for k, v in plan.changes(device).items()}
        entries.append(
            Entry(at, f"device_{what}", f"Device {device.id} {what}.", data={"id": device.id, **changes})
        )
    with store.write() as connection:
        if journal.read_counters(connection).get("inventory", 0) != plan.inventory.version:
            raise Mistake("Someone else changed the devices just now. Nothing was imported; try again.")
        stamped = [replace(d, listed_at=at) if "check_in" in plan.changes(d) else d for d in devices]
        stamped = [d if d.id in plan.inventory.by_id else replace(d, added_at=at) for d in stamped]
        save_devices(connection, stamped, plan.inventory.version + 1)
        journal.record(connection, entries)
