"""For `alarmd doctor`: whether a CAD's address would take a post, found without posting."""

import re
import ssl
from contextlib import suppress

import httpx

from alarmd.outbox import NotDelivered
from alarmd.outbox.checks import Unproven
from alarmd.site.network import NetworkSettings, connect
from alarmd.site.network_problems import network_problem, proxy_refusal

_SECONDS = 4
_CLIENT_CERTIFICATE = 'Get a client certificate from its owner, and give [[cad]] "certificate" and "key".'


def check_link(
    url: httpx.URL, tls: ssl.SSLContext | None, client: httpx.Client, network: NetworkSettings
) -> None:
    host, port = url.host, url.port or (443 if tls else 80)
    try:
        if tls:
            _shake_hands(url, tls, network)
            _ask_past_tls(url, client)
        elif network.proxy_for(host):
            _ask_proxy(url, client, network)
        else:
            connect(network, host, port, _SECONDS).close()
    except (OSError, httpx.HTTPError) as error:
        reason = getattr(error, "strerror", None) or error
        problem = network_problem(network, host, error)
        raise NotDelivered(problem or f"{host}:{port} cannot be reached ({reason}).") from error


def _shake_hands(url: httpx.URL, tls: ssl.SSLContext, network: NetworkSettings) -> None:
    with (
        connect(network, url.host, url.port or 443, _SECONDS) as plain,
        tls.wrap_socket(plain, server_hostname=url.host) as link,
    ):
        # In TLS 1.3 the client's side of the handshake ends before the server has judged it.
        link.settimeout(1)
        with suppress(ConnectionError):
            try:
                if link.recv(1):
                    return
            except TimeoutError:
                return
    raise NotDelivered(f"It hung up after the TLS handshake, and may demand more. {_CLIENT_CERTIFICATE}")


def _options(url: httpx.URL, client: httpx.Client) -> tuple[httpx.Response, bytes]:
    """Of the server's root, with no body or signature, so that it cannot be taken for a call."""
    with client.stream("OPTIONS", url.copy_with(raw_path=b"/"), timeout=_SECONDS) as reply:
        return reply, next(reply.iter_bytes(4096), b"")


def _ask_past_tls(url: httpx.URL, client: httpx.Client) -> None:
    """nginx finishes the handshake with anyone, and refuses the request. Others may ignore OPTIONS."""
    with suppress(httpx.HTTPError):
        reply, text = _options(url, client)
        if reply.is_client_error and re.search(rb"(?i)(ssl|client) certificate", text):
            raise NotDelivered(
                f"It answered {reply.status_code}, for want of a certificate. {_CLIENT_CERTIFICATE}"
            )


def _ask_proxy(url: httpx.URL, client: httpx.Client, network: NetworkSettings) -> None:
    """Proxies seldom allow CONNECT to a plain HTTP port, so only a request shows that one passes."""
    reply, _ = _options(url, client)
    status, answer = reply.status_code, f"{reply.status_code} {reply.reason_phrase}"
    its_own = "proxy-authenticate" in reply.headers or re.match(
        "squid|tinyproxy", reply.headers.get("server", "")
    )
    if status in (407, 502, 503, 504) or (its_own and reply.is_error):
        raise NotDelivered(proxy_refusal(network, answer))
    if status in (403, 500):
        raise Unproven(f"Either it or the proxy answered {answer} to an empty request.")
