"""Reading Modbus over TCP, RTU over TCP and serial RTU. There is no way to write from here."""

from __future__ import annotations

import asyncio
import logging
import re
from ipaddress import IPv6Address
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakValueDictionary

from alarmd.helpers.errors import NoAnswer

if TYPE_CHECKING:
    from pymodbus.client import ModbusBaseClient

_NETWORK = re.compile(
    r"(?:(tcp|rtu)://)?(\[[0-9a-f:]+\]|[\w.-]+)(?::(\d{1,5}))?/(\d{1,3})((?:/\d+)*)", re.ASCII
)
_SERIAL = re.compile(r"serial://([^@]+)@(\d{3,6})(?:-([78][NEO][12]))?/(\d{1,3})((?:/\d+)*)", re.ASCII)
# The gateway's own ways of saying that the unit behind it is not there.
_GATEWAY_FAILED = (10, 11)


class NoSuchRegister(Exception):
    pass


class Endpoint(NamedTuple):
    scheme: str
    # For a serial line: its device, and its speed.
    host: str
    port: int
    framing: str = "8N1"

    def __str__(self) -> str:
        if self.scheme == "serial":
            return f"serial://{self.host}@{self.port}-{self.framing}"
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'rtu://' if self.scheme == 'rtu' else ''}{host}:{self.port}"


def read_address(text: str) -> tuple[Endpoint, int, list[int]]:
    """The endpoint, the unit, and any numbers after it."""
    if found := _SERIAL.fullmatch(text):
        endpoint = Endpoint("serial", found[1], int(found[2]), found[3] or "8N1")
    elif (found := _NETWORK.fullmatch(text.lower())) and 0 < int(found[3] or 502) < 65536:
        endpoint = Endpoint(found[1] or "tcp", _host(found[2]), int(found[3] or 502))
    else:
        raise ValueError("write HOST:PORT/UNIT, rtu://HOST:PORT/UNIT or serial:///dev/ttyS0@9600-8N1/UNIT")
    if int(found[4]) > 255:
        raise ValueError("a unit is 0 to 255")
    return endpoint, int(found[4]), [int(n) for n in found[5].split("/")[1:]]


def _host(written: str) -> str:
    try:
        IPv6Address(written[1:-1]) if written.startswith("[") else written.encode("idna")
    except ValueError:
        raise ValueError(f'"{written}" is not a host name or address') from None
    return written.strip("[]")


class Line:
    """One connection, which carries one request at a time."""

    def __init__(self, endpoint: Endpoint, timeout: float) -> None:
        self._endpoint, self._timeout = endpoint, timeout
        self._client: ModbusBaseClient | None = None
        self._turn = asyncio.Lock()
        self.users = 0

    async def read(self, unit: int, function: int, address: int, count: int) -> list[int]:
        from pymodbus.exceptions import ModbusException

        async with self._turn:
            try:
                client = await self._connected()
                readers = (
                    client.read_coils,
                    client.read_discrete_inputs,
                    client.read_holding_registers,
                    client.read_input_registers,
                )
                reply = await readers[function - 1](address, count=count, device_id=unit)
            except (ModbusException, OSError, asyncio.CancelledError) as error:
                # An RTU reply names no request, so a late one would be taken as the answer to the next.
                self.close()
                if isinstance(error, asyncio.CancelledError):
                    raise
                await asyncio.sleep(0 if self._endpoint.scheme == "tcp" else self._timeout / 2)
                raise NoAnswer("It does not answer.") from error
        if reply.isError():
            if reply.exception_code in (1, 2, 3):
                raise NoSuchRegister
            behind = reply.exception_code in _GATEWAY_FAILED
            raise NoAnswer(
                "Its gateway cannot reach it." if behind else f"It answers with error {reply.exception_code}."
            )
        # pymodbus accepts a reply of the wrong length. Bits come padded to a whole byte.
        values = reply.registers if function > 2 else [int(bit) for bit in reply.bits[:count]]
        if len(values) != count:
            self.close()
            raise NoAnswer("Its answers are the wrong length.")
        return list(values)

    async def _connected(self) -> ModbusBaseClient:
        if not (self._client and self._client.connected):
            self.close()
            self._client = _new_client(self._endpoint, self._timeout)
            if not await self._client.connect():
                raise NoAnswer("It cannot be reached.")
        return self._client

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


def _new_client(endpoint: Endpoint, timeout: float) -> ModbusBaseClient:
    from pymodbus import FramerType
    from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient

    # alarmd reports a lost device once. pymodbus would log every try.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    # The poll is the retry. pymodbus's own would wait up to five minutes before reconnecting.
    if endpoint.scheme == "serial":
        bits, parity, stop = tuple(endpoint.framing)
        return AsyncModbusSerialClient(
            endpoint.host,
            baudrate=endpoint.port,
            bytesize=int(bits),
            parity=parity,
            stopbits=int(stop),
            timeout=timeout,
            retries=0,
            reconnect_delay=0,
        )
    framer = FramerType.RTU if endpoint.scheme == "rtu" else FramerType.SOCKET
    return AsyncModbusTcpClient(
        endpoint.host, port=endpoint.port, framer=framer, timeout=timeout, retries=0, reconnect_delay=0
    )


_lines: WeakValueDictionary[tuple[object, ...], Line] = WeakValueDictionary()


class Unit:
    """One device. Over Modbus TCP it has a connection to itself, so that a mute neighbour cannot delay it."""

    def __init__(self, endpoint: Endpoint, unit: int, timeout: float) -> None:
        key = (asyncio.get_running_loop(), endpoint, unit if endpoint.scheme == "tcp" else None)
        self._line, self._unit = _lines.setdefault(key, Line(endpoint, timeout)), unit
        self._line.users += 1

    async def read(self, function: int, address: int, count: int = 1) -> list[int]:
        """`function` is 1 to 4, the four ways to read."""
        return await self._line.read(self._unit, function, address, count)

    def close(self) -> None:
        self._line.users -= 1
        if not self._line.users:
            self._line.close()
