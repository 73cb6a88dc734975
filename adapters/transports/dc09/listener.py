"""Listening for DC-09 on one port, over TCP and UDP."""

import asyncio
import socket
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any, cast

from adapters.transports.dc09.framing import Frame, Framer, Junk
from adapters.transports.fair_queue import FairQueue, Sender
from adapters.transports.in_order import InOrder
from alarmd.helpers.connection_limit import ConnectionLimit
from alarmd.net import listen
from alarmd.sections import HostPort

# Takes what arrived and the sender's host. Gives the reply, once it may be sent, or None for no reply.
Handler = Callable[[Frame | Junk, str], Coroutine[Any, Any, bytes | None]]

CONNECTIONS = 4000
# A connection with this many replies outstanding is not read until some have gone.
IN_FLIGHT = 2000
# The longest frame that the length field allows, and a little filler.
LARGEST_DATAGRAM = 4200
# A few frames' worth.
_BYTES_A_TURN = 128
_READ_AHEAD = 2048


class Dc09Listener:
    def __init__(
        self,
        address: HostPort,
        handle: Handler,
        evicted: Callable[[str], object],
        overflowed: Callable[[str], object],
    ) -> None:
        """`evicted` gets the host of a connection closed to make room, `overflowed` of dropped datagrams."""
        self._address, self._handle = address, handle
        self._crowd, self._turns = ConnectionLimit(CONNECTIONS, evicted), FairQueue(overflowed)

    async def start(self) -> None:
        loop = asyncio.get_running_loop()
        tcp = listen(self._address, socket.SOCK_STREAM, "[dc09]")
        udp = listen(HostPort(self._address.host, tcp.getsockname()[1]), socket.SOCK_DGRAM, "[dc09]")
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._server = await loop.create_server(
            lambda: _Connection(self._handle, self._crowd, self._turns), sock=tcp, backlog=1024
        )
        self._udp, _ = await loop.create_datagram_endpoint(
            lambda: _Datagrams(self._handle, self._turns), sock=udp
        )

    async def stop(self) -> None:
        self._server.close()
        self._udp.close()
        self._crowd.close()
        await self._turns.finish()


class _Connection(asyncio.BufferedProtocol):
    """Buffered, since otherwise each read may bring a quarter of a megabyte to hold."""

    def __init__(self, handle: Handler, crowd: ConnectionLimit, turns: FairQueue) -> None:
        self._handle, self._crowd, self._turns = handle, crowd, turns
        self._framer, self._buffer, self._unread = Framer(), bytearray(_READ_AHEAD), b""
        self._replies: InOrder[bytes | None] = InOrder(self._send)
        self._ended = self._lost = self._peer_is_slow = self._waiting = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._sender: Sender = transport.get_extra_info("peername") or ("unknown", 0)
        # A panel that loses power never closes its connection.
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._transport.set_write_buffer_limits(_READ_AHEAD)
        self._crowd.enter(self._transport, self._sender[0])

    def get_buffer(self, sizehint: int) -> bytearray:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._unread += self._buffer[:nbytes]
        self._regulate()

    def eof_received(self) -> bool:
        # A sender may close its half and still wait for the ACK.
        self._ended = True
        return bool(self._replies or self._unread)

    def connection_lost(self, error: Exception | None) -> None:
        self._crowd.leave(self._transport)
        self._lost, self._waiting = True, False
        if self._unread:
            # What it sent before it went may be a panic. But senders that come and go must not pile up.
            self._turns.offer(self._sender, self._read_the_rest, 3 * _READ_AHEAD + len(self._unread))
        else:
            self._read_the_rest()

    def pause_writing(self) -> None:
        self._peer_is_slow = True

    def resume_writing(self) -> None:
        self._peer_is_slow = False
        self._regulate()

    def _take_turn(self) -> None:
        if not self._lost:
            data, self._unread = self._unread[:_BYTES_A_TURN], self._unread[_BYTES_A_TURN:]
            self._waiting = False
            self._pass_on(self._framer.feed(data))
            self._regulate()

    def _read_the_rest(self) -> None:
        self._pass_on([*self._framer.feed(self._unread), *self._framer.finish()])

    def _pass_on(self, arrived: list[Frame | Junk]) -> None:
        for found in arrived:
            if isinstance(found, Frame):
                self._crowd.heard(self._transport)
            self._turns.hold(self._replies.add(self._handle(found, self._sender[0])))

    def _send(self, reply: bytes | None) -> None:
        if reply and not self._transport.is_closing():
            self._transport.write(reply)
        self._regulate()

    def _regulate(self) -> None:
        if self._transport.is_closing():
            return
        held = self._peer_is_slow or len(self._replies) >= IN_FLIGHT
        if self._unread and not (held or self._waiting):
            self._waiting = True
            self._turns.add(self._sender, self._take_turn)
        if self._ended:
            if not (self._replies or self._unread):
                self._transport.close()
        elif held or len(self._unread) >= _READ_AHEAD:
            self._transport.pause_reading()
        else:
            self._transport.resume_reading()


class _Datagrams(asyncio.DatagramProtocol):
    def __init__(self, handle: Handler, turns: FairQueue) -> None:
        self._handle, self._turns = handle, turns

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.DatagramTransport, transport)

    def datagram_received(self, data: bytes, sender: tuple[str | Any, int]) -> None:
        # One that is too long is read as far as the limit, and the rest is junk.
        head, rest = data[:LARGEST_DATAGRAM], data[LARGEST_DATAGRAM:].strip(b"\r\n\x00 ")[:200]
        self._turns.offer(sender, partial(self._read, head, rest, sender), len(head))

    def _read(self, head: bytes, rest: bytes, sender: Sender) -> None:
        framer = Framer()
        arrived: list[Frame | Junk] = [*framer.feed(head), *framer.finish(), *([Junk(rest)] if rest else [])]
        for found in arrived:
            self._turns.spawn(self._answer(found, sender))

    async def _answer(self, found: Frame | Junk, sender: Sender) -> None:
        reply = await self._handle(found, sender[0])
        if reply and not self._transport.is_closing():
            self._transport.sendto(reply, sender)
