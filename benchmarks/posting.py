"""The one HTTP client that every server is measured with. It costs little, since it shares their cores."""

import asyncio
import re
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager

CLIENTS = 16

Press = Callable[[int], Awaitable[None]]
_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)


@asynccontextmanager
async def posting(port: int, path: str, body: Callable[[int], str], token: str = "") -> AsyncIterator[Press]:
    """One connection, which waits for each answer before it sends again."""
    streams = [await asyncio.open_connection("127.0.0.1", port)]
    head = f"POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: application/json\r\n"
    head += f"Authorization: Bearer {token}\r\n" * bool(token)

    async def post(n: int) -> None:
        if not streams:
            streams.append(await asyncio.open_connection("127.0.0.1", port))
        (reader, writer), text = streams[0], body(n)
        writer.write(f"{head}Content-Length: {len(text)}\r\n\r\n{text}".encode())
        answer = await reader.readuntil(b"\r\n\r\n")
        content = await reader.readexactly(int(found[1]) if (found := _LENGTH.search(answer)) else 0)
        if answer[9:10] != b"2":
            raise SystemExit(f"A request was refused: {answer[:40]!r} {content[:200]!r}")
        if b"onnection: close" in answer:
            streams.pop()[1].close()

    yield post
    for _, writer in streams:
        writer.close()


async def rate(
    connect: Callable[[], AbstractAsyncContextManager[Press]], numbers: Iterator[int], total: int
) -> float:
    """Sends these from every client at once, and gives how many went a second."""

    async def client() -> None:
        async with connect() as press:
            for n in numbers:
                await press(n)

    start = time.perf_counter()
    await asyncio.gather(*(client() for _ in range(CLIENTS)))
    return total / (time.perf_counter() - start)
