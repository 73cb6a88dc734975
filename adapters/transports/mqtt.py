"""A supervised MQTT subscription that acknowledges each message only when it has been handled."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import SplitResult, unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.matcher import MQTTMatcher
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import Field, field_validator, model_validator

from adapters.transports.fair_queue import FairQueue
from adapters.transports.in_order import InOrder
from adapters.transports.mqtt_drops import Drops
from adapters.transports.mqtt_evidence import PROBE, Evidence
from adapters.transports.mqtt_socket import connected, flush, pump
from adapters.transports.redial import RETRY_SECONDS
from alarmd.helpers.errors import Mistake
from alarmd.sections import Secret, Section, SiteFile
from alarmd.site.network import DIRECT, NetworkSettings, ssl_context
from alarmd.site.network_problems import certificate_problem

log = logging.getLogger(__name__)

# Past this many unacknowledged, the broker is not read. Mosquitto stops at 20 of its own accord.
IN_FLIGHT = 1000
LARGEST_PAYLOAD = 256 * 1024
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
    # 0 for a broker that offers nothing better, such as The Things Stack.
    qos: Literal[0, 1] = 1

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
    # Those of `needed` that carry presses. A granted subscription does not prove delivery.
    presses: frozenset[str] = frozenset()
    # Topics that few devices use, so a broker that refuses one is not a lost feed.
    spare: frozenset[str] = frozenset()


class Subscriber:
    one_node = True

    def __init__(
        self,
        settings: MqttSettings,
        client_id: str | None,
        topics: Callable[[], Topics],
        handle: Callable[[Publication], Coroutine[Any, Any, None]],
        report: Callable[[str | None], object],
        overflowed: Callable[[str], object] = lambda topic: None,
        *,
        evidence: Evidence | None = None,
        review: Callable[[str | None, str | None], object] = lambda partly_deaf, at_risk: None,
        network: NetworkSettings = DIRECT,
    ) -> None:
        """`report` gets the reason the feed is down, each second, or None once it is up.

        `overflowed` gets a topic that has had QoS 0 messages dropped unread.
        With no `client_id` the broker keeps nothing for us, which suits readings that go stale.
        `review` gets, each second, why some of the topics are not heard and why a message could be lost.
        """
        self._settings, self._topics, self._handle, self._report = settings, topics, handle, report
        self._new_client = partial(
            _client, settings, (settings.client_id or client_id) if client_id else "", network
        )
        self._client = self._new_client()
        self._acks: InOrder[tuple[Client, MQTTMessage]] = InOrder(self._acknowledge)
        self._turns = FairQueue(overflowed)
        self._down: str | None = None
        self._subscribed: set[str] = set()
        self._refused: set[str] = set()
        self._asked: dict[int, list[str]] = {}
        self._planned: Topics | None = None
        self._settled = asyncio.Event()
        self._evidence, self._review = evidence or Evidence(), review
        # Only a client with a name can have its session taken by another.
        self._drops = Drops() if client_id else None
        self._downgraded = False

    async def start(self) -> None:
        self._down = "The broker has not answered."
        self._settled.clear()
        self._drops = self._drops and Drops()
        self._tasks = [asyncio.create_task(work()) for work in (self._keep_connected, self._supervise)]
        # So that "ready" means "subscribed" when the broker is there, without waiting long when it is not.
        with suppress(TimeoutError):
            await asyncio.wait_for(self._settled.wait(), 2)

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        await self._turns.finish()
        self.close()

    def close(self) -> None:
        """Stops without waiting. The broker sends again whatever was not acknowledged."""
        for task in self._tasks:
            task.cancel()
        self._acks.cancel()
        self._turns.close()

    async def _keep_connected(self) -> None:
        while True:
            reason = None
            try:
                # One for each connection, so that nothing meant for the last can be sent on this one.
                client = self._client = await asyncio.to_thread(self._new_client)
                client.on_connect = lambda _c, _u, _f, code, _p: self._connected(code)
                client.on_subscribe = lambda _c, _u, mid, codes, _p: self._answered(mid, codes)
                client.on_message = lambda sender, _u, message: self._received(sender, message)
                async with connected(client, *self._settings.broker, KEEPALIVE_SECONDS):
                    await pump(client, partial(self._acks.room, IN_FLIGHT))
            except (OSError, UnicodeError, Mistake) as error:
                reason = _why_not(error)
            except Exception:
                log.exception("The connection to the broker failed unexpectedly.")
            if not self._down:
                self._evidence.hung_up()
                if self._drops:
                    self._drops.dropped()
            self._lost(reason)
            await asyncio.sleep(RETRY_SECONDS)

    async def _supervise(self) -> None:
        loop = asyncio.get_running_loop()
        next_report, next_review, reported_up = loop.time() + _GRACE_SECONDS, 0.0, False
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            self._subscribe()
            if not (self._down or self._asked):
                self._ask()
                if loop.time() >= next_review:
                    evidence, next_review = self._evidence, loop.time() + 1
                    if evidence.decided:
                        self._review(None if evidence.all_unheard else evidence.problem, self.at_risk)
            if not self._down:
                flush(self._client)
            if not (problem := self.problem):
                # A trouble from before ends only when there is evidence, not as soon as the broker answers.
                if not reported_up and self._evidence.decided:
                    self._report(None)
                    reported_up = True
                next_report = loop.time() + _GRACE_SECONDS
            elif loop.time() >= next_report:
                self._report(problem)
                next_report, reported_up = loop.time() + 1, False

    @property
    def problem(self) -> str | None:
        """Why the feed is down."""
        fought_over = self._drops and self._drops.problem
        refused = sorted(self._refused & self._topics().needed)
        return (
            fought_over
            or self._down
            or (f"The broker refused the topic {refused[0]}." if refused else None)
            or (self._evidence.problem if self._evidence.all_unheard else None)
        )

    @property
    def at_risk(self) -> str | None:
        if not (self._downgraded and self._settings.qos):
            return None
        return (
            "The broker grants only QoS 0, so a press is lost whenever alarmd is not connected. "
            "Let it grant QoS 1 (max_qos, in Mosquitto), or accept this with qos = 0 under [mqtt]."
        )

    def _ask(self) -> None:
        probes, retained = self._evidence.questions()
        for topic in probes:
            self._client.publish(topic, b"")
        for start in range(0, len(retained), 200):
            # Subscribing again makes the broker send again what it has retained.
            self._client.subscribe([(topic, 1) for topic in retained[start : start + 200]])

    def _connected(self, reason: ReasonCode) -> None:
        if reason.is_failure:
            return self._lost(f"The broker refused alarmd: {str(reason).lower()}.")
        self._down, self._planned, self._downgraded = None, None, False
        self._evidence.connected()
        if self._drops:
            self._drops.connected()
        # Subscribing again is harmless if the broker kept our session, and vital if it did not.
        self._subscribed, self._refused, self._asked = set(), set(), {}
        return self._subscribe()

    def _lost(self, reason: str | None) -> None:
        self._down = reason or self._down or "The connection to the broker was lost."
        self._settled.set()

    def _subscribe(self) -> None:
        topics = self._topics()
        if self._down or topics is self._planned:
            return
        self._planned = topics
        wider = topics.wider - self._refused
        # Some brokers send a copy for each filter that matches, and a second copy would count as a press.
        needed = topics.needed | self._evidence.watch(topics.presses, topics.needed)
        wanted = set(wider) | _not_covered(needed | topics.spare, wider)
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
        if mid not in self._asked:
            return
        asked = list(zip(self._asked.pop(mid), reasons, strict=False))
        self._downgraded |= any(reason.value == 0 for _, reason in asked)
        self._refused.update(topic for topic, reason in asked if reason.is_failure)
        if not self._asked:
            self._planned = None
            self._subscribe()

    def _received(self, client: Client, message: MQTTMessage) -> None:
        publication = _publication(message)
        asked_for = self._evidence.heard(publication.topic, publication.payload, publication.retained)
        wanted = not (asked_for or publication.topic.endswith(PROBE))
        if message.qos:
            self._acks.add(self._take(client, message, publication if wanted else None))
        elif wanted:
            # Nothing slows these, and a broker that is kept waiting drops everyone's messages alike.
            size = len(publication.topic) + len(publication.payload)
            self._turns.offer(
                (publication.topic, 0), lambda: self._turns.spawn(self._handle(publication)), size
            )

    async def _take(
        self, client: Client, message: MQTTMessage, publication: Publication | None
    ) -> tuple[Client, MQTTMessage]:
        if publication:
            await self._handle(publication)
        return client, message

    def _acknowledge(self, handled: tuple[Client, MQTTMessage] | None) -> None:
        # After a reconnect the same number may belong to another message. The broker sends ours again.
        if handled and handled[0] is self._client and not self._down:
            client, message = handled
            client.ack(message.mid, message.qos)
            flush(client)


def _not_covered(topics: frozenset[str], wildcards: frozenset[str]) -> set[str]:
    matcher: Any = MQTTMatcher()  # type: ignore[no-untyped-call]
    for wildcard in wildcards:
        matcher[wildcard] = True
    return {topic for topic in topics if not any(matcher.iter_match(topic))}


def _publication(message: MQTTMessage) -> Publication:
    try:
        topic = message.topic
    except UnicodeDecodeError:
        topic = "(not UTF-8)"
    # One byte more than the limit is enough to refuse it by.
    payload = bytes(message.payload[: LARGEST_PAYLOAD + 1])
    return Publication(topic, payload, message.retain, message.mid, message.dup)


def _why_not(error: Exception) -> str:
    if problem := certificate_problem(error):
        return f"Cannot reach the broker. {problem}"
    reason = getattr(error, "verify_message", None) or getattr(error, "strerror", None) or str(error)
    return f"Cannot reach the broker: {str(reason or 'no answer').removesuffix('.')}."


def _client(settings: MqttSettings, client_id: str, network: NetworkSettings = DIRECT) -> Client:
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=not client_id,
        manual_ack=True,
        reconnect_on_failure=False,
    )
    parts = settings.parts
    password = settings.password.get_secret_value() if settings.password else unquote(parts.password or "")
    if username := settings.username or unquote(parts.username or ""):
        client.username_pw_set(username, password or None)
    if parts.scheme == "mqtts":
        try:
            context = ssl_context(network, settings.ca_file)
            if settings.cert_file:
                context.load_cert_chain(settings.cert_file, settings.key_file)
        except OSError as error:
            raise Mistake(f"[mqtt]: cannot use the certificate files: {error}") from error
        client.tls_set_context(context)
    return client
