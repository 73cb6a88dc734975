"""Counting refused messages, so that a flood of them fills neither the desk nor the disk."""

import asyncio
from collections import Counter

from msgspec.structs import replace

from alarmd.bus import Bus
from alarmd.signals import Signal, new_id, refused

NAMED_SOURCES = 50
NAMED_SECONDS = 86400
KEPT_PER_WINDOW = 20
WINDOW_SECONDS = 60

CROWDED = "Too many connections were open, so its idlest was closed."


def flooding(feed: str, source: str, place: str) -> Signal:
    reason = "It sent more than alarmd could read, and some was dropped. That may have included an emergency."
    return replace(refused(feed, source, place, reason), loud=True)


class Refusals:
    """For one feed, on the event loop."""

    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._named: set[str] = set()
        self._counts: Counter[tuple[str, bool]] = Counter()
        self._latest: dict[tuple[str, bool], Signal] = {}

    def count(self, refusal: Signal) -> None:
        if kept := self.admit(refusal):
            self._bus.submit(kept)

    def admit(self, refusal: Signal) -> Signal | None:
        """What to store now. None if it only adds to the total that is stored when the window ends."""
        if not self._has_a_name(refusal):
            refusal = replace(
                refusal,
                address=f"{refusal.feed}:others",
                place=f"Many other senders ({refusal.feed})",
                detail=f"{refusal.place}: {refusal.detail}",
            )
        if not self._counts:
            asyncio.get_running_loop().call_later(WINDOW_SECONDS, self.end_window)
        key = refusal.address, bool(refusal.loud)
        self._counts[key] += 1
        if self._counts[key] <= _allowance(refusal):
            return refusal
        self._latest[key] = refusal
        return None

    def end_window(self) -> None:
        for key, latest in self._latest.items():
            more = self._counts[key] - _allowance(latest)
            detail = f"{latest.detail} {more:,} more were refused within a minute."
            self._bus.submit(replace(latest, id=new_id(), detail=detail, loud=None))
        self._counts.clear()
        self._latest.clear()

    def _has_a_name(self, refusal: Signal) -> bool:
        if refusal.address in self._named or self._bus.inventory.resolve(refusal)[0]:
            return True
        if len(self._named) >= NAMED_SOURCES:
            return False
        self._named.add(refusal.address)
        asyncio.get_running_loop().call_later(NAMED_SECONDS, self._named.discard, refusal.address)
        return True


def _allowance(refusal: Signal) -> int:
    # Each loud one sounds again, and the dispatcher must be able to work through a flood.
    return 1 if refusal.loud else KEPT_PER_WINDOW
