"""A test in progress on one device. A press that the tester does not own to becomes a real alarm."""

from datetime import datetime, timedelta

from msgspec.structs import replace

from alarmd.alarms import TESTS, Alarm, Cover, Press
from alarmd.devices import Device
from alarmd.helpers.text import spaced
from alarmd.rules.calls import SAME_CALL
from alarmd.rules.change import Change, Refusal
from alarmd.rules.intake import place_of
from alarmd.rules.orders import Order
from alarmd.signals import Signal

# Nobody testing a button sends more than this without owning to any of it.
_MOST_SIGNALS = 20
# What pressing a device can send. A fire or a break-in is never a tester's doing.
_PRESSES = ("panic", "holdup", "duress", "medical", "call", "alarm_bell")
_RETRANSMITTED_WITHIN = timedelta(seconds=10)


def cover_of(alarm: Alarm) -> Cover:
    if not alarm.cover:
        raise ValueError("this is an alarm, not a test")
    return alarm.cover


def start(
    id: str, device: Device, cover: Cover, by: str, at: datetime, tests: list[Alarm]
) -> Change | Refusal:
    for other in tests:
        tester = cover_of(other).tester
        if other.device == device.id or tester.casefold() == cover.tester.casefold():
            return Refusal("wrong_state", f"{tester} is testing {other.place.location}. End that test first.")
    test = Alarm(
        id=id,
        subject=f"test:{device.id}",
        origin=TESTS,
        device=device.id,
        category="test",
        condition="test",
        title="Test",
        place=place_of(device),
        priority=4,
        state="acknowledged",
        raised_at=at,
        last_at=at,
        cover=cover,
        due_at=cover.until,
    )
    change = Change(test, at, by)
    change.log("test_started", f"{cover.tester} began testing {device.id}.", test=cover.test)
    return change


def is_on(test: Alarm) -> bool:
    """The device has signalled, and has not reset since."""
    return not (cover_of(test).waiting or test.restored_at)


def held_signals(test: Alarm) -> list[Signal]:
    cover = cover_of(test)
    return [signal for press in (cover.confirmed, *cover.presses) if press for signal in press.signals]


def expects(test: Alarm, signal: Signal) -> bool:
    """Once the device has signalled, anything different from it is something else happening there."""
    alike = all((signal.condition, signal.part) == (held.condition, held.part) for held in held_signals(test))
    return signal.condition in _PRESSES and alike and not (signal.doubt or signal.by_hand)


def may_repeat(test: Alarm, at: datetime) -> bool:
    """Some panels never vary their sequence. After a confirmation, only a prompt copy is a retransmission."""
    return is_on(test) and (bool(cover_of(test).presses) or at - test.last_at <= _RETRANSMITTED_WITHIN)


def restore(change: Change, signal: Signal) -> None:
    cover = cover_of(change.alarm)
    if cover.presses and not change.alarm.restored_at:
        _update(change, replace(cover, presses=(*cover.presses[:-1], _with(cover.presses[-1], signal))))
    change.set(restored_at=change.at)


def _with(press: Press, signal: Signal) -> Press:
    return replace(press, signals=(*press.signals, replace(signal, raw=b""))[: _MOST_SIGNALS + 1])


def is_overdue(test: Alarm, at: datetime) -> bool:
    return at >= (cover_of(test).confirm_by or cover_of(test).until)


def catch(change: Change, signal: Signal) -> None:
    cover = cover_of(change.alarm)
    presses = list(cover.presses)
    part_of = next((n for n, press in enumerate(presses) if _same_call(press, signal, change.at)), None)
    if part_of is not None:
        presses[part_of] = _with(presses[part_of], signal)
    elif cover.confirmed and _same_call(cover.confirmed, signal, change.at):
        cover = replace(cover, confirmed=_with(cover.confirmed, signal))
    else:
        presses.append(_with(Press(change.at, ()), signal))
    change.set(restored_at=None, last_at=change.at)
    _update(change, replace(cover, presses=tuple(presses)))
    change.log("test_signal", "A signal came during the test.", signal=signal.id)


def _same_call(press: Press, signal: Signal, at: datetime) -> bool:
    report, earlier = signal.call, [each.call for each in press.signals if each.call]
    if not (report and earlier):
        return False
    if ids := {each.id for each in earlier if each.route == report.route}:
        return report.id in ids if report.id else report.event != "ringing"
    return at - press.at <= SAME_CALL


def is_flooded(test: Alarm) -> bool:
    return sum(signal.active for press in cover_of(test).presses for signal in press.signals) > _MOST_SIGNALS


def _update(change: Change, cover: Cover) -> None:
    change.set(cover=cover, due_at=cover.confirm_by or cover.until)


def carry_out(change: Change, order: Order) -> list[Signal] | Refusal:
    """Gives the signals that are now real."""
    cover = cover_of(change.alarm)
    # An entry that was held up on its way here, or sent twice, says nothing about a later press.
    made_at = datetime.fromisoformat(order.fields.get("at") or order.at.isoformat())
    owned = bool(cover.presses) and cover.presses[0].at <= made_at
    if order.action in ("confirm-test", "pass-test") and owned:
        _update(change, replace(cover, presses=cover.presses[1:], confirmed=cover.presses[0]))
        change.log("test_confirmed", f"{cover.tester} owned to the signal.")
    elif order.action == "confirm-test":
        return Refusal("wrong_state", "No signal is waiting to be confirmed.")
    if order.action == "real-test":
        if cover.waiting:
            return Refusal("wrong_state", "No signal has come from this device. Enter the alarm by hand.")
        if not cover.presses and cover.confirmed:
            _update(change, replace(cover, presses=(cover.confirmed,), confirmed=None))
        return end(change, f"{order.by} said that it is real.")
    return [] if order.action == "confirm-test" else end(change, "Nobody owned to it before the test ended.")


def end(change: Change, why_real: str) -> list[Signal]:
    """Gives the presses that were left unconfirmed, to be judged as if no test had been running."""
    cover = cover_of(change.alarm)
    change.set(state="cleared", cleared_at=change.at, due_at=None)
    change.log("test_ended", "A signal became a real alarm." if cover.presses else "The test is over.")
    detail = f"It came during a test by {cover.tester}. {why_real}"
    # Their keys and counts were stored when they were caught, and must not now make them look like repeats.
    return [
        replace(
            signal,
            detail=spaced(signal.detail, detail),
            keys=tuple(replace(key, seconds=0) for key in signal.keys),
            mark=None,
            unread_since=None,
        )
        for press in cover.presses
        for signal in press.signals
    ]


def hint_crossed(change: Change, test: Change) -> None:
    cover, awaited = cover_of(test.alarm), test.alarm.place.location
    hint = f"{cover.tester} is waiting for a test signal from {awaited}. The two may be crossed."
    change.set(detail=spaced(change.alarm.detail, hint))
    change.remark("maybe_crossed", hint)
    test.set(cover=replace(cover, crossed=(change.alarm.id, change.alarm.place.location)))
    test.log("maybe_crossed", f"A real alarm came from {change.alarm.place.location}.")
