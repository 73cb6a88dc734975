"""A listener's open connections. When it is full a newcomer is let in, and the idlest goes."""

import asyncio
import resource
from collections.abc import Callable
from contextlib import suppress

# Enough for every listener at its limit, with room for the database and the polled devices.
FILES = 8192
# So that a sender has time to speak, this many of an address's silent connections are spared.
_NEWCOMERS = 16


def _files_allowed() -> int:
    """Services often start with a soft limit of 1,024 that they are free to raise."""
    soft, hard = (
        FILES if limit == resource.RLIM_INFINITY else min(limit, FILES)
        for limit in resource.getrlimit(resource.RLIMIT_NOFILE)
    )
    if soft < hard:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
            return hard
    return soft


class _Address:
    def __init__(self) -> None:
        # Each in order of idleness.
        self.silent: dict[asyncio.Transport, None] = {}
        self.heard: dict[asyncio.Transport, None] = {}

    def __len__(self) -> int:
        return len(self.silent) + len(self.heard)

    def idlest(self) -> asyncio.Transport:
        return next(iter(self.silent if len(self.silent) > _NEWCOMERS else self.heard or self.silent))


class ConnectionLimit:
    """There is no limit for one address, since a whole campus may share one. The fullest gives way first."""

    def __init__(self, limit: int, evicted: Callable[[str], object]) -> None:
        self._limit, self._evicted = max(1, limit * _files_allowed() // FILES), evicted
        self._hosts: dict[asyncio.Transport, str] = {}
        self._addresses: dict[str, _Address] = {}

    def enter(self, transport: asyncio.Transport, host: str) -> None:
        if len(self._hosts) >= self._limit:
            idlest = max(self._addresses.values(), key=len).idlest()
            self._evicted(self._hosts[idlest])
            self.leave(idlest)
            # Closing would wait for a peer that does not read.
            idlest.abort()
        self._hosts[transport] = host
        self._addresses.setdefault(host, _Address()).silent[transport] = None

    def heard(self, transport: asyncio.Transport) -> None:
        """It sent a whole message."""
        if (host := self._hosts.get(transport)) is not None:
            # Of addresses that are equally full, the first is then the idlest.
            address = self._addresses[host] = self._addresses.pop(host)
            address.silent.pop(transport, None)
            address.heard.pop(transport, None)
            address.heard[transport] = None

    def leave(self, transport: asyncio.Transport) -> None:
        if (host := self._hosts.pop(transport, None)) is not None:
            address = self._addresses[host]
            address.silent.pop(transport, None)
            address.heard.pop(transport, None)
            if not address:
                del self._addresses[host]

    def close(self) -> None:
        for transport in list(self._hosts):
            transport.close()
