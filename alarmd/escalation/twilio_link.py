"""The twilio library, with time limits, and its errors in a dispatcher's words."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from email.utils import parsedate_to_datetime
from typing import Any
from urllib.parse import urlsplit

from alarmd.escalation.settings import TwilioSettings
from alarmd.helpers.clock import Clock
from alarmd.helpers.text import spaced
from alarmd.outbox import NotDelivered, read_pause
from alarmd.site.network import DIRECT, NetworkSettings
from alarmd.site.network_problems import network_problem

_SECONDS = 10
# Twilio's own texts quote the number, which may be a home number.
_CAUSES = {
    20003: "Twilio refused the account_sid or auth_token, or the API key.",
    21211: "The number is not valid.",
    21219: "This is a trial account, and the number is not verified. Upgrade the account.",
    21608: "This is a trial account, and the number is not verified. Upgrade the account.",
    21215: "The Twilio account may not call that country.",
    21408: "The Twilio account may not text that country.",
    21606: "The number under [twilio] cannot send texts.",
    21610: "They have opted out of texts. Tell a supervisor. They can opt in again by texting START.",
    21614: "The number is not a mobile.",
    30003: "Their phone is off, or has no signal.",
    30005: "The number does not exist.",
    30006: "The number is a landline.",
    30007: "The carrier filtered it as spam.",
    30034: "The number under [twilio] is not registered for A2P 10DLC, so carriers drop its texts.",
}


def cause(code: object) -> str:
    number = int(text) if (text := str(code)).isdecimal() else None
    return _CAUSES.get(number or 0) or (f"Twilio's error is {number}." if number else "")


class MaybeSent(NotDelivered):
    pass


class TwilioLink:
    def __init__(self, settings: TwilioSettings, clock: Clock, network: NetworkSettings = DIRECT) -> None:
        # Only a site that sends pays for loading the library.
        from twilio.rest import Client

        from alarmd.escalation.twilio_http import TwilioHttp

        # It logs each request's address, and those hold phone numbers.
        logging.getLogger("twilio").setLevel(logging.WARNING)
        self._clock, self._network, self._latest = clock, network, threading.local()
        # How far Twilio's clock is behind ours.
        self.behind = timedelta()
        url = urlsplit(str(settings.api_url))
        self._host = url.hostname or ""
        http = TwilioHttp(network, url.scheme == "https", _SECONDS, self._note_reply)
        self._client = Client(*settings.credentials, settings.account_sid, http_client=http)
        # The environment may name a region, and that would rewrite the host.
        self._client.region = self._client.edge = None
        self._client.api.base_url = str(settings.api_url).rstrip("/")

    def _note_reply(self, reply: Any, **_: object) -> None:
        self._latest.retry_after = reply.headers.get("retry-after")
        with suppress(ValueError, TypeError):
            self.behind = self._clock() - parsedate_to_datetime(reply.headers.get("date"))

    @contextmanager
    def use(self) -> Iterator[Any]:
        import httpx
        from twilio.base.exceptions import TwilioException

        try:
            yield self._client
        except TwilioException as error:
            # A list that fails gives the response as its second argument.
            status = getattr(error, "status", None) or getattr(
                error.args[-1:] and error.args[-1], "status_code", 0
            )
            text = (
                cause(getattr(error, "code", None) or 20003 * (status == 401)) or f"Twilio answered {status}."
            )
            if status in (401, 407, 429) or status >= 500:
                pause = read_pause(self._latest.retry_after, self._clock())
                raise NotDelivered(text, down=status < 500, pause=pause, busy=status in (429, 503)) from error
            raise NotDelivered(text, permanent=status >= 400) from error
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, httpx.PoolTimeout) as error:
            problem = network_problem(self._network, self._host, error)
            raise NotDelivered(spaced("Twilio cannot be reached.", problem), down=True) from error
        except (httpx.HTTPError, ValueError, LookupError) as error:
            # The request may have arrived, whether the connection then fell silent or closed.
            raise MaybeSent("Twilio did not answer, but may have sent it.") from error
