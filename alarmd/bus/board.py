"""The open alarms, in memory, and the workstations that watch them."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from operator import attrgetter
from typing import Literal

from msgspec.structs import replace

from alarmd.alarms import TESTS, Alarm

# "spooling": the database is not answering. "blocked": the spool is failing too, so nothing is acknowledged.
Storage = Literal["ok", "spooling", "blocked"]

# Any two alarms close in time are related, so the latest few in a building stand for the rest.
_NEIGHBOURS = 8
_ENDED = 2000


_keys = attrgetter("subject", "place", "callback_bar", "incident_id")


def phone_key(alarm: Alarm, rule: str = "") -> str:
    """The phone, and whether it may ring "now" or must "wait"."""
    barred = rule != "now" if rule else alarm.callback_bar
    return (phone := alarm.phone) and f"{phone} {'wait' if barred else 'now'}"


class AlarmIndex:
    """Alarms by id, subject, the panel or line they came from, the phone to call, incident and building."""

    def __init__(self) -> None:
        self.by_id: dict[str, Alarm] = {}
        # Then by condition.
        self.by_subject: dict[str, dict[str, str]] = {}
        self.by_origin: dict[str, set[str]] = {}
        # By the phone and whether it may ring, so that a number which many devices share costs no search.
        self.by_phone: dict[str, dict[str, None]] = {}
        self.by_incident: dict[str, set[str]] = {}
        # The latest troubles to have ended, which shows when one is chattering.
        self.ended: OrderedDict[tuple[str, str], Alarm] = OrderedDict()
        self._by_building: dict[tuple[str, str], dict[str, None]] = {}

    def put(self, alarm: Alarm) -> None:
        before = self.by_id.get(alarm.id)
        self.by_id[alarm.id] = alarm
        if before and _keys(before) != _keys(alarm):
            self._unlist(before)
        if not alarm.is_open:
            self._unlist(alarm)
            return
        self.by_subject.setdefault(alarm.subject, {})[alarm.condition] = alarm.id
        if alarm.origin:
            self.by_origin.setdefault(alarm.origin, set()).add(alarm.id)
        if alarm.incident:
            self.by_incident.setdefault(alarm.incident.id, set()).add(alarm.id)
        if phone := phone_key(alarm):
            self.by_phone.setdefault(phone, {})[alarm.id] = None
        if building := alarm.building:
            ids = self._by_building.setdefault(building, {})
            if before and before.last_at != alarm.last_at:
                ids.pop(alarm.id, None)
            ids[alarm.id] = None

    def drop(self, alarm: Alarm) -> None:
        self.put(alarm)
        del self.by_id[alarm.id]

    def _unlist(self, alarm: Alarm) -> None:
        if alarm.category == "trouble":
            self.ended.pop((alarm.subject, alarm.condition), None)
            self.ended[alarm.subject, alarm.condition] = alarm
            if len(self.ended) > _ENDED:
                self.ended.popitem(last=False)
        if (same := self.by_subject.get(alarm.subject, {})).get(alarm.condition) == alarm.id:
            del same[alarm.condition]
            if not same:
                del self.by_subject[alarm.subject]
        for index, key in ((self.by_origin, alarm.origin), (self.by_incident, alarm.incident_id)):
            index.get(key, set()).discard(alarm.id)
            if not index.get(key, True):
                del index[key]
        self.by_phone.get(phone := phone_key(alarm), {}).pop(alarm.id, None)
        if not self.by_phone.get(phone, True):
            del self.by_phone[phone]
        if building := alarm.building:
            self._by_building.get(building, {}).pop(alarm.id, None)

    def latest_in(self, building: tuple[str, str]) -> list[str]:
        return list(islice(reversed(self._by_building.get(building, {})), _NEIGHBOURS))


class Watcher:
    """One workstation's news. Only an alarm's latest state waits, so a slow reader costs bounded memory."""

    def __init__(self, wake: Callable[[], object]) -> None:
        self.wake = wake
        self.changed: dict[str, Alarm] = {}
        # Troubles are kept apart, so that an emergency is sent without waiting for a storm of them.
        self.troubles: dict[str, Alarm] = {}


class Board:
    def __init__(self) -> None:
        # Also guards the bus's backlog, so that an item is never both stored and still waiting.
        self.lock = threading.RLock()
        # The open alarms as of the last journal entry the bus has seen. Only the bus's thread changes it.
        self.recorded = AlarmIndex()
        self.storage: Storage = "ok"
        self._unrecorded: dict[str, Alarm] = {}
        self._held_back: dict[str, Alarm] = {}
        self._watchers: set[Watcher] = set()

    def open_alarms(self) -> list[Alarm]:
        return [alarm for alarm in self.alarms_and_tests() if not alarm.cover]

    def members(self, incident: str) -> list[Alarm]:
        """An incident's open alarms."""
        with self.lock:
            alarms = [*map(self.get, {*self.recorded.by_incident.get(incident, ()), *self._unrecorded})]
        return [alarm for alarm in alarms if alarm and alarm.is_open and alarm.incident_id == incident]

    def open_tests(self) -> list[Alarm]:
        with self.lock:
            ids = {*self.recorded.by_origin.get(TESTS, ()), *self._unrecorded}
            return [test for test in map(self.get, ids) if test and test.cover and test.is_open]

    def alarms_and_tests(self) -> list[Alarm]:
        with self.lock:
            # Several sweeps ask each second, and only open alarms are recorded here.
            if not self._unrecorded:
                return list(self.recorded.by_id.values())
            alarms = self.recorded.by_id | self._unrecorded
        return [alarm for alarm in alarms.values() if alarm.is_open]

    def get(self, alarm_id: str) -> Alarm | None:
        with self.lock:
            return self._unrecorded.get(alarm_id) or self.recorded.by_id.get(alarm_id)

    def fault(self, subject: str, condition: str) -> Alarm | None:
        """The stored open alarm of this condition, unless it is back to normal."""
        with self.lock:
            alarm = self.get(self.recorded.by_subject.get(subject, {}).get(condition, ""))
        return alarm if alarm and not alarm.restored_at else None

    def faults_from(self, origin: str) -> set[str]:
        """The subjects of this origin's stored alarms that are not back to normal."""
        with self.lock:
            alarms = map(self.get, self.recorded.by_origin.get(origin, ()))
            return {alarm.subject for alarm in alarms if alarm and not alarm.restored_at}

    def record(self, alarms: Iterable[Alarm]) -> None:
        with self.lock:
            news = []
            for alarm in alarms:
                (self.recorded.put if alarm.is_open else self.recorded.drop)(alarm)
                if alarm.id in self._unrecorded:
                    # The screen is further on than the database. It must not step backwards.
                    self._held_back[alarm.id] = alarm
                else:
                    news.append(alarm)
            self._tell(news)

    def show_unrecorded(self, alarms: Iterable[Alarm]) -> None:
        with self.lock:
            news = [replace(alarm, recorded=False) for alarm in alarms]
            self._unrecorded.update((alarm.id, alarm) for alarm in news)
            self._tell(news)

    def caught_up(self) -> None:
        """Everything that was shown from memory has now been stored."""
        with self.lock:
            news = [
                # With neither, the signal joined an alarm that another node had opened.
                self._held_back.get(id) or self.recorded.by_id.get(id) or replace(shown, state="cleared")
                for id, shown in self._unrecorded.items()
            ]
            self._unrecorded.clear()
            self._held_back.clear()
            self._tell(news)

    def set_storage(self, storage: Storage) -> None:
        with self.lock:
            if storage != self.storage:
                self.storage = storage
                for watcher in self._watchers:
                    watcher.wake()

    def _tell(self, alarms: list[Alarm]) -> None:
        if not (alarms and self._watchers):
            return
        troubles = {alarm.id: alarm for alarm in alarms if alarm.category == "trouble"}
        others = {alarm.id: alarm for alarm in alarms if alarm.id not in troubles}
        for watcher in self._watchers:
            is_news = (others and not watcher.changed) or (troubles and not watcher.troubles)
            watcher.changed |= others
            watcher.troubles |= troubles
            if is_news:
                watcher.wake()

    @contextmanager
    def watch(self, wake: Callable[[], object]) -> Iterator[tuple[list[Alarm], Watcher]]:
        """A snapshot, and a watcher that misses nothing after it. `wake` is called from other threads."""
        watcher = Watcher(wake)
        with self.lock:
            snapshot = self.alarms_and_tests()
            self._watchers.add(watcher)
        try:
            yield snapshot, watcher
        finally:
            with self.lock:
                self._watchers.remove(watcher)

    def collect(self, watcher: Watcher, troubles: bool = True) -> list[Alarm]:
        with self.lock:
            changed, watcher.changed = watcher.changed, {}
            if troubles:
                changed, watcher.troubles = changed | watcher.troubles, {}
        return list(changed.values())
