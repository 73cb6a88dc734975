"""Keeping up a connection that alarmd makes."""

import asyncio
import re
from collections.abc import Awaitable, Callable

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
            reader, writer = await asyncio.wait_for(connect(), 5)
            try:
                reason = await converse(reader, writer)
            finally:
                writer.close()
        except Exception as error:  # A serial port fails with termios's and pyserial's own errors too.
            detail = re.sub(r"\[Errno \d+\] ", "", str(error)) or "no answer"
            reason = f"Cannot reach {peer}: {detail}."
        lost(reason)
        await asyncio.sleep(RETRY_SECONDS)
