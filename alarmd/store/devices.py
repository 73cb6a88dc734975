"""Reading and writing the stored inventory."""

from collections.abc import Iterable, Iterator
from datetime import datetime

import msgspec
from sqlalchemy import Connection, func, select, text

from alarmd.devices import Device, Inventory
from alarmd.store import journal, tables, upsert
from alarmd.store.damage import readable

_decode = msgspec.json.Decoder(Device).decode
decode_part = msgspec.json.Decoder(list[Device]).decode
_d, _b, _c = tables.devices.c, tables.device_batches.c, tables.counters.c
# The parts of a long import that has taken effect, and is not yet all in the table of devices.
IN_FORCE = _b.batch == func.coalesce(select(_c.value).where(_c.name == "import").scalar_subquery(), 0)


class Reading(msgspec.Struct):
    value: float | None
    quality: str
    at: datetime


def inventory_version(connection: Connection) -> int:
    return journal.read_counters(connection).get("inventory", 0)


def load_inventory(connection: Connection) -> Inventory:
    return Inventory(changed_since(connection, -1), inventory_version(connection))


def brought_up_to_date(connection: Connection, inventory: Inventory) -> Inventory:
    version = inventory_version(connection)
    if version < inventory.version:  # The database was put back to an earlier state.
        return load_inventory(connection)
    if version == inventory.version:
        return inventory
    return inventory.updated(changed_since(connection, inventory.version), version)


def changed_since(connection: Connection, version: int) -> Iterator[Device]:
    """A device may come twice, and then the later is right."""
    newer = [_d.version > version] if version >= 0 else []
    yield from readable(
        connection, "device", _decode, connection.execute(select(_d.id, _d.record).where(*newer))
    )
    parts = select(_b.devices).where(IN_FORCE, _b.version > version).order_by(_b.part)
    yield from in_parts(connection, connection.scalars(parts))


def in_parts(connection: Connection, parts: Iterable[str]) -> Iterator[Device]:
    """The devices of an import that has not yet reached the table of devices."""
    for devices in readable(connection, "an import's", decode_part, (("devices", part) for part in parts)):
        yield from devices


def many_changed_since(connection: Connection, version: int, many: int) -> bool:
    beyond = select(_d.version).where(_d.version > version).offset(many).limit(1)
    waiting = select(_b.part).where(IN_FORCE, _b.version > version).limit(1)
    return any(connection.scalar(query) is not None for query in (beyond, waiting))


def write_devices(connection: Connection, devices: list[Device], version: int) -> None:
    rows = [{"id": d.id, "record": msgspec.json.encode(d).decode(), "version": version} for d in devices]
    upsert(connection, tables.devices, rows)


def save_devices(connection: Connection, devices: list[Device], version: int) -> None:
    """A running server sees the new version, and loads what changed."""
    write_devices(connection, devices, version)
    upsert(connection, tables.counters, [{"name": "inventory", "value": version}])


def _opening(device_id: str) -> str:
    """How the JSON of a device, or of a journal entry about it, begins."""
    return msgspec.json.encode({"id": device_id}).decode().removesuffix("}")


def by_id(connection: Connection, device_id: str) -> Device | None:
    parts = select(_b.devices).where(IN_FORCE, _b.devices.contains(_opening(device_id), autoescape=True))
    waiting = (d for d in in_parts(connection, connection.scalars(parts).all()) if d.id == device_id)
    row = connection.execute(select(_d.id, _d.record).where(_d.id == device_id)).all()
    return next(waiting, next(readable(connection, "device", _decode, row), None))


def history(connection: Connection, device_id: str, limit: int = 200) -> list[journal.TimelineEntry]:
    """The journal's entries about changes to a device, newest first."""
    j, opening = tables.journal.c, _opening(device_id)
    its = (text(tables.ABOUT_DEVICES), func.substr(j.data, 1, len(opening)) == opening)
    query = select(j.at, j.kind, j.actor, j.text).where(*its).order_by(j.seq.desc()).limit(limit)
    return [journal.TimelineEntry(*row) for row in connection.execute(query)]


def last_heard(connection: Connection, ids: list[str]) -> dict[str, datetime]:
    # Past the few hundred that a page shows, reading them all is simpler than a long list of parameters.
    some = [tables.check_ins.c.device.in_(ids)] if len(ids) <= 900 else []
    return dict(connection.execute(select(tables.check_ins).where(*some)).all())


def readings(connection: Connection, device_id: str) -> dict[str, Reading]:
    r = tables.readings.c
    rows = connection.execute(select(r.name, r.value, r.at).where(r.device == device_id))
    return {name: Reading(value, "unknown" if value is None else "good", at) for name, value, at in rows}
