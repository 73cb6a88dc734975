"""A made-up last month of alarms and faults for the demo, and its reports."""

import random
import threading
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from alarmd.center import Center
from alarmd.devices import Device
from alarmd.helpers.errors import Mistake
from alarmd.signals import Signal
from reports import issuing
from reports.months import up_to
from scheduler.periods import Period, period_of


def last_month(center: Center) -> Period:
    return up_to(period_of("monthly", center.clock(), center.settings.zone), 2, center.settings.zone)[0]


def add_history(center: Center) -> None:
    play_last_month(center)
    started = threading.Event()

    def issue() -> None:
        # A demo that is stopped at once takes its folder from under this.
        with suppress(Mistake):
            issuing.issue_aside(center, last_month(center))

    def once_running() -> None:
        if not started.is_set():
            started.set()
            threading.Thread(target=issue, name="demo reports", daemon=True).start()

    center.sweeps.append(once_running)


def play_last_month(center: Center) -> None:
    """Through the real rules, on a bus whose clock is in the past. The site must not be running."""
    past, start = _Past(center), last_month(center).starts_at
    past.bus.start()
    try:
        devices = sorted((d for d in past.bus.inventory if not d.retired), key=lambda device: device.id)
        buttons, phones = ([d for d in devices if d.kind == kind] for kind in ("panic", "codeblue"))
        calls = max(9, len(devices) // 20)
        for n in range(calls if buttons else 0):
            past.now = start + timedelta(days=int(27 * n / calls), hours=past.dice.uniform(8, 21))
            # One button is knocked again and again.
            past.call(buttons[-1] if n % 4 == 1 else past.dice.choice(buttons), by_accident=n % 4 == 1)
        for device in phones[::25]:
            past.fault(f"device:{device.id}", "unreachable", start + timedelta(days=3, hours=14), 31)
            past.fault(f"device:{device.id}", "unreachable", start + timedelta(days=17, hours=6), 5)
        for device in phones[1::40]:
            past.fault(f"device:{device.id}", "low_battery", start + timedelta(days=22, hours=4), None)
        for device in (d for d in devices if d.kind == "ups"):
            past.fault(f"device:{device.id}", "on_battery", start + timedelta(days=11, hours=15), 0.01)
        past.fault("feed:demo", "link_lost", start + timedelta(days=8, hours=2), 0.2, "Alarm receiver")
    finally:
        past.bus.stop()


class _Past:
    def __init__(self, center: Center) -> None:
        self.now, self.dice = center.clock(), random.Random(7)
        self.bus = Center(center.site, center.store, lambda: self.now).bus

    def _act(self, alarm: Signal, seconds: tuple[int, int], action: str, **fields: Any) -> None:
        self.now += timedelta(seconds=self.dice.uniform(*seconds))
        self.bus.act(alarm.id, action, fields, "dispatcher")

    def call(self, device: Device, by_accident: bool) -> None:
        press = Signal(condition="panic", feed="demo", address=f"device:{device.id}")
        self.bus.submit(press)
        self._act(press, (2, 9), "acknowledge")
        self._act(press, (10, 35), "dispatch", units=["236", "240"])
        if device.extension:
            self._act(press, (15, 40), "callback", outcome="all_is_well" if by_accident else "needs_help")
            self._act(press, (5, 15), "update-units")
        self._act(press, (90, 300), "arrive", unit="236")
        how = "accidental_press" if by_accident else self.dice.choice(("handled_by_officer", "report_made"))
        reason = None if device.extension else "There is no phone to call."
        self._act(press, (300, 1500), "clear", dispositions=[how], reason=reason)
        self.bus.flush().result()

    def fault(self, address: str, condition: str, at: datetime, hours: float | None, place: str = "") -> None:
        """With no `hours` it is never mended: the desk clears it, and its repair stays open."""
        fault, self.now = Signal(condition=condition, feed="demo", address=address, place=place), at
        self.bus.submit(fault).result()
        self._act(fault, (5, 20), "acknowledge")
        if hours is None:
            self._act(fault, (60, 120), "clear")
        else:
            self.now = at + timedelta(hours=hours)
            self.bus.submit(Signal(condition=condition, feed="demo", address=address, active=False))
        self.bus.flush().result()
