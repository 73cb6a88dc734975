"""Posting to a CAD over HTTP, signed as the Standard Webhooks specification says."""

import base64
import hmac
import ssl
import time
from contextlib import suppress
from importlib import import_module

import httpx

from alarmd.cad.answers import number_in
from alarmd.cad.link_check import check_link
from alarmd.cad.settings import CadSettings
from alarmd.helpers.clock import Clock
from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import device_text
from alarmd.outbox import NotDelivered, read_pause
from alarmd.outbox.workers import Pool
from alarmd.site.network import DIRECT, NetworkSettings, http_client, ssl_context
from alarmd.site.network_problems import network_problem

_SECONDS = 4
_LONGEST_ANSWER = 65_536


class Webhook:
    def __init__(self, cad: CadSettings, clock: Clock, network: NetworkSettings = DIRECT) -> None:
        self._cad, self._clock, self._url = cad, clock, httpx.URL(str(cad.url))
        self._network = network
        self._tls = _tls(cad, network) if self._url.scheme == "https" else None
        usual = httpx.Timeout(cad.timeout_seconds, connect=_SECONDS)
        # A client for each connection: httpx's own pool polls all of its sockets at every request.
        self._clients = Pool(lambda: http_client(network, self._tls, timeout=usual))
        import_module("httpcore")  # httpx would load it during the first emergency.

    def post(self, key: str, body: str, media_type: str) -> str:
        """Gives the CAD's own number, if its answer has one."""
        headers = {"content-type": media_type, **self._signature(key, body), **self._cad.own_headers}
        # A CAD that works through its requests in turn comes to this one later. Giving up would double it.
        seconds = self._cad.timeout_seconds + self._clients.lent
        timeout = httpx.Timeout(seconds, connect=_SECONDS)
        try:
            with (
                self._clients.borrow() as client,
                client.stream(
                    self._cad.method, self._url, content=body, headers=headers, timeout=timeout
                ) as reply,
            ):
                if reply.is_success:
                    return number_in(_start_of(reply), self._cad)
        except httpx.ReadTimeout as error:
            raise NotDelivered(
                f"It did not answer in {seconds:g} s, but may have the call.", busy=True
            ) from error
        except httpx.HTTPError as error:
            unreachable = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout | httpx.ProxyError)
            problem = network_problem(self._network, self._url.host, error)
            raise NotDelivered(
                problem or f"It cannot be reached ({str(error) or 'no answer'}).", down=unreachable
            ) from error
        # Any other refusal may be about this message alone, and must not hold up the next.
        busy = reply.status_code in (429, 503)
        pause = read_pause(reply.headers.get("retry-after"), self._clock()) * busy
        raise NotDelivered(
            f"It answered {reply.status_code} {reply.reason_phrase}.",
            down=reply.status_code == 429,
            pause=pause,
            busy=busy,
        )

    def _signature(self, key: str, body: str) -> dict[str, str]:
        timestamp = str(int(self._clock().timestamp()))
        headers = {"webhook-id": key, "webhook-timestamp": timestamp}
        if self._cad.secret:
            signature = hmac.digest(self._cad.signing_key, f"{key}.{timestamp}.{body}".encode(), "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(signature).decode()}"
        return headers

    def check(self) -> None:
        with self._clients.borrow() as client:
            check_link(self._url, self._tls, client, self._network)


def _tls(cad: CadSettings, network: NetworkSettings) -> ssl.SSLContext:
    try:
        context = ssl_context(network, cad.ca_file)
        if cad.certificate:
            context.load_cert_chain(cad.certificate, cad.key, password="")
    except OSError as error:
        raise Mistake(
            f'[[cad]] "{cad.name}": ca_file, certificate and key must be PEM files, '
            f"and the key must match and have no password ({error})."
        ) from error
    return context


def _start_of(reply: httpx.Response) -> str:
    """The message is delivered by now, whatever the rest of the answer does."""
    data, deadline = b"", time.monotonic() + _SECONDS
    with suppress(httpx.HTTPError):
        for chunk in reply.iter_bytes():
            data += chunk
            if len(data) > _LONGEST_ANSWER or time.monotonic() > deadline:
                break
    return device_text(data[:_LONGEST_ANSWER])
