"""Listening for DC-09 on one port, over TCP and UDP."""

import asyncio
import socket
from collections.abc import Callable, Coroutine
from typing import Any, cast

from adapters.transports.dc09.framing import Frame, Framer, Junk
from adapters.transports.in_order import InOrder
from alarmd.net import listen
from alarmd.sections import HostPort

# Takes what arrived and the sender's host. Gives the reply, once it may be sent, or None for no reply.
Handler = Callable[[Frame | Junk, str], Coroutine[Any, Any, bytes | None]]

# A connection with this many replies outstanding is not read until some have gone.
IN_FLIGHT = 2000


class Dc09Listener:
    def __init__(self, address: HostPort, handle: Handler) -> None:
        self._address, self._handle = address, handle
        self._open: set[asyncio.BaseTransport] = set()

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        tcp = listen(self._address, socket.SOCK_STREAM, "[dc09]")
        udp = listen(HostPort(self._address.host, tcp.getsockname()[1]), socket.SOCK_DGRAM, "[dc09]")
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._server = await loop.create_server(
            lambda: _Connection(self._handle, self._open), sock=tcp, backlog=1024
        )
        transport, _ = await loop.create_datagram_endpoint(lambda: _Datagrams(self._handle), sock=udp)
        self._open.add(transport)

    async def stop(self) -> None:
        self._server.close()
        for transport in list(self._open):
            transport.close()


class _Connection(asyncio.Protocol):
    def __init__(self, handle: Handler, connections: set[asyncio.BaseTransport]) -> None:
        self._handle, self._connections = handle, connections
        self._framer = Framer()
        self._replies: InOrder[bytes | None] = InOrder(self._send)
        self._ended = self._peer_is_slow = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._host = (transport.get_extra_info("peername") or ["unknown"])[0]
        # A panel that loses power never closes its connection.
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._connections.add(transport)

    def data_received(self, data: bytes) -> None:
        for found in self._framer.feed(data):
            self._replies.add(self._handle(found, self._host))
        self._regulate()

    def eof_received(self) -> bool:
        # A sender may close its half and still wait for the ACK.
        self._ended = True
        return bool(self._replies)

    def connection_lost(self, error: Exception | None) -> None:
        self._connections.discard(self._transport)
        for junk in self._framer.finish():
            self._replies.add(self._handle(junk, self._host))

    def pause_writing(self) -> None:
        self._peer_is_slow = True

    def resume_writing(self) -> None:
        self._peer_is_slow = False
        self._regulate()

    def _send(self, reply: bytes | None) -> None:
        if self._transport.is_closing():
            return
        if reply:
            self._transport.write(reply)
        if self._ended and not self._replies:
            self._transport.close()
        self._regulate()

    def _regulate(self) -> None:
        if self._ended or self._transport.is_closing():
            return
        if self._peer_is_slow or len(self._replies) >= IN_FLIGHT:
            self._transport.pause_reading()
        else:
            self._transport.resume_reading()


class _Datagrams(asyncio.DatagramProtocol):
    def __init__(self, handle: Handler) -> None:
        self._handle = handle
        self._working: set[asyncio.Task[None]] = set()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, sender: tuple[str | Any, int]) -> None:
        framer = Framer()
        for found in (*framer.feed(data), *framer.finish()):
            task = asyncio.create_task(self._answer(found, sender))
            self._working.add(task)
            task.add_done_callback(self._working.discard)

    async def _answer(self, found: Frame | Junk, sender: tuple[str, int]) -> None:
        reply = await self._handle(found, sender[0])
        if reply and not self._transport.is_closing():
            self._transport.sendto(reply, sender)
