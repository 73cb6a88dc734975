"""Listening for SNMP traps and INFORMs on one UDP port."""

import asyncio
import hashlib
import logging
import socket
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from pysnmp.proto import api

from adapters.transports.fair_queue import FairQueue
from adapters.transports.snmp.community import read_community
from adapters.transports.snmp.messages import UNREADABLE, Outcome, Trap
from adapters.transports.snmp.settings import SnmpSettings
from adapters.transports.snmp.usm import UsmReader
from alarmd.net import listen

__all__ = ["Trap", "TrapListener"]

log = logging.getLogger(__name__)

# Decoding holds the event loop, and comes before any password can be checked.
LARGEST = 8192
# RFC 3411: no enterprise number, then bytes of our own choosing.
_ENGINE_PREFIX = bytes.fromhex("8000000005")


class TrapListener(asyncio.DatagramProtocol):
    def __init__(
        self,
        settings: SnmpSettings,
        engine_seed: bytes,
        handle: Callable[[Trap], Coroutine[Any, Any, bool]],
        refuse: Callable[[str, str], object],
        overflowed: Callable[[str], object],
    ) -> None:
        """An INFORM is answered only once `handle` has returned True.

        `refuse` gets a host and a reason, and `overflowed` a host whose messages were dropped unread.
        """
        self._settings, self._handle, self._refuse = settings, handle, refuse
        # Hashed, because anyone may ask for the engine id.
        derived = _ENGINE_PREFIX + hashlib.sha256(engine_seed).digest()[:12]
        self.engine_id = bytes.fromhex(settings.engine_id) or derived
        self._community = settings.community.get_secret_value().encode() if settings.community else None
        self._turns = FairQueue(overflowed)
        self._transport: asyncio.DatagramTransport | None = None

    async def start(self) -> None:
        # pysnmp takes a while to load its tables and to hash the passwords.
        self._usm = await asyncio.to_thread(UsmReader, self._settings.users, self.engine_id, self._community)
        udp = listen(self._settings.listen, socket.SOCK_DGRAM, "[snmp]")
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, sock=udp)

    async def stop(self) -> None:
        if self._transport:
            self._transport.close()
        # Lets the socket close, so that its port is free when this returns.
        await asyncio.sleep(0)
        await self._turns.finish()

    def datagram_received(self, data: bytes, sender: tuple[str | Any, int]) -> None:
        # A socket on [::] shows an IPv4 sender with this prefix.
        host = sender[0].removeprefix("::ffff:")
        data = data[: LARGEST + 1]
        self._turns.offer((host, sender[1]), partial(self._take, data, host, sender), len(data))

    def _take(self, data: bytes, host: str, sender: tuple[str, int]) -> None:
        self._turns.spawn(self._settle(self._read(data, host), host, sender))

    def _read(self, data: bytes, host: str) -> Outcome:
        if len(data) > LARGEST:
            return Outcome(refusal="It sent a message that is too long.")
        try:
            version = int(api.decodeMessageVersion(data))
            if version == 3:
                return self._usm.read(data, host)
            return read_community(data, version, host, self._community)
        except Exception as error:
            # pysnmp and pyasn1 raise errors of many kinds on bad bytes, and may quote the community in them.
            log.debug("An SNMP message from %s could not be read: %s", host, type(error).__name__)
            return Outcome(refusal=UNREADABLE)

    async def _settle(self, outcome: Outcome, host: str, sender: tuple[str, int]) -> None:
        try:
            if outcome.refusal:
                self._refuse(host, outcome.refusal)
            if outcome.trap and not await self._handle(outcome.trap):
                return
            if outcome.reply and self._transport and not self._transport.is_closing():
                self._transport.sendto(outcome.reply, sender)
        except Exception:
            log.exception("An SNMP message from %s was not acknowledged.", host)
