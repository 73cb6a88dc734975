"""CAD events as JSON webhooks, signed as the Standard Webhooks specification says."""

import base64
import hmac
from collections.abc import Iterator
from datetime import datetime

import httpx
import msgspec

from alarmd.alarms import Alarm
from alarmd.cad import cad_event
from alarmd.clock import Clock
from alarmd.outbox import NotDelivered, message
from alarmd.policy import Policy
from alarmd.settings import CadSettings
from alarmd.store import Row


class Webhook:
    condition = "undelivered"
    retry_seconds: tuple[float, ...] = (1, 2, 4, 8, 10)

    def __init__(self, settings: CadSettings, clock: Clock) -> None:
        self.name = settings.name
        self._settings, self._clock = settings, clock
        self._client = httpx.Client(timeout=4, trust_env=False)

    def describe(self, body: str) -> tuple[str, str]:
        return self.name, body

    def send(self, key: str, body: str) -> None:
        timestamp = str(int(self._clock().timestamp()))
        signature = hmac.digest(self._settings.signing_key, f"{key}.{timestamp}.{body}".encode(), "sha256")
        headers = {
            "content-type": "application/json",
            "webhook-id": key,
            "webhook-timestamp": timestamp,
            "webhook-signature": f"v1,{base64.b64encode(signature).decode()}",
        }
        try:
            # Streamed, since only the status matters and the body could be endless.
            with self._client.stream("POST", str(self._settings.url), content=body, headers=headers) as reply:
                if not reply.is_success:
                    raise NotDelivered(f"It answered {reply.status_code} {reply.reason_phrase}.")
        except httpx.HTTPError as error:
            raise NotDelivered(f"It cannot be reached ({str(error) or 'no answer'}).") from error


def cad_messages(
    lanes: list[str], policy: Policy, before: Alarm | None, after: Alarm, at: datetime
) -> Iterator[Row]:
    """One message for each CAD, if this change altered the CAD event."""
    if not lanes or not after.cad_number:
        return
    event = cad_event(after, policy)
    if not before or not before.cad_number:
        kind = "created"
    elif before.is_open and not after.is_open:
        kind = "cleared"
    elif event != cad_event(before, policy):
        kind = "updated"
    else:
        return
    body = msgspec.json.encode({"type": f"cad_event.{kind}", "timestamp": at, "data": event}).decode()
    for lane in lanes:
        yield message(lane, after.cad_number, body, at)
