"""Whether an MQTT feed really delivers. It does no I/O.

Mosquitto grants a subscription that its ACL forbids, and then drops the messages. So each root (the first
level of a topic) counts as heard only while something comes from it: the echo of a probe, a retained message
sent again, or, where neither can be had, a device's own message within the last day.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

# Put after a button's topic, so that nothing that listens for the button itself takes it for a press.
PROBE = "/alarmd-probe"
ASK_SECONDS, RETRY_SECONDS, UNANSWERED = 15, 3, 3
# A battery button may check in only once a day.
QUIET_SECONDS = 26 * 3600
_KEPT_EVERY_SECONDS = 3600
_VERDICT_SECONDS = 0.25
_ANSWERS = "answers"


def root_of(topic: str) -> str:
    end = topic.find("/", 1)
    return topic[:end] if end > 0 else topic.partition("#")[0]


@dataclass
class _Root:
    probe: str = ""
    # A topic whose retained message can be asked for again, and what it last held.
    retained: str = ""
    payload: bytes = b""
    # It has echoed a probe or resent a retained message before, so failing to do so is a fault.
    answers: bool = False
    unanswered: int = 0
    asked_at: float = -float("inf")
    # Whether anything has come, or the questions have run out, since the connection was made.
    decided: bool = False
    # The time of day of the last message.
    heard_at: float = 0
    kept: str | None = None

    @property
    def is_trusted(self) -> bool:
        return not self.answers and time.time() - self.heard_at < QUIET_SECONDS


class Evidence:
    def __init__(
        self,
        recall: Callable[[str], str | None] = lambda root: None,
        keep: Callable[[str, str], object] = lambda root, value: None,
        retry_seconds: float | None = None,
    ) -> None:
        """`keep` stores a short text about a root, and `recall` gives it back after a restart."""
        self._recall, self._keep, self._retry_seconds = recall, keep, retry_seconds or RETRY_SECONDS
        self._roots: dict[str, _Root] = {}
        self._states: frozenset[str] = frozenset()
        # Some brokers hang up on a client that publishes where it may not.
        self._hang_ups, self._probed_at = 0, -float("inf")
        # The verdict, which `questions` brings up to date. A site may have thousands of roots.
        self.decided = True
        self.unheard: list[str] = []
        self._next_verdict = 0.0

    def watch(self, presses: Iterable[str], needed: frozenset[str]) -> set[str]:
        """Gives the probes' topics, to subscribe to."""
        first = {root_of(topic): topic for topic in sorted(presses, reverse=True)}
        self._roots = {name: self._roots.get(name) or self._recalled(name) for name in first}
        for name, root in self._roots.items():
            root.probe = first[name] + PROBE
        # Asking again for a retained press could deliver it, and later ones, twice.
        self._states = needed.difference(presses)
        self.decided, self._next_verdict = not self._roots, 0
        self.unheard = [name for name in self.unheard if name in self._roots]
        return {root.probe for root in self._roots.values()}

    def _recalled(self, name: str) -> _Root:
        kept = self._recall(name)
        return _Root(
            answers=kept == _ANSWERS, heard_at=int(kept) if kept and kept.isdecimal() else 0, kept=kept
        )

    def connected(self) -> None:
        for root in self._roots.values():
            root.retained, root.unanswered, root.asked_at, root.decided = "", 0, -float("inf"), False

    def hung_up(self) -> None:
        self._hang_ups += time.monotonic() - self._probed_at < 1

    def questions(self) -> tuple[list[str], list[str]]:
        """The topics to publish an empty message to now, and those to subscribe to again."""
        now = time.monotonic()
        probes: list[str] = []
        retained: list[str] = []
        if now < self._next_verdict:
            return probes, retained
        for root in self._roots.values():
            hurry = root.unanswered and not root.is_trusted
            if now - root.asked_at < (self._retry_seconds if hurry else ASK_SECONDS):
                continue
            root.asked_at, root.unanswered = now, root.unanswered + 1
            root.decided |= root.unanswered > UNANSWERED
            if root.retained:
                retained.append(root.retained)
            if self._hang_ups < 2 and (root.unanswered > 1 or not root.retained):
                probes.append(root.probe)
                self._probed_at = now
        doubtful = {name: root for name, root in self._roots.items() if not root.is_trusted}
        self.decided = all(root.decided for root in doubtful.values())
        self.unheard = [name for name, root in doubtful.items() if root.unanswered > UNANSWERED]
        self._next_verdict = now + _VERDICT_SECONDS
        return probes, retained

    def heard(self, topic: str, payload: bytes, retained: bool) -> bool:
        """True if it is only the answer to a question, with nothing new in it."""
        root = self._roots.get(name := root_of(topic))
        if not root:
            return False
        again = retained and (topic, payload) == (root.retained, root.payload)
        if topic.endswith(PROBE):
            root.answers, root.unanswered = True, 0
            self._hang_ups, self._probed_at = 0, -float("inf")
        elif retained and topic in self._states:
            root.answers, root.unanswered = True, 0
            if root.retained in ("", topic):
                root.retained, root.payload = topic, payload
        elif root.unanswered > 1:
            # Messages still come, so the questions fail for some other reason.
            root.answers = False
        root.heard_at, root.decided = time.time(), True
        kept = (
            _ANSWERS if root.answers else str(int(root.heard_at // _KEPT_EVERY_SECONDS * _KEPT_EVERY_SECONDS))
        )
        if kept != root.kept:
            root.kept = kept
            self._keep(name, kept)
        return again

    @property
    def all_unheard(self) -> bool:
        return 0 < len(self.unheard) == len(self._roots)

    @property
    def problem(self) -> str | None:
        if not (unheard := sorted(self.unheard)):
            return None
        filters = ", ".join(f"{name}/#" for name in unheard[:5]) + " and more" * (len(unheard) > 5)
        return (
            f"The broker delivers nothing under {filters}, not even alarmd's own probe. "
            "Its ACL may be mistyped: it should let alarmd read and write there."
        )
