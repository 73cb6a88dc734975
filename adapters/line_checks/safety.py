"""When a line must not ring, and what ends a check at once."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from phonenumbers import is_emergency_number

from adapters.phones.directory import Directory
from alarmd.alarms import Alarm
from alarmd.bus.board import Board
from alarmd.devices import Device

# What alarmd and the phone system conclude about a phone. These are no signal from it.
_CONCLUSIONS = ("unreachable", "missing", "line_check_failed")
EMERGENCY = "Its extension is an emergency number."


class Line(NamedTuple):
    number: str
    # Several, where elevator cars share it. A call rings them all.
    phones: list[Device]


def line_of(device: Device, directory: Directory) -> Line:
    number = directory.line(device.extension.partition("|")[0])
    return Line(number, directory.phones(number) if directory.is_phone(device) else [])


def not_allowed(line: Line, directory: Directory) -> str | None:
    """What in the device list or the settings keeps this line from being rung."""
    if not (line.phones and line.number.removeprefix("+").isdecimal() and line.number.isascii()):
        return "Only a Code Blue or elevator phone with a number for its extension can be checked."
    if out := [phone.id for phone in line.phones if not (phone.line_check or phone.retired)]:
        return f'{", ".join(out)} would ring, and the device list\'s "line_check" does not say yes.'
    if all(phone.retired for phone in line.phones):
        return "It is retired."
    if any(device.callback == "never" for device in directory.devices(line.number)):
        return "The device list says never to ring this extension."
    return EMERGENCY if directory.is_emergency("", [line.number]) else None


def is_public_emergency(number: str, directory: Directory) -> bool:
    """Such as 911, with or without a 9 for an outside line."""
    return any(is_emergency_number(n, directory.settings.region) for n in (number, number.removeprefix("9")))


def _concerns(alarm: Alarm, line: Line, directory: Directory) -> bool:
    if alarm.condition in _CONCLUSIONS:
        return False
    if any(phone.id == alarm.device or phone.id in alarm.choices for phone in line.phones):
        return True
    if alarm.category == "trouble":
        return False
    # A phone that rings can give away someone who is hiding near it.
    buildings = {phone.building_key for phone in line.phones}
    on_line = alarm.place.extension and directory.line(alarm.place.extension) == line.number
    return bool(on_line) or alarm.origin == f"line:{line.number}" or alarm.building in buildings


def not_now(line: Line, directory: Directory, board: Board) -> str | None:
    for alarm in board.alarms_and_tests():
        # A loud trouble may be an emergency, or a lift on fire service.
        if (alarm.category != "trouble" or alarm.loud) and _concerns(alarm, line, directory):
            return f"{'A test is running' if alarm.cover else 'An alarm is open'} at {alarm.place.location}."
    return None


@contextmanager
def watching(line: Line, directory: Directory, board: Board, stop: asyncio.Event) -> Iterator[None]:
    """Sets `stop` at any news of this line. The board has it from every route and node, and in an outage."""
    loop = asyncio.get_running_loop()

    def look() -> None:
        if any(alarm.is_open and _concerns(alarm, line, directory) for alarm in board.collect(watcher)):
            stop.set()

    with board.watch(lambda: loop.call_soon_threadsafe(look)) as (_, watcher):
        yield
