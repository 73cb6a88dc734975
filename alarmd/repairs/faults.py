"""What is wrong with each device now."""

from collections import defaultdict

from alarmd.alarms import Alarm
from alarmd.bus.board import Board
from alarmd.center import Center


def what_is_down(center: Center) -> dict[str, list[str]]:
    """By device, what is wrong with it."""
    status = defaultdict(list)
    for feed in center.feeds.down():
        for device in center.feeds.devices(feed):
            status[device.id].append(f"Cannot be heard: {feed.place} is down")
    for alarm in sorted(center.board.open_alarms(), key=lambda alarm: alarm.raised_at):
        if alarm.category == "trouble" and alarm.device and not alarm.restored_at:
            status[alarm.device].append(alarm.title)
    return dict(status)


def open_troubles(board: Board) -> list[Alarm]:
    """Oldest first."""
    return sorted((a for a in board.open_alarms() if a.category == "trouble"), key=lambda a: a.raised_at)
