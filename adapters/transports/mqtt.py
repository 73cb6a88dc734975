"""A supervised MQTT subscription that acknowledges each message only when it has been handled."""

import asyncio
import ssl
import sys
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Annotated, Any, NamedTuple, Self
from urllib.parse import SplitResult, unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage, topic_matches_sub
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import Field, field_validator, model_validator

from adapters.transports.in_order import InOrder
from alarmd.errors import Mistake
from alarmd.sections import Secret, Section, SiteFile

# paho gives up on a silent broker after two of these.
KEEPALIVE_SECONDS = 5
_TICK_SECONDS = 0.1
# A broker that restarts, or is still answering our first connection, is not yet a lost feed.
_GRACE_SECONDS = 3


class MqttSettings(Section):
    url: Secret
    username: str = ""
    password: Secret | None = None
    # The broker keeps messages for this name while alarmd is down.
    client_id: Annotated[str, Field(max_length=200)] = ""
    ca_file: SiteFile | None = None
    cert_file: SiteFile | None = None
    key_file: SiteFile | None = None

    @field_validator("url")
    @classmethod
    def _is_mqtt(cls, url: Secret) -> Secret:
        parts = urlsplit(url.get_secret_value())
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.port == 0:
            raise ValueError('it should be like "mqtt://127.0.0.1:1883", or mqtts:// for TLS')
        return url

    @model_validator(mode="after")
    def _certificates_need_tls(self) -> Self:
        if (self.ca_file or self.cert_file or self.key_file) and self.parts.scheme != "mqtts":
            raise ValueError("certificates are given, so the url should begin mqtts://")
        return self

    @property
    def parts(self) -> SplitResult:
        return urlsplit(self.url.get_secret_value())

    @property
    def broker(self) -> tuple[str, int]:
        return self.parts.hostname or "", self.parts.port or (8883 if self.parts.scheme == "mqtts" else 1883)


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retained: bool = False
    # The broker's number for it (0 at QoS 0), and whether the broker has sent it before.
    packet_id: int = 0
    redelivered: bool = False


class Topics(NamedTuple):
    # Each of these must be heard.
    needed: frozenset[str]
    # Wildcards, used where the broker allows them.
    wider: frozenset[str]


