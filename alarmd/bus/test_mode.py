"""The ledger's part in a test: which signals a test holds, and handing back those that turn out real."""

from collections.abc import Mapping
from datetime import datetime
from typing import Protocol

from alarmd.alarms import TESTS, Alarm
from alarmd.bus.board import AlarmIndex
from alarmd.bus.events import Result, StartTest
from alarmd.devices import Device, Inventory
from alarmd.helpers.text import spaced
from alarmd.rules import calls, intake, test_mode
from alarmd.rules.change import Change, Refusal
from alarmd.rules.orders import Order
from alarmd.signals import Signal


class _Ledger(Protocol):
    """What a test asks of the ledger that holds it."""

    inventory: Inventory
    changed: AlarmIndex

    def get(self, alarm_id: str) -> Alarm | None: ...

    def coming_from(self, origin: str) -> list[Alarm]: ...

    def is_unchanged(self, signal: Signal) -> bool: ...

    def route(self, signal: Signal, device: Device | None, subject: str) -> tuple[str, Alarm | None]: ...

    def keep(self, change: Change) -> Alarm: ...


def _is_part(subject: str, device: str) -> bool:
    return subject == device or subject.startswith(f"{device}#")


class Tests:
    def __init__(self, ledger: _Ledger, recorded: AlarmIndex, seen: Mapping[str, datetime]) -> None:
        self._ledger, self._recorded, self._seen = ledger, recorded, seen

    def running(self, at: datetime) -> list[Alarm]:
        """The tests in progress. One that is overdue ends here, so that nothing depends on a timely sweep."""
        if TESTS not in self._ledger.changed.by_origin and TESTS not in self._recorded.by_origin:
            return []
        for test in self._ledger.coming_from(TESTS):
            if test_mode.is_overdue(test, at):
                change = Change(test, at)
                self._release(change, test_mode.end(change, "Nobody confirmed it in time."))
        return self._ledger.coming_from(TESTS)

    def start(self, event: StartTest) -> Result:
        device, tests = self._ledger.inventory.by_id[event.device], self.running(event.at)
        if self._has_emergency(device.id):
            return Refusal("wrong_state", "This device has a real alarm open. The desk must clear it first.")
        change = test_mode.start(event.id, device, event.cover, event.by, event.at, tests)
        return change if isinstance(change, Refusal) else self._ledger.keep(change)

    def _has_emergency(self, device: str | None) -> bool:
        own = f"device:{device}"
        ids = {*self._ledger.changed.by_id, *self._recorded.by_id}
        return any(
            alarm and alarm.is_open and alarm.category == "emergency" and _is_part(alarm.subject, own)
            for alarm in map(self._ledger.get, ids)
        )

    def act(self, order: Order) -> Result:
        test = next((test for test in self.running(order.at) if test.id == order.alarm), None)
        if not (test and order.action.endswith("-test")):
            return Refusal("wrong_state", "That test is not running. Any signal left over is a real alarm.")
        change = Change(test, order.at, order.by)
        real = test_mode.carry_out(change, order)
        return real if isinstance(real, Refusal) else self._release(change, real)

    def _release(self, test: Change, real: list[Signal]) -> Alarm:
        kept = self._ledger.keep(test)
        for signal in real:
            device, subject = self._ledger.inventory.resolve(signal)
            self._ledger.route(signal, device, spaced(subject, signal.part, by="#"))
        return kept

    def catch(self, signal: Signal, subject: str, tests: list[Alarm], at: datetime) -> str | None:
        """The outcome, if a test takes this signal."""
        cars = signal.call.cars if signal.call else ()
        test = next((t for t in tests if _is_part(subject, f"device:{t.device}") or t.device in cars), None)
        if not (test and test_mode.expects(test, signal)) or self._has_emergency(test.device):
            return None
        change = Change(test, at)
        if not signal.active:
            test_mode.restore(change, signal)
            self._ledger.keep(change)
            return None
        # A call that began before the test is not the tester's.
        if signal.call and calls.known_call(self._ledger.coming_from(signal.origin), signal.call, change.at):
            return None
        repeat = intake.is_repeat(signal, change.at, self._seen, alarm_open=test_mode.may_repeat(test, at))
        # Later reports of a held call are kept, so that its alarm would show how the call ended.
        if repeat and not (
            signal.call and any(held.keys == signal.keys for held in test_mode.held_signals(test))
        ):
            return "repeat"
        if self._ledger.is_unchanged(signal) or (signal.standing and test_mode.is_on(test)):
            return "unchanged"
        test_mode.catch(change, signal)
        flooded = test_mode.is_flooded(change.alarm)
        self._release(change, test_mode.end(change, "It kept signalling.") if flooded else [])
        return "test"

    def hint_crossed(self, alarm: Alarm, at: datetime) -> Alarm:
        change = Change(alarm, at)
        for test in self._ledger.coming_from(TESTS):
            if test_mode.cover_of(test).waiting and test.device != alarm.device:
                theirs = Change(test, at)
                test_mode.hint_crossed(change, theirs)
                self._ledger.keep(theirs)
        return self._ledger.keep(change)
