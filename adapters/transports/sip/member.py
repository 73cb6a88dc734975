"""The silent member's sockets: it declines every call at once, and says who was calling."""

import asyncio
import socket
from collections import deque
from collections.abc import Callable, Coroutine
from contextlib import suppress
from ipaddress import ip_address
from typing import Any, cast

from sipmessage import Request, Response, Via

from adapters.transports.sip import messages
from adapters.transports.sip.registration import Registration
from adapters.transports.sip.settings import SipSettings
from alarmd.net import listen

# Long enough for a commit as a rule, and too short for a caller to notice when the database is stuck.
DECLINE_WITHIN_SECONDS = 0.05

Send = Callable[[bytes], object]


class SipMember(asyncio.DatagramProtocol):
    def __init__(
        self,
        settings: SipSettings,
        invited: Callable[[Request, bytes], Coroutine[Any, Any, object]],
        refuse: Callable[[str, str, bytes], object],
        report: Callable[[str | None], object],
    ) -> None:
        """`refuse` gets a host, a reason and the message. `report` gets why registering failed, or None."""
        self._settings, self._invited, self._refuse = settings, invited, refuse
        self._registration = Registration(settings, self._send_to_registrar, report)
        self._tasks: set[asyncio.Task[Any]] = set()
        self._recent: deque[int] = deque(maxlen=200)
        self._to_registrar: asyncio.StreamWriter | None = None

    async def start(self) -> None:
        tcp = listen(self._settings.listen, socket.SOCK_STREAM, "[sip]")
        udp = listen(self._settings.listen, socket.SOCK_DGRAM, "[sip]")
        self._server = await asyncio.start_server(lambda r, w: self._spawn(self._converse(r, w)), sock=tcp)
        self._udp, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, sock=udp)
        await self._registration.start()

    async def stop(self) -> None:
        await self._registration.stop()
        self._server.close()
        self._udp.close()
        for task in self._tasks:
            task.cancel()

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

        self._receive(data, sender[0], send)

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        host, splitter = (writer.get_extra_info("peername") or ["::"])[0], messages.Splitter()

        def send(reply: bytes) -> None:
            if not writer.is_closing():
                writer.write(reply)

        try:
            while data := await reader.read(1 << 16):
                heads = splitter.feed(data)
                if data == b"\r\n\r\n" and not heads:  # A keep-alive.
                    send(b"\r\n")
                for head in heads:
                    self._receive(head, host, send)
                await writer.drain()
            await asyncio.sleep(2 * DECLINE_WITHIN_SECONDS)
        except ValueError:
            self._refuse(host, "It sent a message that is too large.", b"")
        except OSError:
            return
        finally:
            writer.close()
            if writer is self._to_registrar:
                self._registration.renew_now()

    def _receive(self, data: bytes, host: str, send: Send) -> None:
        if not data.strip(b"\r\n\x00 "):
            return
        # On an IPv6 socket, this is how an IPv4 sender appears.
        message, host = messages.parse(data), host.removeprefix("::ffff:") if "." in host else host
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
            self._spawn(self._record_and_decline(message, data, reply, send))
        # Even a stranger's call is declined: if it is the PBX after all, silence would hold up its caller.
        elif reply and (trusted or message.method == "INVITE"):
            send(reply)

    async def _record_and_decline(
        self, invite: Request, data: bytes, reply: bytes | None, send: Send
    ) -> None:
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._invited(invite, data), DECLINE_WITHIN_SECONDS)
        finally:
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


def _via_port(reply: bytes) -> int | None:
    try:
        via = Via.parse_many(reply.split(b"\r\n")[1].removeprefix(b"Via: ").decode())[0]
    except (ValueError, IndexError):
        return None
    port = via.port or 5060
    return None if "rport" in via.parameters or port > 65535 else port
