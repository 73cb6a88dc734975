"""The record of failed sign-ins and refused requests. Anyone can cause them, so repeats are only counted."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta

from alarmd.helpers.clock import Clock

Remark = Callable[[str, str, str | None], object]

_TOGETHER = timedelta(minutes=1)


@dataclass
class _Run:
    since: datetime
    repeats: int = 0
    latest: str = ""


class Failures:
    def __init__(self, wanted: bool, clock: Clock, remark: Remark) -> None:
        self._wanted, self._clock, self._remark = wanted, clock, remark
        self._runs: dict[tuple[str, str], _Run] = {}
        self._turn = threading.Lock()

    def note(self, what: str, detail: str, kind: str = "sign_in_failed") -> None:
        """`what` must not hold anything that a stranger can vary. That belongs in `detail`."""
        if not self._wanted:
            return
        with self._turn:
            if run := self._runs.get((kind, what)):
                run.repeats, run.latest = run.repeats + 1, detail
                return
            self._runs[kind, what] = _Run(self._clock())
        self._remark(kind, f"{what} ({detail}).", None)

    def sweep(self, stopping: bool = False) -> None:
        with self._turn:
            now = self._clock()
            over = [key for key, run in self._runs.items() if stopping or abs(now - run.since) >= _TOGETHER]
            ended = {key: self._runs.pop(key) for key in over}
        for (kind, what), run in ended.items():
            if run.repeats:
                self._remark(kind, f"{what}: {run.repeats} more within a minute (last: {run.latest}).", None)
