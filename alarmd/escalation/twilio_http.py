"""Carries the twilio library's requests by httpx, which obeys [network] and says how far a request got."""

import logging
from collections.abc import Callable
from typing import Any

import certifi
import httpx
from twilio.http import HttpClient
from twilio.http.response import Response

from alarmd.site.network import NetworkSettings, http_client, ssl_context


class TwilioHttp(HttpClient):  # type: ignore[misc]
    def __init__(
        self, network: NetworkSettings, secure: bool, seconds: float, note: Callable[[httpx.Response], None]
    ) -> None:
        super().__init__(logging.getLogger("twilio"), False)
        if tls := ssl_context(network) if secure else None:
            # The library's own client trusts these, so a machine with no CAs installed still reaches Twilio.
            tls.load_verify_locations(certifi.where())
        self._client = http_client(network, tls, timeout=seconds, event_hooks={"response": [note]})

    def request(self, method: str, url: str, **parts: Any) -> Response:
        given = {name: parts[name] for name in ("params", "data", "headers", "auth") if parts.get(name)}
        reply = self._client.request(method, url, **given)
        return Response(reply.status_code, reply.text, reply.headers)
