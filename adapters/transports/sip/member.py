"""The silent member's sockets: it declines every call at once, and says who was calling.

It never rings, and never sends a 2xx, 3xx or 6xx to an INVITE. The caller is taken from P-Asserted-Identity,
then Remote-Party-ID, then From. Cisco's CURRI is not used, since it holds the call until it has a reply.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Callable, Coroutine
from functools import partial
from ipaddress import ip_address
from typing import Any, cast

from sipmessage import Request, Response, Via

from adapters.transports.fair_queue import FairQueue
from adapters.transports.sip import messages
from adapters.transports.sip.registration import Registration
from adapters.transports.sip.settings import SipSettings
from alarmd.bus.refusals import CROWDED
from alarmd.helpers.connection_limit import ConnectionLimit
from alarmd.net import listen

# Long enough for a commit as a rule, and too short for a caller to notice when the database is stuck.
DECLINE_WITHIN_SECONDS = 0.05
CONNECTIONS = 100
_BYTES_A_TURN = 2048

Send = Callable[[bytes], object]


class SipMember(asyncio.DatagramProtocol):
    def __init__(
        self,
        settings: SipSettings,
        invited: Callable[[Request, bytes], Coroutine[Any, Any, object]],
        refuse: Callable[[str, str, bytes], object],
        overflowed: Callable[[str], object],
        report: Callable[[str | None], object],
    ) -> None:
        """`refuse` gets a host, a reason and the message, and `overflowed` a host that lost datagrams.

        `report` gets why registering failed, or None.
        """
        self._settings, self._invited, self._refuse = settings, invited, refuse
        self._registration = Registration(settings, self._send_to_registrar, report)
        self._tasks: set[asyncio.Task[Any]] = set()
        self._turns = FairQueue(overflowed)
        self._crowd = ConnectionLimit(CONNECTIONS, lambda host: refuse(host, CROWDED, b""))
        self._recent: deque[int] = deque(maxlen=200)
        self._to_registrar: asyncio.StreamWriter | None = None

    async def start(self) -> None:
        tcp = listen(self._settings.listen, socket.SOCK_STREAM, "[sip]")
        udp = listen(self._settings.listen, socket.SOCK_DGRAM, "[sip]")
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        self._server = await asyncio.start_server(self._accept, sock=tcp, limit=_BYTES_A_TURN)
        self._udp, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, sock=udp)
        await self._registration.start()

    async def stop(self) -> None:
        await self._registration.stop()
        self._server.close()
        self._udp.close()
        self._crowd.close()
        await self._turns.finish()
        for task in self._tasks:
            task.cancel()
        # This also lets the sockets close, so that the port is free when it returns.
        await asyncio.gather(asyncio.sleep(0), *self._tasks, return_exceptions=True)
        self._to_registrar = None

    def _spawn(self, work: Coroutine[Any, Any, object]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def datagram_received(self, data: bytes, sender: tuple[str | Any, int]) -> None:
        repeated = hash(data) in self._recent
        self._recent.append(hash(data))

        def send(reply: bytes) -> None:
            self._udp.sendto(reply, sender)
            # Most senders listen where they send from. One that repeats itself may want RFC 3261's port.
            if repeated and (port := _via_port(reply)) and port != sender[1]:
                self._udp.sendto(reply, (sender[0], port))

        host = _host(sender)
        self._turns.offer((host, sender[1]), partial(self._receive, data, host, send), len(data))

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._crowd.enter(cast(asyncio.Transport, writer.transport), _host(_peer(writer)))
        self._spawn(self._converse(reader, writer))

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer, splitter, transport = (
            _peer(writer),
            messages.Splitter(),
            cast(asyncio.Transport, writer.transport),
        )
        host, read = _host(peer), asyncio.Event()

        def send(reply: bytes) -> None:
            if not writer.is_closing():
                writer.write(reply)

        def take_turn(data: bytes) -> None:
            read.set()
            try:
                heads = splitter.feed(data)
            except ValueError:
                self._refuse(host, "It sent a message that is too large.", b"")
                return transport.abort()
            if data == b"\r\n\r\n" and not heads:  # A keep-alive.
                send(b"\r\n")
            for head in heads:
                self._crowd.heard(transport)
                self._receive(head, host, send)
            return None

        try:
            while not writer.is_closing() and (data := await reader.read(_BYTES_A_TURN)):
                read.clear()
                self._turns.add((host, peer[1]), partial(take_turn, data))
                await read.wait()
                await writer.drain()
            await asyncio.sleep(2 * DECLINE_WITHIN_SECONDS)
        except OSError:
            return
        finally:
            self._crowd.leave(transport)
            transport.abort()
            if writer is self._to_registrar:
                self._registration.renew_now()

    def _receive(self, data: bytes, host: str, send: Send) -> None:
        if not data.strip(b"\r\n\x00 "):
            return
        message = messages.parse(data)
        trusted = any(ip_address(host) in network for network in self._settings.trusted)
        if not trusted:
            self._refuse(
                host, "Its address is not listed as a phone system's, so its calls are not shown.", data
            )
        elif message is None or (isinstance(message, Request) and not messages.is_whole(message)):
            self._refuse(host, "It sent a phone message that could not be read in full.", data)
        if isinstance(message, Response) and trusted:
            self._registration.answered(message)
        if not isinstance(message, Request):
            return
        reply = messages.reply(message, self._settings.decline)
        if message.method == "INVITE" and trusted:
            message.headers.add(messages.SENDER, host)
            self._spawn(self._decline(self._turns.spawn(self._invited(message, data)), reply, send))
        # Even a stranger's call is declined: if it is the PBX after all, silence would hold up its caller.
        elif reply and (trusted or message.method == "INVITE"):
            send(reply)

    async def _decline(self, recording: asyncio.Task[object], reply: bytes | None, send: Send) -> None:
        await asyncio.wait([recording], timeout=DECLINE_WITHIN_SECONDS)
        if reply and not self._udp.is_closing():
            send(reply)

    async def _send_to_registrar(self, data: bytes) -> None:
        host, port = cast(tuple[str, int], self._settings.registrar)
        if self._settings.transport == "udp":
            family = self._udp.get_extra_info("socket").family
            found = await asyncio.get_running_loop().getaddrinfo(
                host, port, family=family, type=socket.SOCK_DGRAM
            )
            return self._udp.sendto(data, found[0][4])
        if not self._to_registrar or self._to_registrar.is_closing():
            reader, self._to_registrar = await asyncio.open_connection(host, port)
            # The PBX may send its calls back down this connection.
            self._spawn(self._converse(reader, self._to_registrar))
        return self._to_registrar.write(data)


def _peer(writer: asyncio.StreamWriter) -> tuple[str, int]:
    return writer.get_extra_info("peername") or ("::", 0)


def _host(sender: tuple[str, int]) -> str:
    # On an IPv6 socket, this is how an IPv4 sender appears.
    return sender[0].removeprefix("::ffff:") if "." in sender[0] else sender[0]


def _via_port(reply: bytes) -> int | None:
    try:
        via = Via.parse_many(reply.split(b"\r\n")[1].removeprefix(b"Via: ").decode())[0]
    except (ValueError, IndexError):
        return None
    port = via.port or 5060
    return None if "rport" in via.parameters or port > 65535 else port
