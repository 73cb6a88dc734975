"""Driving paho from the event loop.

paho's own thread uses select(), which cannot watch a descriptor above 1,023. With that many connections
open to alarmd, it would never again get through to the broker.
"""

import asyncio
import os
import select
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from paho.mqtt.client import Client

_TICK_SECONDS = 0.5
# Only what has been read can take turns. The rest waits at the broker, in the order it came.
_READING_SECONDS = 0.01


@asynccontextmanager
async def connected(client: Client, host: str, port: int, keepalive: int) -> AsyncIterator[None]:
    # With this set, paho writes only in `flush`. So a connection that is made after a stop never says
    # who it is, which would take the session from the node that has it now.
    client.on_socket_register_write = lambda *_: None
    connecting = asyncio.get_running_loop().run_in_executor(None, client.connect, host, port, keepalive)
    try:
        await asyncio.shield(connecting)
    except asyncio.CancelledError:
        connecting.add_done_callback(lambda done: None if done.exception() else _close(client))
        raise
    try:
        yield
    finally:
        client.disconnect()
        flush(client)
        _close(client)


def _close(client: Client) -> None:
    if socket := client.socket():
        socket.close()


def flush(client: Client) -> None:
    if client.want_write():
        client.loop_write()


async def pump(client: Client, room: Callable[[], Awaitable[None]]) -> None:
    """Runs paho's callbacks until the connection ends. It reads only while `room` returns."""
    loop, readable, socket = asyncio.get_running_loop(), asyncio.Event(), client.socket()
    if not socket:
        return
    # paho closes its socket when it likes, and the number could be reused while the loop still watched it.
    watched = os.dup(socket.fileno())
    poll = select.poll()
    poll.register(watched, select.POLLIN)

    def has_more() -> bool:
        # What TLS has already decrypted does not make the socket readable.
        return bool((isinstance(socket, ssl.SSLSocket) and socket.pending()) or poll.poll(0))

    try:
        flush(client)
        while client.socket():
            readable.clear()
            loop.add_reader(watched, readable.set)
            tick = loop.call_later(0 if has_more() else _TICK_SECONDS, readable.set)
            await readable.wait()
            tick.cancel()
            loop.remove_reader(watched)
            await room()
            until = time.monotonic() + _READING_SECONDS
            while client.socket() and has_more() and time.monotonic() < until:
                client.loop_read()
            client.loop_misc()
            flush(client)
    finally:
        loop.remove_reader(watched)
        os.close(watched)
