"""For the demo: a battery that is running down, a button that awaits repair, and the last shift's note."""

from datetime import timedelta

from alarmd.center import Center
from alarmd.readiness import evidence, handover
from alarmd.signals import Signal

_NOTE = "The Mock Health Center's button is off while contractors rewire it. Staff there know to phone us."


def add_history(center: Center) -> None:
    now = center.clock()
    with center.store.write() as connection:
        for days in range(30, 0, -1):
            level = evidence.Level("battery_pct", 30 + days + days % 3, 15, now - timedelta(days))
            evidence.publish(connection, evidence.News(levels={"P-601": level}))
        left = handover.NewHandover(note=_NOTE, sound="heard")
        handover.record(connection, left, [], "relief", now - timedelta(hours=2))
    bus = Center(center.site, center.store, lambda: now - timedelta(hours=5)).bus
    bus.start()
    try:
        fault = Signal(condition="bypassed", feed="demo", address="device:P-301")
        bus.submit(fault).result()
        for action in ("acknowledge", "clear"):
            bus.act(fault.id, action, {}, "relief").result()
    finally:
        bus.stop()
