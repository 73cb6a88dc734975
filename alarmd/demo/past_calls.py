"""The demo's made-up calls, real and false, each worked as the procedure asks."""

from datetime import datetime, timedelta
from typing import Any, NamedTuple

from msgspec.structs import replace

from alarmd.demo.campus import UNITS
from alarmd.demo.past import Past, feed_of
from alarmd.devices import Device
from alarmd.signals import CallReport, Signal, new_id


class Tale(NamedTuple):
    kind: str
    # A phone call's nature, or how a button's callback went.
    heard: str
    disposition: str
    note: str


_KNOCKED = Tale("panic", "all_is_well", "accidental_press", "Knocked by a chair.")
_TALES = (
    Tale("panic", "all_is_well", "accidental_press", "A cleaner pressed it while dusting."),
    Tale("panic", "all_is_well", "accidental_press", "New staff took it for the door release."),
    Tale("panic", "needs_help", "handled_by_officer", "An angry visitor was walked out."),
    Tale("panic", "needs_help", "report_made", "Threats were made at the counter."),
    Tale("panic", "no_answer", "verbal_warning", "A dispute. Both parties left."),
    Tale("codeblue", "escort", "handled_by_officer", "Walked to their car."),
    Tale("codeblue", "escort", "handled_by_officer", "Walked to their residence hall."),
    Tale("codeblue", "crime", "report_made", "A bicycle was stolen."),
    Tale("codeblue", "information", "cancelled", "Wanted directions."),
    Tale("elevator", "accidental", "accidental_press", "Leaned on the button."),
    Tale("elevator", "entrapment", "handled_by_officer", "The mechanic let them out, unhurt."),
)
# This month first. Each month has its own number, so that no two reports in a row are alike.
_CALLS_A_MONTH = (12, 14, 9, 8, 5, 4, 3, 5, 7, 6, 7, 5, 4)


def add_year(past: Past) -> None:
    for months_ago, count in enumerate(_CALLS_A_MONTH):
        add_month(past, months_ago, count)


def add_month(past: Past, months_ago: int, count: int) -> None:
    # A key on someone's computer is left alone, to show a device that nothing has proven.
    used = [d for d in past.devices if d.extension and (d.sources or not d.person)]
    kinds = {tale.kind: [d for d in used if d.kind == tale.kind] for tale in _TALES}
    start = free_at = past.month_start(months_ago)
    for n in range(count):
        tale = _KNOCKED if n % 5 == 1 else past.dice.choice(_TALES)
        if not (devices := kinds[tale.kind]):
            continue
        # One button is knocked again and again.
        device = devices[len(devices) // 2] if tale is _KNOCKED else past.dice.choice(devices)
        hour = past.dice.uniform(17, 23.5) if tale.kind == "codeblue" else past.dice.uniform(8, 18)
        at = max(free_at, past.at_hour(start + timedelta(days=27 * n // count, hours=12), hour))
        if at < past.now - timedelta(hours=2) and past.working_from(device, at) == at:
            free_at = _Call(past, device, at).work(tale) + timedelta(minutes=5)


class _Call:
    def __init__(self, past: Past, device: Device, at: datetime) -> None:
        self._past, self._device, self._at = past, device, at
        address = device.sources[0] if device.kind == "panic" and device.sources else f"device:{device.id}"
        self._signal = Signal(condition="panic", feed=feed_of(device), address=address)

    def work(self, tale: Tale) -> datetime:
        """Gives the time at which it was cleared."""
        (self._press if tale.kind == "panic" else self._ring)(tale.heard)
        self._then(
            *(300, 1500) if self._units else (10, 30),
            "clear",
            dispositions=[tale.disposition],
            note=tale.note,
        )
        return self._at

    def _then(self, least: int, most: int, action: str, **fields: Any) -> None:
        self._at = self._past.after(self._at, least, most)
        self._past.act(self._signal, self._at, action, **fields)

    def _dispatch(self, call_type: str) -> None:
        self._units = self._past.dice.sample(UNITS, self._past.center.policy.call_type(call_type).units)
        if self._units:
            self._then(10, 35, "dispatch", units=self._units)

    def _arrive(self) -> None:
        for n, unit in enumerate(self._units):
            self._then(*(20, 90) if n else (70, 240), "arrive", unit=unit)

    def _press(self, outcome: str) -> None:
        self._past.signal(self._signal, self._at)
        self._then(2, 9, "acknowledge")
        self._dispatch("panic")
        self._then(15, 40, "callback", outcome=outcome)
        self._then(5, 15, "update-units")
        self._arrive()

    def _ring(self, nature: str) -> None:
        number = self._device.extension
        report = CallReport(
            route=feed_of(self._device), id=new_id(), event="answered", tracked=True, number=number, by="5001"
        )
        self._signal = replace(self._signal, condition="call", origin=f"line:{number}", call=report)
        self._past.signal(self._signal, self._at)
        self._then(2, 9, "acknowledge")
        self._then(8, 20, "nature", nature=nature)
        # A prompt's id has the time at which it came up.
        asked = f"//{self._at.timestamp():.3f}"
        hung_up = replace(self._signal, id=new_id(), call=replace(report, event="ended"))
        self._past.signal(hung_up, self._past.after(self._at, 5, 9))
        self._dispatch(nature)
        if nature == "entrapment":
            self._then(5, 15, "answer-prompt", prompt=f"passengers{asked}", answers=["2", "None"])
            self._then(20, 40, "answer-prompt", prompt=f"elevator_contractor{asked}", eta_minutes=20)
        self._arrive()
