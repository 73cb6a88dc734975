"""The demo's made-up past. Parts add what happened, in any order, and it is stored in order, in one batch."""

import logging
import random
from collections import defaultdict
from datetime import UTC, datetime, time, timedelta
from typing import Any

from msgspec.structs import replace
from sqlalchemy import Connection

from alarmd.bus.board import Board
from alarmd.bus.events import Act, Event, Item, Message, Remark, Result
from alarmd.bus.ledger import Ledger, Rulebook
from alarmd.bus.writer import Writer
from alarmd.center import Center
from alarmd.devices import Device
from alarmd.readiness import evidence
from alarmd.readiness.proofs import news_in
from alarmd.repairs import records
from alarmd.repairs.keeper import FACILITIES_KINDS, SETTLED, closure_entry
from alarmd.repairs.notices import CONTACTS
from alarmd.repairs.records import Repair, RepairNote
from alarmd.rules.change import Entry, Refusal
from alarmd.rules.intake import place_of
from alarmd.rules.orders import Order
from alarmd.signals import Signal, new_id
from alarmd.store import Row, insert, tables, upsert
from alarmd.store.devices import last_heard, load_inventory

log = logging.getLogger(__name__)

NEVER = datetime.max.replace(tzinfo=UTC)
# Who mends each kind of device. The rest are the security shop's.
_MENDERS = {"codeblue": "Telephone Services", "elevator": "Specimen Lifts"}


def feed_of(device: Device) -> str:
    return {"codeblue": "the PBX", "elevator": "the PBX", "panic": "dc09"}.get(device.kind, "Power")


