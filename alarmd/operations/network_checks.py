"""The doctor's checks of [network], and of the heartbeat's way out."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import closing
from urllib.parse import urlsplit

from alarmd.helpers.clock import system_clock
from alarmd.operations.settings import monitoring_settings
from alarmd.site.checks import PATIENCE_SECONDS, Finding, why
from alarmd.site.network import NetworkSettings, connect, ssl_context
from alarmd.site.network_problems import network_problem
from alarmd.site.settings import Settings


def check_network(settings: Settings) -> Iterator[Finding]:
    network = settings.network
    if address := network.proxy_address:
        try:
            socket.create_connection(address, PATIENCE_SECONDS).close()
        except (OSError, UnicodeError) as error:
            fix = "Start it, or correct proxy under [network]."
            yield Finding("FAIL", "Proxy", f"{address} cannot be reached: {why(error)}.", fix)
        else:
            yield Finding("ok", "Proxy", f"{address} answers. Each destination is tried through it.")
    if network.ca_file:
        found, now = ssl_context(network, network.ca_file).get_ca_certs(), system_clock().timestamp()
        if found and all(ssl.cert_time_to_seconds(str(each["notAfter"])) < now for each in found):
            fix = "Put the current one in ca_file under [network]."
            yield Finding("FAIL", "Campus CA", "Its certificate has expired.", fix)
    if url := monitoring_settings(settings).heartbeat_url:
        yield _heartbeat(network, url.get_secret_value())


def _heartbeat(network: NetworkSettings, url: str) -> Finding:
    """No heartbeat is sent, since that would tell the monitor that a stopped server is alive."""
    parts = urlsplit(url)
    host, secure = parts.hostname or "", parts.scheme == "https"
    if network.proxy_for(host) and not secure:
        return Finding(
            "note", "Heartbeat", "Not tried: only a heartbeat would show that the proxy passes it."
        )
    try:
        with closing(connect(network, host, parts.port or (443 if secure else 80), PATIENCE_SECONDS)) as link:
            if secure:
                ssl_context(network).wrap_socket(link, server_hostname=host).close()
    except (OSError, UnicodeError) as error:
        text = network_problem(network, host, error) or f"The monitor cannot be reached: {why(error)}."
        return Finding("FAIL", "Heartbeat", text, "Check heartbeat_url under [monitoring], and [network].")
    return Finding("ok", "Heartbeat", "The monitor can be reached. It was sent nothing.")
