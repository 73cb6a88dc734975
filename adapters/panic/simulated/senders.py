"""The demo's alarm dialler and receiver."""

import asyncio
import socket
from datetime import timedelta
from itertools import cycle

from adapters.transports.dc09.framing import wrap
from adapters.transports.dc09.messages import encrypt, timestamp
from adapters.transports.receiver.lines import ACK
from alarmd.demo.loopback import LoopbackServer
from alarmd.helpers.clock import system_clock

_HEARTBEAT = b"1011           @    \x14"


class Dialler:
    def __init__(self, port: int, account: str, key: bytes | None = None, udp: bool = False) -> None:
        self._port, self._account, self._key = port, account, key
        self._kind = socket.SOCK_DGRAM if udp else socket.SOCK_STREAM
        self._sequence = cycle(range(1, 10_000))

    async def sia(self, event: str, seconds_slow: int = 0) -> str:
        return await self._report("SIA-DCS", f"Nri1/{event}", seconds_slow)

    async def contact_id(self, event: str) -> str:
        return await self._report("ADM-CID", event, 0)

    async def noise(self) -> str:
        return await asyncio.to_thread(self._send, b'\n00000012"SIA-DCS"0001#1[x]\r')

    async def _report(self, token: str, data: str, seconds_slow: int) -> str:
        content = f"#{self._account}|{data}]".encode() + timestamp(
            system_clock() - timedelta(seconds=seconds_slow)
        )
        header = f'"{"*" if self._key else ""}{token}"{next(self._sequence):04d}L0#{self._account}['.encode()
        frame = wrap(header + (encrypt(b"|" + content, self._key) if self._key else content))
        return await asyncio.to_thread(self._send, frame)

    def _send(self, frame: bytes) -> str:
        with socket.socket(type=self._kind) as connection:
            connection.settimeout(2)
            connection.connect(("127.0.0.1", self._port))
            connection.send(frame)
            try:
                token = connection.recv(512).split(b'"')[1]
            except TimeoutError:
                return "alarmd did not answer."
        return f"alarmd answered {token.decode().removeprefix('*')}."


class Receiver(LoopbackServer):
    _unplugged = False

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while not self._unplugged:
            writer.write(_HEARTBEAT)
            try:
                async with asyncio.timeout(30):
                    while reply := await reader.read(1):
                        if reply == ACK:
                            self.acknowledged()
                return
            except TimeoutError:
                continue

    async def send(self, line: str) -> str:
        return await self.deliver(line.encode() + b"\x14")

    async def toggle(self) -> str:
        self._unplugged = not self._unplugged
        if self._unplugged and self.writer:
            self.writer.close()
        return "The receiver is unplugged." if self._unplugged else "The receiver is plugged in."
