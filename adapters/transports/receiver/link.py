"""The supervised connection to a receiver, over TCP or a serial port."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, Self

from pydantic import Field, model_validator
from serial_asyncio_fast import open_serial_connection

from adapters.transports.in_order import InOrder
from adapters.transports.receiver.lines import Splitter
from adapters.transports.redial import hang_up, keep_connected
from alarmd.sections import Address, Section

# The receiver waits 4 seconds. A reply names no line, so a later one would be taken for the next line's.
REPLY_SECONDS = 3.5
# A receiver waits for each reply. One that does not is made to.
IN_FLIGHT = 100


class ReceiverSettings(Section):
    name: str = ""
    address: Address | None = None
    serial: str = ""
    baud: Annotated[int, Field(gt=0)] = 9600
    framing: Annotated[str, Field(pattern="^[78][NEO][12]$")] = "8N1"
    # As set on the receiver. Silence for half as long again is a lost feed. 0 if it sends none.
    heartbeat_seconds: Annotated[float, Field(ge=0)] = 30

    @model_validator(mode="after")
    def _one_route(self) -> Self:
        if bool(self.address) == bool(self.serial):
            raise ValueError('give either "address" or "serial"')
        return self

    @property
    def label(self) -> str:
        return self.name or f"Receiver {self.address or self.serial}"


class ReceiverLink:
    one_node = True

    def __init__(
        self,
        settings: ReceiverSettings,
        handle: Callable[[bytes], Coroutine[Any, Any, bytes | None]],
        report: Callable[[str | None], object],
    ) -> None:
        """`report` gets the reason the link is down, at each retry, or None once it is up."""
        self._settings, self._handle, self._report = settings, handle, report
        self._up = False

    async def start(self) -> None:
        self._task = asyncio.create_task(
            keep_connected("the receiver", self._connect, self._read, self._lost)
        )

    async def stop(self) -> None:
        await hang_up(self._task)
        self._up = False

    def _lost(self, reason: str) -> None:
        self._up = False
        self._report(reason)

    async def _connect(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        settings = self._settings
        if settings.address:
            return await asyncio.open_connection(*settings.address)
        bits, parity, stop = tuple(settings.framing)
        return await open_serial_connection(
            url=settings.serial,
            baudrate=settings.baud,
            bytesize=int(bits),
            parity=parity,
            stopbits=int(stop),
            exclusive=True,
        )

    async def _read(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> str:
        splitter, patience = Splitter(), self._settings.heartbeat_seconds * 1.5 or None

        def send(reply: bytes | None) -> None:
            if reply and not writer.is_closing():
                writer.write(reply)

        replies: InOrder[bytes | None] = InOrder(send)
        if not patience:
            self._alive()
        try:
            async with asyncio.timeout(patience) as silence:
                while data := await reader.read(4096):
                    for line in splitter.feed(data):
                        # An open socket proves little. Only a line shows that the receiver is working.
                        self._alive()
                        silence.reschedule(patience and asyncio.get_running_loop().time() + patience)
                        replies.add(self._answer(line))
                        await replies.room(IN_FLIGHT)
                    await writer.drain()
                    # A read does not yield while there is more to read.
                    await asyncio.sleep(0)
        except TimeoutError:
            return f"No heartbeat for {patience:g} seconds."
        return "The receiver closed the connection."

    def _alive(self) -> None:
        if not self._up:
            self._up = True
            self._report(None)

    async def _answer(self, line: bytes) -> bytes | None:
        try:
            async with asyncio.timeout(REPLY_SECONDS):
                return await self._handle(line)
        except TimeoutError:
            return None