class Subscriber:
    """paho's callbacks only pass news to the event loop: an exception in one would end its thread unseen."""

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str | None,
        topics: Callable[[], Topics],
        handle: Callable[[Publication], Coroutine[Any, Any, None]],
        report: Callable[[str | None], object],
    ) -> None:
        """`report` gets the reason the feed is down, each second, or None once it is up.

        With no `client_id` the broker keeps nothing for us, which suits readings that go stale.
        """
        self._settings, self._topics, self._handle, self._report = settings, topics, handle, report
        self._client = _client(settings, (settings.client_id or client_id) if client_id else "")
        self._acks: InOrder[tuple[int, MQTTMessage]] = InOrder(self._acknowledge)
        self._connection = 0
        self._down: str | None = "The broker has not answered."
        self._subscribed: set[str] = set()
        self._refused: set[str] = set()
        self._asked: dict[int, list[str]] = {}
        self._planned: Topics | None = None
        self._settled = asyncio.Event()

    async def start(self) -> None:
        loop, client = asyncio.get_running_loop(), self._client

        def post(callback: Callable[..., None], *arguments: object) -> None:
            loop.call_soon_threadsafe(callback, *arguments)

        client.on_connect = lambda _c, _u, _f, reason, _p: post(self._connected, reason)
        client.on_connect_fail = lambda *_: post(self._lost, _why_not())
        client.on_disconnect = lambda *_: post(self._lost, None)
        client.on_subscribe = lambda _c, _u, mid, reasons, _p: post(self._answered, mid, reasons)
        client.on_message = lambda _c, _u, message: post(self._received, message)
        client.connect_async(*self._settings.broker, keepalive=KEEPALIVE_SECONDS)
        client.loop_start()
        self._task = asyncio.create_task(self._supervise())
        # So that "ready" means "subscribed" when the broker is there, without waiting long when it is not.
        with suppress(TimeoutError):
            await asyncio.wait_for(self._settled.wait(), 2)

    async def stop(self) -> None:
        self.close()
        await asyncio.to_thread(self._client.loop_stop)

    def close(self) -> None:
        """Disconnects without waiting for paho's thread to end."""
        self._task.cancel()
        self._client.on_disconnect = self._client.on_connect_fail = self._client.on_message = None
        self._client.disconnect()

    async def _supervise(self) -> None:
        loop = asyncio.get_running_loop()
        next_report, reported_up = loop.time() + _GRACE_SECONDS, False
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            self._subscribe()
            refused = sorted(self._refused & self._topics().needed)
            problem = self._down or (f"The broker refused the topic {refused[0]}." if refused else None)
            if not problem:
                if not reported_up:
                    self._report(None)
                next_report, reported_up = loop.time() + _GRACE_SECONDS, True
            elif loop.time() >= next_report:
                self._report(problem)
                next_report, reported_up = loop.time() + 1, False

    def _connected(self, reason: ReasonCode) -> None:
        if reason.is_failure:
            return self._lost(f"The broker refused alarmd: {str(reason).lower()}.")
        self._down, self._planned = None, None
        # Subscribing again is harmless if the broker kept our session, and vital if it did not.
        self._subscribed, self._refused, self._asked = set(), set(), {}
        return self._subscribe()

    def _lost(self, reason: str | None) -> None:
        self._connection += 1
        self._down = reason or self._down or "The connection to the broker was lost."
        self._settled.set()

    def _subscribe(self) -> None:
        topics = self._topics()
        if self._down or topics is self._planned:
            return
        self._planned = topics
        wider = topics.wider - self._refused
        # Some brokers send a copy for each filter that matches, and a second copy would count as a press.
        wanted = set(wider) | {t for t in topics.needed if not any(topic_matches_sub(w, t) for w in wider)}
        new = sorted(wanted - self._subscribed)
        for start in range(0, len(new), 200):
            batch = new[start : start + 200]
            _, mid = self._client.subscribe([(topic, 1) for topic in batch])
            self._asked[mid or 0] = batch
        if gone := self._subscribed - wanted - self._refused:
            self._client.unsubscribe(sorted(gone))
        self._subscribed = wanted
        if not self._asked:
            self._settled.set()

    def _answered(self, mid: int, reasons: list[ReasonCode]) -> None:
        asked = zip(self._asked.pop(mid, ()), reasons, strict=False)
        self._refused.update(topic for topic, reason in asked if reason.is_failure)
        if not self._asked:
            self._planned = None
            self._subscribe()

    def _received(self, message: MQTTMessage) -> None:
        self._acks.add(self._take(self._connection, message))

    async def _take(self, connection: int, message: MQTTMessage) -> tuple[int, MQTTMessage]:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = "(not UTF-8)"
        await self._handle(
            Publication(topic, bytes(message.payload), message.retain, message.mid, message.dup)
        )
        return connection, message

    def _acknowledge(self, handled: tuple[int, MQTTMessage] | None) -> None:
        # After a reconnect the same number may belong to another message. The broker sends ours again.
        if handled and handled[0] == self._connection:
            self._client.ack(handled[1].mid, handled[1].qos)


def _why_not() -> str:
    """paho calls `on_connect_fail` while it is handling the error, and passes nothing."""
    error = sys.exception()
    reason = (
        getattr(error, "verify_message", None) or getattr(error, "strerror", None) or error or "no answer"
    )
    return f"Cannot reach the broker: {str(reason).removesuffix('.')}."


def _client(settings: MqttSettings, client_id: str) -> Client:
    client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=not client_id, manual_ack=True)
    client.reconnect_delay_set(1, 2)
    parts = settings.parts
    password = settings.password.get_secret_value() if settings.password else unquote(parts.password or "")
    if username := settings.username or unquote(parts.username or ""):
        client.username_pw_set(username, password or None)
    if parts.scheme == "mqtts":
        try:
            context = ssl.create_default_context(cafile=settings.ca_file)
            if settings.cert_file:
                context.load_cert_chain(settings.cert_file, settings.key_file)
        except OSError as error:
            raise Mistake(f"[mqtt]: cannot use the certificate files: {error}") from error
        client.tls_set_context(context)
    return client
