"""The twilio library, with time limits, and its errors in a dispatcher's words."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from email.utils import parsedate_to_datetime
from typing import Any

from alarmd.escalation.settings import TwilioSettings
from alarmd.helpers.clock import Clock
from alarmd.outbox import NotDelivered, read_pause

_SECONDS = 10
# Twilio's own texts quote the number, which may be a home number.
_CAUSES = {
    20003: "Twilio refused the account_sid or auth_token.",
    21211: "The number is not valid.",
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
    """For one thread."""

    def __init__(self, settings: TwilioSettings, clock: Clock) -> None:
        # Only a site that sends pays for loading the library.
        from twilio.http.http_client import TwilioHttpClient
        from twilio.rest import Client

        # It logs each request's address, and those hold phone numbers.
        logging.getLogger("twilio").setLevel(logging.WARNING)
        self._clock, self._retry_after = clock, None
        # How far Twilio's clock is behind ours.
        self.behind = timedelta()
        http = TwilioHttpClient(timeout=_SECONDS, request_hooks={"response": [self._note_reply]})
        http.session.trust_env = False
        self._client = Client(settings.account_sid, settings.auth_token.get_secret_value(), http_client=http)
        # The environment may name a region, and that would rewrite the host.
        self._client.region = self._client.edge = None
        self._client.api.base_url = str(settings.api_url).rstrip("/")

    def _note_reply(self, reply: Any, **_: object) -> None:
        self._retry_after = reply.headers.get("retry-after")
        with suppress(ValueError, TypeError):
            self.behind = self._clock() - parsedate_to_datetime(reply.headers.get("date"))

    @contextmanager
    def use(self) -> Iterator[Any]:
        from requests import ReadTimeout
        from twilio.base.exceptions import TwilioException

        try:
            yield self._client
        except TwilioException as error:
            # A list that fails gives the response as its second argument.
            status = getattr(error, "status", None) or getattr(
                error.args[-1:] and error.args[-1], "status_code", 0
            )
            text = cause(getattr(error, "code", None)) or f"Twilio answered {status}."
            if status in (401, 429) or status >= 500:
                pause = read_pause(self._retry_after, self._clock())
                raise NotDelivered(text, down=status < 500, pause=pause) from error
            raise NotDelivered(text, permanent=status >= 400) from error
        except (ReadTimeout, ValueError, LookupError) as error:
            raise MaybeSent("Twilio did not answer, but may have sent it.") from error
        except OSError as error:
            raise NotDelivered("Twilio cannot be reached.", down=True) from error
