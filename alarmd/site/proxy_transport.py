"""An httpx transport that chooses, for each request, between the proxy and a direct connection."""

import ssl
import threading
from collections.abc import Callable

import httpx


class ProxyTransport(httpx.BaseTransport):
    def __init__(self, proxy_for: Callable[[str], str | None], tls: Callable[[], ssl.SSLContext]) -> None:
        self._proxy_for, self._tls = proxy_for, tls
        self._routes: dict[tuple[str | None, bool], httpx.HTTPTransport] = {}
        self._lock = threading.Lock()

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        route = proxy, secure = self._proxy_for(request.url.host), request.url.scheme == "https"
        with self._lock:
            if route not in self._routes:
                # Plain HTTP has nothing to verify, and loading the system's certificates is slow.
                tls = self._tls() if secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
                self._routes[route] = httpx.HTTPTransport(verify=tls, proxy=proxy, trust_env=False)
        return self._routes[route].handle_request(request)

    def close(self) -> None:
        for transport in self._routes.values():
            transport.close()
