"""Signals from devices that nobody has listed, and what each says of its sender."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, select

from alarmd.devices import Inventory
from alarmd.inventory.checks import lines_of
from alarmd.inventory.lines import Numbering
from alarmd.store import alarms, tables

_LOOKED_AT = 2000
# Addresses of alarmd's own, of feeds, and of what an operator typed.
_NO_DEVICE = ("alarmd:", "feed:", "by-hand:", "outbox:", "node:")
_s = tables.signals.c


class Heard(NamedTuple):
    signal: str
    at: datetime
    address: str
    condition: str
    # The column by which its device would be known ("id", "extension" or "source"), and its value.
    column: str
    value: str


def may_be_a_device(address: str, condition: str) -> bool:
    return not address.startswith(_NO_DEVICE) and condition not in ("bad_input", "link_lost")


def by_signal(connection: Connection, signal_id: str) -> Heard | None:
    """An alarm has the id of the signal that opened it, so either id will do."""
    return next(iter(_heard(connection, _s.id == signal_id)), None)


def recent(connection: Connection, inventory: Inventory, numbering: Numbering, most: int = 10) -> list[Heard]:
    """The latest signal of each sender that is still not listed."""
    latest = select(_s.id).order_by(_s.at.desc()).limit(_LOOKED_AT).scalar_subquery()
    found: dict[tuple[str, str], Heard] = {}
    for heard in _heard(connection, _s.id.in_(latest), _s.device.is_(None)):
        found.setdefault((heard.column, heard.value), heard)
    return [heard for heard in list(found.values())[: 5 * most] if not owner(heard, inventory, numbering)][
        :most
    ]


def owner(heard: Heard, inventory: Inventory, numbering: Numbering) -> str | None:
    """The device that has since been listed for it."""
    if heard.column == "extension":
        line = numbering.line(heard.value)
        return next((d.id for d in inventory if line in lines_of(d, numbering)), None)
    device = (inventory.by_id if heard.column == "id" else inventory.by_source).get(heard.value)
    return device.id if device else None


def _heard(connection: Connection, *where: ColumnElement[bool]) -> list[Heard]:
    query = select(_s.id, _s.at, _s.address, _s.condition, _s.alarm).where(*where)
    found = []
    for id, at, address, condition, alarm_id in connection.execute(
        query.order_by(_s.at.desc(), _s.id.desc())
    ).all():
        scheme, _, value = address.partition(":")
        if scheme == "call":
            # An outside number is on its alarm alone. A hidden one, or a shared line, names no one device.
            alarm = alarms.by_id(connection, alarm_id or "")
            value = alarm.place.extension if alarm and not alarm.choices else ""
        column = {"device": "id", "line": "extension", "call": "extension"}.get(scheme, "source")
        if value and may_be_a_device(address, condition):
            found.append(Heard(id, at, address, condition, column, address if column == "source" else value))
    return found
