"""The feeds that a site depends on, and which devices each one carries."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from alarmd.alarms import Alarm
from alarmd.bus import Bus
from alarmd.bus.board import Board
from alarmd.devices import Device
from alarmd.helpers.text import spaced
from alarmd.signals import Signal

_NAMED = 12

# Takes the reason that the feed is down, or None when it is up. Repeat it while down: a person may clear it.
Report = Callable[[str | None], object]


class FeedInfo(NamedTuple):
    name: str
    place: str
    carries: Callable[[Device], bool]
    # False for a listener, which cannot tell that nobody is sending.
    supervised: bool = True


def by_profile(*profiles: str) -> Callable[[Device], bool]:
    return lambda device: any(source.partition(":")[0] in profiles for source in device.sources)


def blinded(devices: Iterable[Device]) -> str:
    names = [spaced(device.id, device.building and f"({device.building})") for device in devices]
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return f"Cannot hear {', '.join(names[:_NAMED])}{more}." if names else ""


class Feeds:
    def __init__(self, bus: Bus, board: Board, acting: Callable[[], bool] = lambda: True) -> None:
        self._bus, self._board, self._acting = bus, board, acting
        self.all: dict[str, FeedInfo] = {}

    def add(self, feed: FeedInfo, *, loud: bool = True) -> Report:
        """A dead feed is one alarm that lists what it blinds."""
        self.all[feed.name] = feed

        blinds = ""

        def report(reason: str | None) -> None:
            nonlocal blinds
            # The leading node's links are the ones that count. One that was frozen has lost them all.
            if reason and not self._acting():
                return
            if reason and not (blinds and self.fault(feed)):
                blinds = blinded(self.devices(feed))
            signal = Signal(
                condition="link_lost",
                feed=feed.name,
                address=f"feed:{feed.name}",
                place=feed.place,
                detail=spaced(reason, reason and blinds),
                active=reason is not None,
                standing=True,
                routine=True,
                loud=loud,
            )
            self._bus.submit(signal)

        return report

    def at_risk(self, feed: FeedInfo, condition: str, reason: str | None) -> None:
        """A quiet trouble about a feed that works, and could still lose a message. None ends it."""
        address = f"feed:{feed.name}"
        if (reason and self._acting()) or (not reason and self._board.fault(address, condition)):
            signal = Signal(
                condition=condition,
                feed=feed.name,
                address=address,
                place=feed.place,
                detail=reason or "",
                active=reason is not None,
                standing=True,
                routine=True,
            )
            self._bus.submit(signal)

    def devices(self, feed: FeedInfo) -> list[Device]:
        return [device for device in self._bus.inventory if feed.carries(device)]

    def fault(self, feed: FeedInfo) -> Alarm | None:
        return self._board.fault(f"feed:{feed.name}", "link_lost")

    def down(self) -> list[FeedInfo]:
        return [feed for feed in list(self.all.values()) if self.fault(feed)]
