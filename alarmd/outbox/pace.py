"""How many messages a destination may be sent at this moment.

A 503 or a time-out halves the number in flight. A 429 stops them all, and they begin again with one.
Retry-After is obeyed for up to five minutes.
"""

from datetime import datetime, timedelta

from alarmd.outbox.destination import LONGEST_PAUSE, NotDelivered

# A destination that has not been busy for this long gets all that it is set to take again.
_RECOVERED = timedelta(minutes=1)


class Pace:
    """As in TCP: a busy answer halves the window, and deliveries widen it again."""

    def __init__(self, most: int) -> None:
        self._most = most
        # The window doubles each round up to the threshold, and then grows by one.
        self._window = self._threshold = float(most)
        self._slowed_at: datetime | None = None
        # When the other side was found down, the pause that it asked for, and our own retry pause.
        self._down: tuple[datetime, timedelta, timedelta] | None = None
        # Rises at each slowing. An answer to a message from an earlier round says nothing of the new pace.
        self.round = 0

    def allowed(self, now: datetime, has_news: bool) -> int:
        if self._down:
            since, asked, usual = self._down
            # A new message cuts our own pause short, but never one that the other side asked for.
            rest = max(asked, timedelta(seconds=1) if has_news else usual)
            # After the rest, one message finds out whether it is back.
            return 0 if timedelta() <= now - since < rest else 1
        if self._slowed_at and abs(now - self._slowed_at) >= _RECOVERED:
            self._window, self._slowed_at = self._most, None
        return int(self._window)

    def resume(self) -> None:
        self._down = None

    def delivered(self, round: int) -> None:
        if round == self.round:
            step = 1 if self._window < self._threshold else 1 / self._window
            self._down, self._window = None, min(self._most, self._window + step)

    def failed(self, failure: NotDelivered, round: int, alone: bool, now: datetime, usual: timedelta) -> None:
        is_news = round == self.round
        if is_news:
            self._down = None
        # A message that fails alone may be at fault itself, and its retries must not slow the others.
        if is_news and failure.busy and (failure.down or not alone):
            self._threshold = max(1, self._window / 2)
            self._window, self._slowed_at = 1 if failure.down else self._threshold, now
            self.round += 1
        if failure.down and (is_news or failure.pause or not self._down):
            # Of several answers that ask for quiet, the one that asks for most is obeyed.
            left = self._down[0] + self._down[1] - now if self._down else timedelta()
            self._down = now, max(failure.pause, min(left, LONGEST_PAUSE)), usual
            self.round += 1
