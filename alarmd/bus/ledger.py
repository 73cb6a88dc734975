"""Applies events to the open alarms through the rules, and keeps what must be written. It does no I/O."""

from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from datetime import datetime
from itertools import chain
from operator import attrgetter
from typing import NamedTuple
from weakref import proxy
from zoneinfo import ZoneInfo

from msgspec.structs import replace

from alarmd.alarms import Alarm, CadLink
from alarmd.bus.board import AlarmIndex, phone_key
from alarmd.bus.events import Act, Event, Message, Remark, Result, StartTest, Tick
from alarmd.bus.incidents import Incidents
from alarmd.bus.test_mode import Tests
from alarmd.conditions import Condition
from alarmd.devices import Device, Inventory
from alarmd.helpers.text import spaced
from alarmd.policy import Policy
from alarmd.rules import calls, enrolment, incident_actions, incidents, intake, new_press, prompts, shelving
from alarmd.rules.actions import carry_out
from alarmd.rules.change import Change, Entry, Refusal
from alarmd.rules.orders import Order, Remarked
from alarmd.signals import CallReport, Signal


@dataclass(frozen=True)
class Rulebook:
    policy: Policy
    conditions: Mapping[str, Condition]
    zone: ZoneInfo
    # The CADs that a call must reach, or be typed into.
    cads: tuple[str, ...] = ()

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
        self._counters = None if counters is None else dict(counters)
        # A proxy, since a cycle would leave every batch for the garbage collector.
        self._tests = Tests(proxy(self), recorded, self._seen)
        self._incidents = Incidents(proxy(self), recorded)
        self.entries: list[Entry] = []
        self.taken: list[Taken] = []
        # The subject and condition of each trouble reported as over with no alarm open for it.
        self.normal: list[tuple[str, str, datetime]] = []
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
                # Each is fetched afresh, since one alarm's deadline can change another.
                for id in ids:
                    if (due := self.get(id)) and due.is_open and not due.cover:
                        change = Change(due, at)
                        enrolment.follow_list(change, self.inventory, self.open_at)
                        self.keep(change)
                self._tests.running(at)
            case StartTest():
                return self._tests.start(event)
            case Remark(entry):
                self.entries.append(entry)
        return None

    def get(self, alarm_id: str) -> Alarm | None:
        return self.changed.by_id.get(alarm_id) or self._recorded.by_id.get(alarm_id)

    def _open(self, ids: list[str]) -> list[Alarm]:
        return [alarm for alarm in map(self.get, dict.fromkeys(ids)) if alarm and alarm.is_open]

    def _find(self, subject: str, condition: str) -> Alarm | None:
        return next((alarm for alarm in self.open_at(subject) if alarm.condition == condition), None)

    def _act(self, order: Order) -> Result:
        alarm = self.get(order.alarm) or self._load(order.alarm)
        if not alarm:
            down = "That alarm is not open, and the database is not answering. Try again when it is."
            return Refusal("not_found", "There is no such alarm." if self._counters is not None else down)
        if alarm.cover or order.action.endswith("-test"):
            return self._tests.act(order)
        if order.action.startswith(incident_actions.PREFIX):
            return self._incidents.act(alarm, order)
        if order.action == enrolment.ACTION:
            change = enrolment.take_place(alarm, order, self.inventory, self.open_at)
        else:
            change = carry_out(alarm, order, self.policy)
        return change if isinstance(change, Refusal) else self.keep(change, alarm)

    def _take(self, signal: Signal) -> Alarm | None:
        device, subject = self.inventory.resolve(signal)
        subject = spaced(subject, signal.part, by="#")
        if signal.condition == "reported":
            subject = f"by-hand:{signal.id}"  # Each report is its own call, even at one device.
        if device and not signal.by_hand:
            self._adopt(signal, device)
        tests = self._tests.running(when(signal))
        caught = self._tests.catch(signal, subject, tests, when(signal)) if tests else None
        outcome, alarm = (caught, None) if caught else self.route(signal, device, subject)
        if tests and alarm and outcome == "raised" and alarm.category == "emergency" and not signal.by_hand:
            alarm = self._tests.hint_crossed(alarm, when(signal))
        if outcome not in ("repeat", "unchanged"):
            self.new_seen.update({key.name: when(signal) for key in signal.keys})
        self.taken.append(Taken(signal, device, outcome, alarm.id if alarm else None))
        return alarm

    def _adopt(self, signal: Signal, device: Device) -> None:
        """Alarms that came from this sender before it was listed take its name, so that it has one call."""
        if signal.call:
            earlier = [a for a in self.coming_from(signal.origin) if a.calls and not (a.device or a.choices)]
            # Another route's report of the same call is matched later, and an outside number may be anyone.
            earlier = [alarm for alarm in earlier if alarm.subject == signal.origin]
        elif signal.address in self.inventory.by_source:
            earlier = self.open_at(spaced(signal.address, signal.part, by="#"))
        else:
            return
        for alarm in earlier:
            change = Change(alarm, when(signal))
            enrolment.enrol(change, device, signal.part, self.open_at)
            self.keep(change)

    def route(self, signal: Signal, device: Device | None, subject: str) -> tuple[str, Alarm | None]:
        is_call = signal.condition == "call" and signal.active
        return (self._judge_call if is_call else self._judge)(signal, device, subject)

    def is_unchanged(self, signal: Signal) -> bool:
        if not signal.mark:
            return False
        before, self._marks[signal.mark.name] = self._marks.get(signal.mark.name), signal.mark.value
        return before == signal.mark.value

    def _judge(self, signal: Signal, device: Device | None, subject: str) -> tuple[str, Alarm | None]:
        at, condition = when(signal), self.rulebook.condition(signal.condition)
        alarm = self._find(subject, condition.name)
        raises = signal.active and condition.category != "notice"
        # After a reset, the same sequence number may well be a panel that does not vary it.
        still_on = alarm is not None and not alarm.restored_at
        # Likewise a reset that would change something is news, whatever its number.
        repeat = intake.is_repeat(signal, at, self._seen, alarm_open=still_on == raises)
        if not repeat and self.is_unchanged(signal):
            return "unchanged", None

        if raises and alarm:
            change, outcome = self._again(alarm, signal, device, repeat), "repeat" if repeat else "joined"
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
            elif condition.category == "trouble" and not signal.doubt:
                self.normal.append((subject, condition.name, at))
            return "unchanged" if signal.routine else "noted", None
        if raises and change.alarm.category == "trouble":
            self._mind_trouble(change, signal, alarm)
        if not change.entries and signal.routine:
            return "unchanged", alarm
        return outcome, self.keep(change, alarm)

    def _again(self, alarm: Alarm, signal: Signal, device: Device | None, repeat: bool = False) -> Change:
        change = intake.signal_again(alarm, signal, when(signal), repeat=repeat)
        if alarm.category == "emergency" and change.alarm.count > alarm.count:
            new_press.respond_afresh(change, self.policy)
            if device:
                intake.follow_device(change, device, signal, self.policy)
        return change

    def _mind_trouble(self, change: Change, signal: Signal, before: Alarm | None) -> None:
        key = change.alarm.subject, change.alarm.condition
        last = before or self.changed.ended.get(key) or self._recorded.ended.get(key)
        if last and last.restored_at and not change.alarm.restored_at:
            shelving.count_flap(change, last, self.policy)
        out = None if before else self._find(f"device:{change.alarm.device}", shelving.OUT_OF_SERVICE)
        # A refused message that may be an emergency is not silenced along with the device's faults.
        inherited = out.shelf if out and not intake.may_be_an_emergency(signal) else None
        if shelf := (signal.by_hand and signal.by_hand.shelf) or inherited:
            shelving.put_on_shelf(change, shelf)

    def _follow_service(self, change: Change) -> None:
        """A device's troubles go on and off the shelf with the device."""
        out = change.alarm
        for other in self._open([*self.changed.by_id, *self._recorded.by_id]):
            if other.device != out.device or other.category != "trouble" or other.id == out.id:
                continue
            theirs = Change(other, change.at, change.by)
            unread = other.loud and other.condition == "bad_input" and other.state == "unacknowledged"
            if out.shelf and other.shelf != out.shelf and not unread:
                shelving.put_on_shelf(theirs, out.shelf)
            elif not out.shelf and other.shelf and other.shelf.whole_device:
                shelving.unshelve(theirs, Remarked(), self.policy)
            self.keep(theirs)

    def _judge_call(self, signal: Signal, device: Device | None, subject: str) -> tuple[str, Alarm | None]:
        at, report = when(signal), signal.call or CallReport(route=signal.feed, id=signal.id)
        own = self._find(subject, "call")
        on_line = [a for a in self.coming_from(signal.origin) if not device or a.device in (None, device.id)]
        nearby = [own, *on_line] if own else on_line
        earlier = [alarm for origin in report.was for alarm in self.coming_from(origin)]
        if found := calls.known_call([*nearby, *earlier], report, at):
            change, call = Change(found[0], at), found[1]
            if change.alarm.origin in report.was and report.event == "ringing":
                moved_to = f"call:{change.alarm.id}" if own else subject
                calls.relocate(change, self._ring(signal, None, device, moved_to).alarm)
        elif not report.passed_on and intake.is_repeat(signal, at, self._seen, alarm_open=bool(own)):
            return "repeat", None
        elif found := calls.same_call(nearby, report, at):
            change = Change(found[0], at)
            call = calls.join(change, found[1], report)
            if device and not change.alarm.device:
                calls.identify(change, device.id, intake.place_of(device))
        elif report.offer and (found := calls.offered_call(self._calls(nearby), signal.origin, at)):
            change = Change(found[0], at)
            call = calls.join(change, found[1], report)
        elif found := calls.withheld_offer(self.coming_from(calls.HIDDEN), report, at):
            change = Change(found[0], at)
            call = calls.join(change, found[1], report)
            moved_to = f"call:{change.alarm.id}" if own else subject
            calls.relocate(change, self._ring(signal, None, device, moved_to).alarm)
        elif own and calls.is_press_during(own.calls[-1], report, at):
            return "joined", self.keep(self._again(own, signal, device))
        else:
            change = self._ring(replace(signal, call=report), own, device, subject)
            call = calls.begin(change, report, self.policy)
        calls.progress(change, call, report)
        outcome = "raised" if change.alarm.id == signal.id else "joined" if change.entries else "repeat"
        return outcome, self.keep(change)

    def _calls(self, first: list[Alarm]) -> Iterator[Alarm]:
        """Every open alarm from a phone. The search of them all is made only if `first` was not enough."""
        yield from first
        origins = {
            o for index in (self.changed, self._recorded) for o in index.by_origin if o.startswith("line:")
        }
        for origin in sorted(origins):
            yield from self.coming_from(origin)

    def _ring(self, signal: Signal, own: Alarm | None, device: Device | None, subject: str) -> Change:
        if own:
            return self._again(own, signal, device)
        line, phones = self.inventory.shared_line(signal.call.cars if signal.call else ())
        condition = self.rulebook.condition("call")
        change = intake.open_alarm(signal, when(signal), condition, device or line, subject, self.policy)
        change.set(choices={phone.id: intake.place_of(phone) for phone in phones})
        return change

    def coming_from(self, origin: str) -> list[Alarm]:
        return self._open(
            sorted(id for index in (self.changed, self._recorded) for id in index.by_origin.get(origin, ()))
        )

    def open_at(self, subject: str) -> list[Alarm]:
        indexes = (self.changed, self._recorded)
        ids = [id for index in indexes for id in index.by_subject.get(subject, {}).values()]
        return [alarm for alarm in self._open(ids) if alarm.subject == subject]

    def _share_holds(self, change: Change) -> None:
        alarm = change.alarm
        if not alarm.callback_bar:
            # One alarm that holds the phone is enough, however many share its number.
            if holder := next((a for a in self._sharing(alarm, "wait") if a.callback_bar), None):
                intake.hold_callback(change, holder)
            return
        for other in sorted(self._sharing(alarm, "now"), key=attrgetter("id")):
            theirs = Change(self.get(other.id) or other, change.at)
            intake.hold_callback(theirs, alarm)
            if theirs.entries:
                self.keep(theirs, share=False)

    def _sharing(self, alarm: Alarm, rule: str) -> Iterator[Alarm]:
        """The other emergencies at its phone under this rule, or at its device if it has no phone."""
        if key := phone_key(alarm, rule):
            ids = chain(self.changed.by_phone.get(key, ()), self._recorded.by_phone.get(key, ()))
            found: Iterable[Alarm | None] = map(self.get, ids)
        else:
            found = self.open_at(alarm.subject)
        return (a for a in found if a and a.is_open and a.category == "emergency" and a.id != alarm.id)

    def _with_hint(self, signal: Signal) -> Signal:
        buildings = self.inventory.buildings_of(signal.origin)
        if not buildings:
            return signal
        hint = f"{enrolment.PANEL_HINT} {', '.join(buildings[:5])}."
        return replace(signal, detail=spaced(signal.detail, hint))

    def _cancel(self, signal: Signal, subject: str) -> None:
        """A panel's cancel names a user, not a zone, so it is noted on each of that panel's emergencies."""
        for alarm in self.coming_from(signal.origin) if signal.origin else self.open_at(subject):
            if alarm.category == "emergency":
                self.keep(intake.cancel(alarm, signal, when(signal)), alarm)

    def keep(self, change: Change, before: Alarm | None = None, *, share: bool = True) -> Alarm:
        """Finishes a change: its CAD number, its neighbours and its prompts."""
        before = before or self.get(change.alarm.id)
        if share and change.alarm.category == "emergency" and change.alarm.is_open:
            self._share_holds(change)
        alarm = change.alarm
        if alarm.is_call and not alarm.cad_number:
            if self.rulebook.cads and not alarm.cad_links:
                change.set(cad_links=dict.fromkeys(self.rulebook.cads, CadLink(change.at)))
            self._number(change)
        is_new_press = not (before and before.is_call and before.last_at == alarm.last_at)
        if is_new_press and (building := alarm.building):
            self._relate(change, building)
            if share and change.alarm.hold_shared and not alarm.hold_shared:
                self._share_holds(change)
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
        if change.alarm.condition == shelving.OUT_OF_SERVICE:
            self._follow_service(change)
        return change.alarm

    def _number(self, change: Change) -> None:
        if self._counters is None:
            return
        local = change.at.astimezone(self.rulebook.zone)
        name = f"cad:{local.year}"
        self._counters[name] = self.new_counters[name] = self._counters.get(name, 0) + 1
        change.set(cad_number=self.policy.number(local, self._counters[name]))
        change.remark("cad_created", f"CAD event {change.alarm.cad_number} opened.")

    def _relate(self, change: Change, building: tuple[str, str]) -> None:
        nearby = self._open(self.changed.latest_in(building) + self._recorded.latest_in(building))
        related = [other for other in nearby if intake.are_related(change.alarm, other, self.policy)]
        if related:
            intake.relate(change, related[0])
        for n, other in enumerate(related):
            if not other.related_at:
                theirs = Change(self.get(other.id) or other, change.at)
                intake.relate(theirs, change.alarm)
                related[n] = self.keep(theirs)
        self._incidents.gather(change, related[::-1])
        incidents.hold_beside(change, nearby)


def when(signal: Signal) -> datetime:
    if not signal.at:
        raise ValueError("a signal reaches the ledger only through Bus.submit, which gives it its time")
    return signal.at
