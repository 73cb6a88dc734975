"""Telling something outside that alarmd is alive."""

from urllib.parse import urlsplit

import httpx
from pydantic import SecretStr

from alarmd.center import Center
from alarmd.helpers.text import spaced
from alarmd.operations.self_test import SelfTest
from alarmd.operations.troubles import report
from alarmd.site.network import http_client
from alarmd.site.network_problems import network_problem

# A monitor that misses one heartbeat is not yet a fault.
MISSED_HEARTBEATS = 3


class Heartbeat:
    """One for each self-test that passes, so that silence means alarmd is dead, stuck or not recording."""

    def __init__(self, center: Center, self_test: SelfTest, url: SecretStr) -> None:
        self._center, self._self_test, self._url = center, self_test, url
        self._client = http_client(center.settings.network, timeout=5)
        self._sent_for = 0
        self._missed: int | None = None

    def __call__(self) -> None:
        if self._sent_for == self._self_test.passes:
            return
        self._sent_for, before = self._self_test.passes, self._missed
        problem = self._beat()
        self._missed = (before or 0) + 1 if problem else 0
        if self._missed >= MISSED_HEARTBEATS or (not problem and before != 0):
            report(self._center, "heartbeat_failed", problem)

    def _beat(self) -> str | None:
        """Gives the problem, if there is one. That never holds the address, which is a secret."""
        try:
            # Streamed, since only the status matters.
            with self._client.stream("GET", self._url.get_secret_value()) as reply:
                return None if reply.is_success else f"The monitor answered {reply.status_code}."
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            host = urlsplit(self._url.get_secret_value()).hostname or ""
            problem = network_problem(self._center.settings.network, host, error)
            return spaced(f"The monitor cannot be reached ({type(error).__name__}).", problem)