class Past:
    def __init__(self, center: Center) -> None:
        self.center, self.now, self.zone = center, center.clock(), center.settings.zone
        self.dice = random.Random(7)
        with center.store.read() as connection:
            self.inventory = load_inventory(connection)
        self.devices = sorted((d for d in self.inventory if not d.retired), key=lambda device: device.id)
        self._events: list[tuple[datetime, Event]] = []
        self._repairs: list[Repair] = []
        self._test_signals: list[Row] = []
        # By device, when each of its faults began and ended.
        self.faults: dict[str, list[tuple[datetime, datetime]]] = defaultdict(list)

    def month_start(self, months_ago: int) -> datetime:
        today = self.now.astimezone(self.zone)
        year, month = divmod(today.year * 12 + today.month - 1 - months_ago, 12)
        return datetime(year, month + 1, 1, tzinfo=self.zone).astimezone(UTC)

    def at_hour(self, day: datetime, hour: float) -> datetime:
        midnight = datetime.combine(day.astimezone(self.zone), time(), self.zone)
        return (midnight + timedelta(hours=hour)).astimezone(UTC)

    def after(self, at: datetime, least: float, most: float) -> datetime:
        """Some seconds later."""
        return at + timedelta(seconds=self.dice.uniform(least, most))

    def operator(self, at: datetime) -> str:
        return "dispatcher" if 7 <= at.astimezone(self.zone).hour < 19 else "relief"

    def working_from(self, device: Device, at: datetime) -> datetime:
        """This time, or else the end of the fault that the device then had, which may be NEVER."""
        for since, until in sorted(self.faults.get(device.id, ())):
            if since - timedelta(hours=1) <= at <= until:
                at = until if until == NEVER else until + timedelta(minutes=10)
        return at

    def signal(self, signal: Signal, at: datetime) -> None:
        self._events.append((at, Message((replace(signal, at=at),))))

    def act(self, alarm: Signal, at: datetime, action: str, **fields: Any) -> None:
        self._events.append((at, Act(Order(alarm.id, action, fields, self.operator(at), at))))

    def remark(self, entry: Entry) -> None:
        self._events.append((entry.at, Remark(entry)))

    def test_signal(self, device: Device, at: datetime) -> str:
        """A press or call that a test held. It opens no alarm, so it need not pass through the rules."""
        row = {"id": (id := new_id()), "at": at, "feed": feed_of(device), "device": device.id, "active": True}
        row |= {"address": device.sources[0] if device.sources else f"device:{device.id}", "alarm": None}
        row |= {"condition": "panic" if device.kind == "panic" else "call", "outcome": "test"}
        self._test_signals.append(row | {"detail": "", "flags": "", "raw": b""})
        return id

    def fault(self, fault: Signal, at: datetime, until: datetime, work: str = "", news: str = "") -> None:
        """One that takes `work` is cleared from the desk and left to its repair. Any other goes by itself."""
        device, subject = self.inventory.resolve(fault)
        seen = self.after(at, 4, 20)
        self.signal(fault, at)
        self.act(fault, seen, "acknowledge")
        if work:
            self.act(fault, self.after(seen, 30, 60), "clear")
        if until <= self.now:
            self.signal(replace(fault, id=new_id(), active=False), until)
        if device:
            self.faults[device.id].append((at, until if until <= self.now else NEVER))
        contact = "facilities" if device and device.kind in FACILITIES_KINDS else "manager"
        repair = Repair(
            id=new_id(),
            fault=f"{subject}{'#' * bool(fault.part)}{fault.part} {fault.condition}",
            alarm=fault.id,
            device=device.id if device else None,
            condition=fault.condition,
            title=self.center.conditions[fault.condition].title,
            location=place_of(device).location if device else fault.place,
            detail=fault.detail,
            contact=contact,
            opened_at=at,
            owner=CONTACTS[contact],
            due_at=self.now + timedelta(days=3),
        )
        if work and device:
            repair = self._taken_up(repair, device, news)
        if until <= self.now:
            repair = self._ended(repair, until, work)
        self._repairs.append(repair)

    def _taken_up(self, repair: Repair, device: Device, news: str) -> Repair:
        at, reference = self.after(repair.opened_at, 120, 600), f"WO-{self.dice.randint(10_000, 99_999)}"
        owner = (
            repair.owner if device.kind in FACILITIES_KINDS else _MENDERS.get(device.kind, "Security shop")
        )
        note = RepairNote(at, "manager", f"Owner: {owner}. Reference: {reference}. {news}".strip())
        self.remark(Entry(at, "repair_updated", f"Repair: {note.text}", note.by, repair.alarm))
        return replace(repair, owner=owner, reference=reference, taken=True, notes=(note,))

    def _ended(self, repair: Repair, at: datetime, work: str) -> Repair:
        if work:
            repair = replace(repair, closed_at=at, closed_by="manager", closure=work)
        elif at + SETTLED <= self.now:
            repair = replace(repair, closed_at=at + SETTLED, closure="It returned to normal, and stayed so.")
        else:
            return replace(repair, normal_since=at, due_at=at + SETTLED)
        self.remark(closure_entry(repair))
        return replace(repair, normal_since=at, due_at=None)

    def store(self) -> None:
        """Through the real rules and journal, with no message sent. The site must not be running."""
        center, lane = self.center, new_id()
        rulebook = Rulebook(center.policy, center.conditions, self.zone)
        writer = Writer(center.store, Board(), rulebook, self._write_beside)
        writer.load([])
        events = sorted(self._events, key=lambda pair: pair[0])
        writer.commit([Item(event, lane, n) for n, (_, event) in enumerate(events, 1)], _warn_of_refusals)
        latest = {row["device"]: row["at"] for row in sorted(self._test_signals, key=lambda row: row["at"])}
        with center.store.write() as connection:
            heard = last_heard(connection, list(latest))
            rows = [{"device": id, "at": max(at, heard.get(id, at))} for id, at in latest.items()]
            upsert(connection, tables.check_ins, rows)

    def _write_beside(self, connection: Connection, ledger: Ledger) -> None:
        evidence.publish(connection, news_in(ledger))
        records.save(connection, self._repairs)
        insert(connection, tables.signals, self._test_signals)


def _warn_of_refusals(results: dict[Item, Result]) -> None:
    for item, result in results.items():
        if isinstance(result, Refusal):
            log.warning("The rules refused part of the demo's past: %s %r", result.message, item.event)
