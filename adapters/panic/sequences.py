"""Which DC-09 panels send one sequence number with every event. Theirs cannot prove a retransmission."""

from typing import NamedTuple

from adapters.transports.dc09.messages import Message
from alarmd.bus import Bus
from alarmd.signals import Mark, Signal

# Panels retry 10 to 60 seconds apart.
RETRY_WINDOW_SECONDS = 150
# With a fixed sequence, a later copy may be another press.
_PROMPT_COPY_SECONDS = 5
# Anyone who can reach the port can make up accounts.
_MOST_ACCOUNTS = 20_000


class _Event(NamedTuple):
    sequence: str
    digest: int
    fixed: bool


class Sequences:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus
        self._last: dict[str, _Event] = {}

    def retry_seconds(self, message: Message) -> float:
        """Notes the message, and gives how soon after an identical one it counts as a retry."""
        # Many panels number their link tests apart from their events. 0000 is never taken for a retry.
        if not message.events or message.problem not in (None, "clock") or message.sequence == "0000":
            return RETRY_WINDOW_SECONDS
        name, sequence, digest = f"dc09 sequence {message.account}", message.sequence, hash(message.data)
        last, kept = self._last.pop(message.account, None), self._bus.mark(name) or ""
        if last:
            fixed = last.sequence == sequence and (last.fixed or last.digest != digest)
        else:
            fixed = kept == sequence
        self._last[message.account] = _Event(sequence, digest, fixed)
        if len(self._last) > _MOST_ACCOUNTS:
            del self._last[next(iter(self._last))]
        if fixed != (last.fixed if last else bool(kept)):
            mark = Mark(name, sequence if fixed else "")
            self._bus.submit(
                Signal(condition="check_in", feed="dc09", address="feed:dc09", routine=True, mark=mark)
            )
        if not fixed:
            return RETRY_WINDOW_SECONDS
        return 0 if last and last.digest != digest else _PROMPT_COPY_SECONDS
