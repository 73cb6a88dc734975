"""Applies events to the open alarms through the rules, and keeps what must be written. It does no I/O."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from datetime import datetime
from itertools import chain
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from alarmd.alarms import Alarm
from alarmd.board import AlarmIndex
from alarmd.bus.events import Act, Event, Message, Remark, Result, Tick
from alarmd.conditions import Condition
from alarmd.devices import Device, Inventory
from alarmd.policy import Policy
from alarmd.rules import intake, prompts
from alarmd.rules.actions import carry_out
from alarmd.rules.change import Change, Entry, Refusal
from alarmd.rules.orders import Order
from alarmd.signals import Signal
from alarmd.text import spaced


@dataclass(frozen=True)
class Rulebook:
    policy: Policy
    conditions: Mapping[str, Condition]
    zone: ZoneInfo

    def condition(self, name: str) -> Condition:
        # An adapter that has since been removed may have spooled it. Unknown is not harmless.
        return self.conditions.get(name) or Condition(name, name, "emergency")


class Taken(NamedTuple):
    signal: Signal
    device: Device | None
    outcome: str
    alarm: str | None


class Ledger:
    def __init__(
        self,
        rulebook: Rulebook,
        inventory: Inventory,
        recorded: AlarmIndex,
        seen: MutableMapping[str, datetime],
        marks: MutableMapping[str, str],
        counters: dict[str, int] | None = None,
        load: Callable[[str], Alarm | None] = lambda _: None,
    ) -> None:
        """With no `counters` it gives no CAD numbers: only the database can keep those unique."""
        self.rulebook, self.policy, self.inventory = rulebook, rulebook.policy, inventory
        self._recorded, self._load = recorded, load
        self.changed = AlarmIndex()
        self.new_seen: dict[str, datetime] = {}
        self.new_marks: dict[str, str] = {}
        self.new_counters: dict[str, int] = {}
        self._seen, self._marks = ChainMap(self.new_seen, seen), ChainMap(self.new_marks, marks)
        self._counters = None if counters is None else ChainMap(self.new_counters, counters)
        self.entries: list[Entry] = []
        self.taken: list[Taken] = []
        # Each alarm before and after each change, in order.
        self.steps: list[tuple[Alarm | None, Alarm, datetime]] = []

    def apply(self, event: Event) -> Result:
        match event:
            case Message(signals):
                for signal in signals:
                    alarm = self._take(signal)
                    if signal.by_hand:
                        return alarm
            case Act(order):
                return self._act(order)
            case Tick(ids, at):
                for due in self._open(list(ids)):
                    self._keep(Change(due, at))
            case Remark(entry):
                self.entries.append(entry)
        return None

    def get(self, alarm_id: str) -> Alarm | None:
        return self.changed.by_id.get(alarm_id) or self._recorded.by_id.get(alarm_id)

    def _open(self, ids: Iterator[str] | list[str]) -> list[Alarm]:
        return [alarm for alarm in map(self.get, dict.fromkeys(ids)) if alarm and alarm.is_open]

    def _find(self, subject: str, condition: str) -> Alarm | None:
        ids = [index.by_subject.get((subject, condition), "") for index in (self.changed, self._recorded)]
        return next(iter(self._open(ids)), None)

    def _act(self, order: Order) -> Result:
        alarm = self.get(order.alarm) or self._load(order.alarm)
        if not alarm:
            return Refusal("not_found", "There is no such alarm.")
        change = carry_out(alarm, order, self.policy)
        return change if isinstance(change, Refusal) else self._keep(change, alarm)

    def _take(self, signal: Signal) -> Alarm | None:
        device, subject = self.inventory.resolve(signal)
        if signal.condition == "reported":
            subject = f"by-hand:{signal.id}"  # Each report is its own call, even at one device.
        outcome, alarm = self._judge(signal, device, subject)
        if outcome not in ("repeat", "unchanged"):
            self._seen.update((key.name, when(signal)) for key in signal.keys)
        self.taken.append(Taken(signal, device, outcome, alarm.id if alarm else None))
        return alarm

    def _judge(self, signal: Signal, device: Device | None, subject: str) -> tuple[str, Alarm | None]:
        at, condition = when(signal), self.rulebook.condition(signal.condition)
        alarm = self._find(subject, condition.name)
        raises = signal.active and condition.category != "notice"
        repeat = intake.is_repeat(signal, at, self._seen, alarm_open=bool(alarm) or not raises)
        if signal.mark and not repeat:
            if self._marks.get(signal.mark.name) == signal.mark.value:
                return "unchanged", None
            self._marks[signal.mark.name] = signal.mark.value

        if raises and alarm:
            change = intake.signal_again(alarm, signal, at, repeat=repeat)
            outcome = "repeat" if repeat else "joined"
        elif repeat:
            return "repeat", alarm
        elif raises:
            placed = signal if device else self._with_hint(signal)
            change = intake.open_alarm(placed, at, condition, device, subject, self.policy)
            outcome = "raised"
        elif alarm and not signal.doubt:
            change, outcome = intake.restore(alarm, signal, at), "restored"
        else:
            if condition.name == "cancel" and not signal.doubt:
                self._cancel(signal, subject)
            return "unchanged" if signal.routine else "noted", None
        if not change.entries and signal.routine:
            return "unchanged", alarm
        return outcome, self._keep(change, alarm)

    def _with_hint(self, signal: Signal) -> Signal:
        buildings = self.inventory.buildings_of(signal.origin)
        if not buildings:
            return signal
        hint = f"Other devices on the same panel are in {', '.join(buildings[:5])}."
        return replace(signal, detail=spaced(signal.detail, hint))

    def _cancel(self, signal: Signal, subject: str) -> None:
        """A panel's cancel names a user, not a zone, so it is noted on each of that panel's emergencies."""
        for alarm in self._open(chain(self.changed.by_id, self._recorded.by_id)):
            same_panel = alarm.subject == subject or (signal.origin and alarm.origin == signal.origin)
            if alarm.category == "emergency" and same_panel:
                self._keep(intake.cancel(alarm, signal, when(signal)), alarm)

    def _keep(self, change: Change, before: Alarm | None = None) -> Alarm:
        """Finishes a change: its CAD number, its neighbours and its prompts."""
        before = before or self.get(change.alarm.id)
        alarm = change.alarm
        if alarm.is_call and not alarm.cad_number:
            self._number(change)
        if alarm.building and not (before and before.is_call and before.last_at == alarm.last_at):
            self._relate(change, alarm.building)
        prompts.settle(change, self.policy)
        if change.alarm == before and not change.entries:
            return change.alarm
        if not change.entries:
            # Other processes learn of a change from the journal.
            change.remark("updated", "Prompts brought up to date.")
        change.set(revision=change.alarm.revision + 1)
        self.entries += change.entries
        self.changed.put(change.alarm)
        self.steps.append((before, change.alarm, change.at))
        return change.alarm

    def _number(self, change: Change) -> None:
        if self._counters is None:
            return
        local = change.at.astimezone(self.rulebook.zone)
        name = f"cad:{local.year}"
        self._counters[name] = self._counters.get(name, 0) + 1
        change.set(cad_number=self.policy.number(local, self._counters[name]))
        change.remark("cad_created", f"CAD event {change.alarm.cad_number} opened.")

    def _relate(self, change: Change, building: tuple[str, str]) -> None:
        for other in self._open(self.changed.latest_in(building) + self._recorded.latest_in(building)):
            if not intake.are_related(change.alarm, other, self.policy):
                continue
            intake.relate(change, other)
            if not other.related_at:
                theirs = Change(other, change.at)
                intake.relate(theirs, change.alarm)
                self._keep(theirs, other)


def when(signal: Signal) -> datetime:
    if not signal.at:
        raise ValueError("a signal reaches the ledger only through Bus.submit, which gives it its time")
    return signal.at
