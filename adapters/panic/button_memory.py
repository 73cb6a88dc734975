"""What each listed button last said, so that a change can be told from a repeat."""

import math
import time
from collections.abc import Callable, Iterator

from msgspec.structs import replace

from adapters.panic.conditions import EMERGENCIES
from adapters.transports.mqtt import Publication
from alarmd.signals import Mark, Signal

# Some devices tell of one press on two topics, within this long.
TWIN_SECONDS = 3


class ButtonMemory:
    def __init__(
        self,
        stored: Callable[[str], str | None] = lambda name: None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`stored` gives the marks in the database, which lag behind the messages that are being read."""
        self._stored, self._clock = stored, clock
        self._marks: dict[str, str] = {}
        # By counter, the event that came with its count. None if a press was raised for a blank one.
        self._events: dict[str, tuple[str, str | None]] = {}
        # By button, the topic and time of its last press. The topic is blank once its twin has come.
        self._presses: dict[str, tuple[str, float]] = {}
        self._pressed_at: dict[str, float] = {}
        # By button and topic, the last value, and when it came.
        self._values: dict[str, tuple[str, float]] = {}
        # By level that is active, the trouble to raise if it stays so.
        self._held: dict[str, Signal] = {}

    def last(self, name: str) -> str | None:
        return self._marks[name] if name in self._marks else self._stored(name)

    def remember(self, signals: list[Signal]) -> None:
        self._marks.update((s.mark.name, s.mark.value) for s in signals if s.mark)

    def is_news(self, signal: Signal) -> bool:
        """Whether it will sound as a press, or as something that may be one."""
        sounds = signal.active and (signal.condition in EMERGENCIES or bool(signal.loud))
        return sounds and not (signal.mark and self.last(signal.mark.name) == signal.mark.value)

    def event_changed(self, count: Mark, event: str, moved: bool) -> bool:
        """Whether a new event has come under the old count, as it can after a restart."""
        counted, before = self._events.get(count.name, (None, None))
        if counted != count.value:
            self._events[count.name] = count.value, None if moved and not event else event
        elif event:
            self._events[count.name] = counted, event
            return before not in (None, event)
        return False

    def value_before(self, name: str, value: str) -> tuple[str, float]:
        """Notes a value, and gives the one before it, with its age in seconds."""
        now, (before, at) = self._clock(), self._values.get(name, ("", -math.inf))
        self._values[name] = value, now
        return before, now - at

    def without_twins(self, signals: list[Signal], message: Publication) -> list[Signal]:
        """A press that was just heard on another of the button's topics becomes a check-in."""
        now, kept = self._clock(), []
        for signal in signals:
            if signal.condition in EMERGENCIES and self.is_news(signal) and not message.retained:
                topic, at = self._presses.get(signal.address, ("", 0))
                twin = topic not in ("", message.topic) and now - at < TWIN_SECONDS
                self._presses[signal.address] = "" if twin else message.topic, now
                self._pressed_at[signal.origin] = now
                if twin:
                    kept.append(replace(signal, condition="check_in", routine=True, keys=()))
                    continue
            kept.append(signal)
        return kept

    def just_pressed(self, origin: str) -> bool:
        return origin in self._pressed_at and self._clock() - self._pressed_at[origin] < TWIN_SECONDS

    def follow_level(self, button: Signal, level: Mark, active: bool) -> Iterator[Signal]:
        detail = "It is still active, so a new press would not be seen. It may have been pressed again."
        stuck = replace(button, condition="button_stuck", detail=f"{detail} Check it, and reset it.")
        if active:
            self._held[level.name] = replace(stuck, standing=True)
        elif self._held.pop(level.name, None) or self.last(level.name) != level.value:
            yield replace(stuck, active=False, standing=True, detail="")

    def held(self) -> list[Signal]:
        """From any thread."""
        return list(self._held.copy().values())

    def held_among(self, signals: list[Signal]) -> list[Signal]:
        """Those of the levels that these signals report as active."""
        presses = (s.mark.name for s in signals if s.mark and s.active and s.condition in EMERGENCIES)
        return [self._held[name] for name in presses if name in self._held]
