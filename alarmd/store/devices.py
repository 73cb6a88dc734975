"""Reading and writing the stored inventory."""

from datetime import datetime

import msgspec
from sqlalchemy import Connection, select

from alarmd.devices import Device, Inventory
from alarmd.store import journal, tables, upsert

_decode = msgspec.json.Decoder(Device).decode


class Reading(msgspec.Struct):
    value: float | None
    quality: str
    at: datetime


def load_inventory(connection: Connection) -> Inventory:
    records = connection.scalars(select(tables.devices.c.record))
    return Inventory(map(_decode, records.all()), journal.read_counters(connection).get("inventory", 0))


def save_devices(connection: Connection, devices: list[Device], version: int) -> None:
    """A running server sees the new version and reloads."""
    upsert(
        connection, tables.devices, [{"id": d.id, "record": msgspec.json.encode(d).decode()} for d in devices]
    )
    upsert(connection, tables.counters, [{"name": "inventory", "value": version}])


def by_id(connection: Connection, device_id: str) -> Device | None:
    record = connection.scalar(select(tables.devices.c.record).where(tables.devices.c.id == device_id))
    return _decode(record) if record else None


def last_heard(connection: Connection, ids: list[str]) -> dict[str, datetime]:
    # Past the few hundred that a page shows, reading them all is simpler than a long list of parameters.
    some = [tables.check_ins.c.device.in_(ids)] if len(ids) <= 900 else []
    return dict(connection.execute(select(tables.check_ins).where(*some)).all())


def readings(connection: Connection, device_id: str) -> dict[str, Reading]:
    r = tables.readings.c
    rows = connection.execute(select(r.name, r.value, r.at).where(r.device == device_id))
    return {name: Reading(value, "unknown" if value is None else "good", at) for name, value, at in rows}
