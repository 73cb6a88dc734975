"""Just enough of an MQTT 3.1.1 broker for the demo to need none. It keeps nothing: not for real alarms."""

import asyncio
from itertools import cycle

from alarmd.demo.loopback import LoopbackServer

CONNECT, PUBLISH, PUBACK, SUBSCRIBE, PING = 1, 3, 4, 8, 12


def _packet(first: int, body: bytes) -> bytes:
    length, size = b"", len(body)
    while size > 127:
        length, size = length + bytes([size & 127 | 128]), size >> 7
    return bytes([first]) + length + bytes([size]) + body


async def _read_packet(reader: asyncio.StreamReader) -> tuple[int, bytes]:
    kind, size = (await reader.readexactly(1))[0] >> 4, 0
    for shift in (0, 7, 14, 21):
        byte = (await reader.readexactly(1))[0]
        size |= (byte & 127) << shift
        if byte < 128:
            break
    return kind, await reader.readexactly(size)


def _count_filters(filters: bytes) -> int:
    count = 0
    while filters:
        count, filters = count + 1, filters[int.from_bytes(filters[:2]) + 3 :]
    return count


class Broker(LoopbackServer):
    def __init__(self) -> None:
        self._ids = cycle(range(1, 1000))

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while True:
            kind, body = await _read_packet(reader)
            if kind == CONNECT:
                writer.write(_packet(0x20, b"\x00\x00"))
            elif kind == SUBSCRIBE:
                writer.write(_packet(0x90, body[:2] + b"\x01" * _count_filters(body[2:])))
            elif kind == PUBLISH:  # alarmd's probe, at QoS 0
                writer.write(_packet(0x30, body))
            elif kind == PING:
                writer.write(_packet(0xD0, b""))
            elif kind == PUBACK:
                self.acknowledged()

    async def publish(self, topic: str, payload: str) -> str:
        """At QoS 1."""
        body = len(topic).to_bytes(2) + topic.encode() + next(self._ids).to_bytes(2) + payload.encode()
        return await self.deliver(_packet(0x32, body))
