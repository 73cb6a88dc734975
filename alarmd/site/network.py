"""`[network]` in alarmd.toml: the proxy and the campus CA, for everything that calls out.

The MQTT broker, Asterisk, devices, the database and other nodes are never reached through the proxy, so that
no alarm waits on it. The proxy must take plain HTTP, with Basic sign-in or none. A range in `no_proxy` covers
hosts that are written as addresses, and not names.
"""

import base64
import re
import socket
import ssl
from http.client import HTTPException, HTTPResponse
from ipaddress import ip_address, ip_network
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import unquote, urlsplit

from pydantic import BeforeValidator, SecretStr, field_validator

from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import read_text
from alarmd.sections import HostPort, Secret, Section, SiteFile

if TYPE_CHECKING:
    import httpx

_PEM = re.compile("-----BEGIN CERTIFICATE-----[ -~\r\n\t]+?-----END CERTIFICATE-----")


def _listed(value: Any) -> Any:
    """As NO_PROXY is written, too."""
    return value.replace(",", " ").split() if isinstance(value, str) else value


def read_hosts(written: list[str]) -> list[str]:
    hosts = [each.strip().lower().removeprefix("*.").strip(".[]") for each in written]
    for host, each in zip(hosts, written, strict=True):
        try:
            if not re.fullmatch(r"[\w.-]*[a-z][\w.-]*", host):
                ip_network(host, strict=False)
        except ValueError:
            raise ValueError(
                f'"{each}" should be a name, an address or a range, such as "example.edu" or "10.0.0.0/8"'
            ) from None
    return hosts


class NetworkSettings(Section):
    # A secret, since it may hold a password.
    proxy: Secret | None = None
    # Names, each with all that are under it; addresses; and ranges.
    no_proxy: Annotated[list[str], BeforeValidator(_listed)] = []
    # Trusted as well as the system's CAs.
    ca_file: SiteFile | None = None

    @field_validator("proxy")
    @classmethod
    def _is_http(cls, proxy: SecretStr) -> SecretStr:
        text = proxy.get_secret_value()
        found = re.fullmatch(r"http://(?:[!-.0-~]+@)?(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d+)/?", text, re.ASCII)
        if not found or not 0 < int(found[1]) < 65536 or {"#", "?"} & set(text):
            raise ValueError(
                'it should be like "http://127.0.0.1:3128" or "http://USER:PASSWORD@127.0.0.1:3128", '
                "with any punctuation in the password percent-encoded"
            )
        return proxy

    @field_validator("no_proxy")
    @classmethod
    def _are_hosts(cls, written: list[str]) -> list[str]:
        return read_hosts(written)

    @field_validator("ca_file")
    @classmethod
    def _holds_certificates(cls, path: Path) -> Path:
        try:
            _trust(ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), path)
        except OSError as error:
            raise ValueError(error.strerror) from None
        return path

    @property
    def proxy_address(self) -> HostPort | None:
        parts = urlsplit(self.proxy.get_secret_value()) if self.proxy else None
        return HostPort(parts.hostname or "", parts.port or 0) if parts else None

    def proxy_for(self, host: str) -> str | None:
        """The proxy's URL, or None for a host that is reached directly."""
        host = host.lower().strip(".[]")
        if not (self.proxy and (address := self.proxy_address)):
            return None
        # To a proxy on another machine, loopback would mean that machine.
        if is_loopback(host) and not is_loopback(address.host):
            return None
        return (
            None if any(host_matches(each, host) for each in self.no_proxy) else self.proxy.get_secret_value()
        )


# For a site with no [network].
DIRECT = NetworkSettings()


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def host_matches(entry: str, host: str) -> bool:
    try:
        return ip_address(host) in ip_network(entry, strict=False)
    except ValueError:
        return f".{host}".endswith(f".{entry}")


def _trust(context: ssl.SSLContext, path: Path) -> None:
    try:
        context.load_verify_locations(path)
    except ssl.SSLError:
        # Windows exports a CA as DER, and its editors save PEM as UTF-16.
        data = path.read_bytes()
        try:
            is_der = data.startswith(b"\x30\x82")
            context.load_verify_locations(cadata=data if is_der else "\n".join(_PEM.findall(read_text(path))))
        except (ssl.SSLError, ValueError, Mistake):
            raise OSError(0, f"{path} holds no certificate, in PEM or DER form") from None


def ssl_context(network: NetworkSettings, ca_file: Path | None = None) -> ssl.SSLContext:
    """Trusts the system's CAs and the campus's; or, given a section's own `ca_file`, that alone."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # Not create_default_context: from Python 3.13 it refuses a CA made by a plain "openssl req -x509".
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if not ca_file:
        context.load_default_certs()
    if path := ca_file or network.ca_file:
        _trust(context, path)
    return context


def http_transport(network: NetworkSettings, tls: ssl.SSLContext | None = None) -> "httpx.BaseTransport":
    """For a library that makes its own client. Give that `trust_env=False` too."""
    # Only a site that calls out pays for loading httpx.
    from alarmd.site.proxy_transport import ProxyTransport

    return ProxyTransport(network.proxy_for, lambda: tls or ssl_context(network))


def http_client(
    network: NetworkSettings, tls: ssl.SSLContext | None = None, **options: Any
) -> "httpx.Client":
    """`options` are httpx's. The environment's proxy is ignored, so doctor and the server go the same way."""
    import httpx

    return httpx.Client(transport=http_transport(network, tls), trust_env=False, **options)


class ProxyRefused(OSError):
    pass


def connect(network: NetworkSettings, host: str, port: int, timeout: float) -> socket.socket:
    """A TCP connection, through the proxy's CONNECT where the proxy applies."""
    if not ((proxy := network.proxy_for(host)) and (address := network.proxy_address)):
        return socket.create_connection((host, port), timeout)
    parts, target = urlsplit(proxy), HostPort(host.encode("idna").decode(), port)
    lines = [f"CONNECT {target} HTTP/1.1", f"Host: {target}"]
    if parts.username:
        pair = unquote(f"{parts.username}:{parts.password or ''}")
        lines.append(f"Proxy-Authorization: Basic {base64.b64encode(pair.encode()).decode()}")
    link = socket.create_connection(address, timeout)
    try:
        link.sendall("\r\n".join([*lines, "", ""]).encode())
        with HTTPResponse(link, method="CONNECT") as reply:
            # Unbuffered, since a mail server's greeting may follow in the same packet.
            reply.fp.close()
            reply.fp = link.makefile("rb", 0)  # type: ignore[assignment]
            reply.begin()
        if reply.status != 200:
            raise ProxyRefused(f"{reply.status} {reply.reason}")
    except (OSError, HTTPException) as error:
        link.close()
        raise (
            error if isinstance(error, OSError) else ProxyRefused("with something that is not HTTP")
        ) from None
    return link
