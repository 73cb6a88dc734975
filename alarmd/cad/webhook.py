"""Posting to a CAD over HTTP, signed as the Standard Webhooks specification says."""

import base64
import hmac
import socket
import ssl
import time
from contextlib import suppress

import httpx

from alarmd.cad.settings import CadSettings
from alarmd.helpers.clock import Clock
from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import clean, device_text
from alarmd.outbox import NotDelivered, read_pause

_SECONDS = 4
_LONGEST_ANSWER = 65_536


class Webhook:
    def __init__(self, cad: CadSettings, clock: Clock) -> None:
        self._cad, self._clock, self._url = cad, clock, httpx.URL(str(cad.url))
        self._tls = _tls(cad) if self._url.scheme == "https" else None
        # With plain HTTP there is nothing to verify, and loading the certificates would slow the start.
        self._client = httpx.Client(
            timeout=httpx.Timeout(cad.timeout_seconds, connect=_SECONDS),
            trust_env=False,
            verify=self._tls or False,
        )

    def post(self, key: str, body: str, media_type: str) -> str:
        """Gives the CAD's own number, if its answer has one."""
        headers = {"content-type": media_type, **self._signature(key, body), **self._cad.own_headers}
        try:
            with self._client.stream(self._cad.method, self._url, content=body, headers=headers) as reply:
                if reply.is_success:
                    found = self._cad.number_pattern.search(_start_of(reply))
                    return clean(found[1] or "", 60) if found else ""
        except httpx.ReadTimeout as error:
            raise NotDelivered(
                f"It did not answer in {self._cad.timeout_seconds:g} s, but may have the call."
            ) from error
        except httpx.HTTPError as error:
            unreachable = isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
            raise NotDelivered(
                f"It cannot be reached ({str(error) or 'no answer'}).", down=unreachable
            ) from error
        # Any other refusal may be about this message alone, and must not hold up the next.
        pause = read_pause(reply.headers.get("retry-after"), self._clock()) * (
            reply.status_code in (429, 503)
        )
        raise NotDelivered(
            f"It answered {reply.status_code} {reply.reason_phrase}.",
            down=reply.status_code == 429,
            pause=pause,
        )

    def _signature(self, key: str, body: str) -> dict[str, str]:
        timestamp = str(int(self._clock().timestamp()))
        headers = {"webhook-id": key, "webhook-timestamp": timestamp}
        if self._cad.secret:
            signature = hmac.digest(self._cad.signing_key, f"{key}.{timestamp}.{body}".encode(), "sha256")
            headers["webhook-signature"] = f"v1,{base64.b64encode(signature).decode()}"
        return headers

    def check(self) -> None:
        host, port = self._url.host, self._url.port or (443 if self._tls else 80)
        try:
            with socket.create_connection((host, port), _SECONDS) as link:
                if self._tls:
                    self._tls.wrap_socket(link, server_hostname=host).close()
        except OSError as error:
            raise NotDelivered(f"{host}:{port} cannot be reached ({error.strerror or error}).") from error


def _tls(cad: CadSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=cad.ca_file)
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
