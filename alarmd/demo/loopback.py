"""What the demo's own little servers share."""

import asyncio
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Self


class LoopbackServer(ABC):
    """Serves alarmd, its one client, on a free loopback port."""

    writer: asyncio.StreamWriter | None = None

    @abstractmethod
    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None: ...

    async def __aenter__(self) -> Self:
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port: int = self._server.sockets[0].getsockname()[1]
        self._answered = asyncio.Event()
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.writer = writer
        with suppress(OSError, EOFError, asyncio.CancelledError):
            await self.converse(reader, writer)
        writer.close()

    def acknowledged(self) -> None:
        self._answered.set()

    async def deliver(self, data: bytes) -> str:
        if not self.writer or self.writer.is_closing():
            return "alarmd is not connected."
        self._answered.clear()
        self.writer.write(data)
        try:
            await asyncio.wait_for(self._answered.wait(), 4)
        except TimeoutError:
            return "alarmd did not answer."
        return "alarmd acknowledged it."
