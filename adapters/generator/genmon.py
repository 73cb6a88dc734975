"""Reading a generator from the MQTT topics of genmon, which polls it."""

import json
import time
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from functools import partial

from adapters.generator.decoding import Lookup, Raw
from adapters.generator.profiles import AlarmArea, Place
from adapters.transports.mqtt import MqttSettings, Publication, Subscriber, Topics
from alarmd.helpers.clock import Clock
from alarmd.helpers.errors import NoAnswer
from alarmd.site.network import DIRECT, NetworkSettings

_MOST_TOPICS, _LONGEST_PAYLOAD = 2000, 2000


class HeardTopics:
    """What genmon last said on each topic. It never clears an alarm's topic, and only stops sending it."""

    def __init__(self, areas: Sequence[AlarmArea], stale_seconds: float) -> None:
        self._areas, self._stale_seconds = areas, stale_seconds
        self._transient = {_plain(str(at)) for area in areas if area.transient for at in area.at}
        self._values: dict[str, Raw] = {}
        # For each transient topic: when it was heard, and how often each other has been repeated since.
        self._heard: dict[str, tuple[datetime, Counter[str]]] = {}
        # By their first topic, the areas whose `lasts_while` topics have been seen to show an alarm.
        self._signalled: set[int | str] = set()

    def hear(self, topic: str, text: str, at: datetime) -> None:
        name, value = _plain(topic), _unwrapped(text)
        if name not in self._values and len(self._values) >= _MOST_TOPICS:
            return
        if self._values.get(name) == value:
            self._note_flush(name, at)
        self._values[name] = value
        if name in self._transient:
            self._heard[name] = at, Counter()
        self._signalled |= {area.at[0] for area in self._areas if self._shows_alarm(area)}

    def _note_flush(self, repeated: str, at: datetime) -> None:
        """genmon repeats a value only in a flush. A topic that two flushes have left out is over."""
        for name, (heard_at, repeats) in list(self._heard.items()):
            repeats[repeated] += 1
            late = abs(at - heard_at).total_seconds() > self._stale_seconds
            if name != repeated and repeats[repeated] >= 2 and late:
                del self._heard[name], self._values[name]

    def _shows_alarm(self, area: AlarmArea) -> bool:
        gate = area.lasts_while
        return gate is not None and any(
            fnmatchcase(str(self._values.get(_plain(at), "")).strip().lower(), wanted.lower())
            for at in gate.at
            for wanted in gate.when
        )

    def lookup(self, place: Place) -> list[Raw]:
        # On some controllers the `lasts_while` topics never show an alarm, and so cannot show its end.
        if isinstance(place, AlarmArea) and place.at[0] in self._signalled and not self._shows_alarm(place):
            return [None] * len(place.at)
        return [self._values.get(_plain(str(at))) for at in place.at]


class GenmonReader:
    """Only subscribes. genmon takes commands for the engine by MQTT, so nothing is ever published."""

    def __init__(
        self,
        root: str,
        settings: MqttSettings | None,
        stale_seconds: float,
        areas: Sequence[AlarmArea] = (),
        clock: Clock | None = None,
        network: NetworkSettings = DIRECT,
    ) -> None:
        self._root, self._stale_seconds, self._heard_at = root, stale_seconds, -float("inf")
        self._areas, self._clock = areas, clock or partial(datetime.now, UTC)
        self._topics, self._offline = HeardTopics(areas, stale_seconds), False
        self._problem: str | None = None if settings else "There is no [mqtt] section in alarmd.toml."
        topics = Topics(frozenset([f"{root}/#"]), frozenset())
        self._subscriber = settings and Subscriber(
            settings, None, lambda: topics, self._hear, self._report, network=network
        )
        self._started = False

    def _report(self, problem: str | None) -> None:
        self._problem = problem

    async def _hear(self, message: Publication) -> None:
        topic = message.topic.removeprefix(f"{self._root}/")
        text = message.payload[:_LONGEST_PAYLOAD].decode(errors="replace")
        if _plain(topic) == "client status":
            self._offline = text == "Offline"
            if self._offline:
                self._topics = HeardTopics(self._areas, self._stale_seconds)
        # What a broker retained may be of any age.
        elif not message.retained:
            self._topics.hear(topic, text, self._clock())
            self._heard_at = time.monotonic()

    async def read(self) -> Lookup:
        if self._subscriber and not self._started:
            self._started = True
            await self._subscriber.start()
        if self._problem:
            raise NoAnswer(self._problem)
        if self._offline:
            raise NoAnswer("genmon has gone offline.")
        # genmon sends only changes, and everything at each `flush_interval`.
        if time.monotonic() - self._heard_at > self._stale_seconds:
            raise NoAnswer("genmon has sent nothing. Set its flush_interval to 20.")
        return self._topics.lookup

    def close(self) -> None:
        if self._subscriber and self._started:
            self._subscriber.close()


def _plain(topic: str) -> str:
    return topic.replace("_", " ").lower()


def _unwrapped(text: str) -> Raw:
    """With `numeric_json`, genmon sends an object in place of "13.60 V"; with `strlist_json`, a list."""
    try:
        value = json.loads(text)
        return ", ".join(value) if isinstance(value, list) else f"{value['value']} {value.get('unit', '')}"
    except (ValueError, TypeError, LookupError, RecursionError):
        return text
