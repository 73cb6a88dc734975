"""Keeping up a connection that alarmd makes."""

import asyncio
import re
from collections.abc import Awaitable, Callable

from alarmd.site.network_problems import certificate_problem

RETRY_SECONDS = 1

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


async def keep_connected(
    peer: str,
    connect: Callable[[], Awaitable[Streams]],
    converse: Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[str]],
    lost: Callable[[str], object],
) -> None:
    """Runs until cancelled. `converse` returns why it ended, and `lost` hears the reason at every retry."""
    while True:
        try:
            # Python 3.11's wait_for can swallow a cancel, and the link would outlive its stop.
            async with asyncio.timeout(5):
                reader, writer = await connect()
            try:
                reason = await converse(reader, writer)
            finally:
                # Closing would wait for a peer that does not read, and a receiver takes one connection.
                if not writer.is_closing():
                    writer.transport.abort()
        except Exception as error:  # A serial port fails with termios's and pyserial's own errors too.
            detail = re.sub(r"\[Errno \d+\] ", "", str(error)) or "no answer"
            problem = certificate_problem(error)
            reason = f"Cannot reach {peer}. {problem}" if problem else f"Cannot reach {peer}: {detail}."
        lost(reason)
        await asyncio.sleep(RETRY_SECONDS)


async def hang_up(task: asyncio.Task[None]) -> None:
    """Returns once the connection is closed, and nothing more will be heard from it."""
    task.cancel()
    await asyncio.wait([task])
