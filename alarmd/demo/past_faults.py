"""The demo's made-up faults: a year of them mended, and a few that are with us now."""

from datetime import datetime, timedelta

from alarmd.call_lists import lists
from alarmd.call_lists.entries import Directory
from alarmd.demo.past import NEVER, Past, feed_of
from alarmd.devices import Device
from alarmd.readiness import evidence, handover
from alarmd.signals import Signal, new_id
from alarmd.store import insert, tables

# A kind of device, what goes wrong with it, for how many hours at most, and what mends it.
_FAULTS = (
    ("codeblue", "unreachable", 150, "Water in the pedestal. Dried and resealed."),
    ("codeblue", "unreachable", 90, "Landscapers cut the cable. Spliced."),
    ("codeblue", "unreachable", 2, ""),
    ("elevator", "unreachable", 120, "The line was moved in error, and is back."),
    ("panic", "low_battery", 100, "New battery fitted."),
    ("panic", "zone_trouble", 70, "A loose wire under the desk. Remade."),
)
# This month first.
_FAULTS_A_MONTH = (3, 6, 2, 3, 2, 1, 2, 3, 2, 2, 3, 2, 1)
# A device, its fault, how many hours ago it came, and what is known of it.
_NOT_YET_MENDED = (
    ("P-301", "bypassed", 5, "Off while contractors rewire the desk."),
    ("CB-52", "unreachable", 77, "A delivery truck hit the post. A new one is on order."),
    ("EL-36", "unreachable", 40 * 24, "The traveling cable is worn. Waiting for parts."),
    ("P-1052", "low_battery", 30, "A battery is on order."),
)
_NOTE = "The Mock Health Center's button is off while contractors rewire it. Staff there know to phone us."


def _signal(device: Device, condition: str) -> Signal:
    return Signal(condition=condition, feed=feed_of(device), address=f"device:{device.id}")


def add_year(past: Past) -> None:
    for id, condition, hours, news in _NOT_YET_MENDED:
        at = past.now - timedelta(hours=hours)
        past.fault(_signal(past.inventory.by_id[id], condition), at, NEVER, "Not yet known.", news)
    # One phone keeps failing, and was still down as last month began.
    for months_ago in (1, 4, 7):
        at, work = past.month_start(months_ago) - timedelta(days=3.4), "Its line card was replaced."
        past.fault(_signal(past.inventory.by_id["CB-35"], "unreachable"), at, at + timedelta(days=7), work)
    for months_ago, count in enumerate(_FAULTS_A_MONTH):
        add_month(past, months_ago, count)
    _keep_watch(past)


def add_month(past: Past, months_ago: int, count: int) -> None:
    start = past.month_start(months_ago)
    for n in range(count):
        kind, condition, hours, work = _FAULTS[(n + months_ago) % len(_FAULTS)]
        if not (devices := [d for d in past.devices if d.kind == kind and d.id not in past.faults]):
            continue
        device = past.dice.choice(devices)
        at = past.after(start, 86_400, 20 * 86_400)
        if (until := past.after(at, hours * 1200, hours * 3600)) < past.now:
            past.fault(_signal(device, condition), at, until, work)
    if months_ago == 1:
        lost = Signal(condition="link_lost", feed="demo", address="feed:demo", place="Alarm receiver")
        past.fault(lost, at := start + timedelta(days=8, hours=2), at + timedelta(minutes=12))


def _keep_watch(past: Past) -> None:
    """The server and the desk were up all year, but for an upgrade last month."""
    upgrade = past.at_hour(past.month_start(1) + timedelta(days=15), 5)
    spans = (
        (past.month_start(12), upgrade),
        (upgrade + timedelta(minutes=4), past.now + timedelta(seconds=10)),
    )
    rows = [
        {"id": new_id(), "kind": kind, "node": past.center.node.name, "since": since, "until": until}
        for kind in ("node", "desk")
        for since, until in spans
    ]
    with past.center.store.write() as connection:
        insert(connection, tables.spans, rows)


def add_last_shift(past: Past) -> None:
    """A battery that is running down, the call lists that were checked lately, and the last shift's note."""

    def ago(**span: float) -> datetime:
        return past.now - timedelta(**span)

    with past.center.store.write() as connection:
        for days in range(30, 0, -1):
            level = evidence.Level("battery_pct", 30 + days + days % 3, 15, ago(days=days))
            evidence.publish(connection, evidence.News(levels={"P-601": level}))
        found = lists.review(past.devices, past.inventory, Directory(()), {}, past.now, 0).lists
        # One is left to go stale.
        for each in found[:-1]:
            checked = lists.Confirmation(ago(days=past.dice.uniform(3, 60)), "manager")
            lists.confirmations.save(connection, each.id, checked)
        handover.record(
            connection, handover.NewHandover(note=_NOTE, sound="heard"), [], "relief", ago(hours=2)
        )
