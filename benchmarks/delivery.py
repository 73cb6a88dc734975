"""From the first press until a webhook has answered for every call, for alarmd and for Alertmanager."""

import asyncio
import re
import time
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress
from functools import partial

import uvloop

from alarmd.net import free_port
from benchmarks import peers
from benchmarks.posting import Press, posting, rate
from benchmarks.server import serve
from benchmarks.signals import sender

CALLS = 3000

_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)
# alarmd names the device's room, and Alertmanager its id.
_DEVICE = re.compile(rb'(?:room |"P-)(\d+)"')
_SECRET = "whsec_MDEyMzQ1Njc4OUFCQ0RFRjAxMjM0NTY3"

Connect = Callable[[], AbstractAsyncContextManager[Press]]


async def seconds_to_deliver(connect: Connect, port: int, calls: int, delay: float) -> float:
    arrived, all_here = Counter[bytes](), asyncio.Event()

    async def webhook(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(asyncio.IncompleteReadError, ConnectionError, asyncio.CancelledError):
            while length := _LENGTH.search(await reader.readuntil(b"\r\n\r\n")):
                body = await reader.readexactly(int(length[1]))
                if delay:
                    await asyncio.sleep(delay)
                writer.write(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
                if b'"cad_event.updated"' not in body:
                    arrived.update(_DEVICE.findall(body)[:1])
                if len(arrived) == calls:
                    all_here.set()
        writer.close()

    server = await asyncio.start_server(webhook, "127.0.0.1", port, backlog=4096)
    start = time.perf_counter()
    await rate(connect, iter(range(1, calls + 1)), calls)
    await asyncio.wait_for(all_here.wait(), 60)
    seconds = time.perf_counter() - start
    await asyncio.sleep(1.5)  # Long enough for a first retry.
    server.close()
    if arrived.total() != calls:
        raise SystemExit(f"{calls} calls were raised, and {arrived.total()} arrived.")
    return seconds


def side_by_side(
    database: Callable[[], str | None], calls: int, delay: float, rounds: int
) -> tuple[list[float], list[float]]:
    """alarmd's times and Alertmanager's, taken in turn. Each is newly started for each round."""
    ours, theirs = [], []
    for _ in range(rounds):
        port = free_port()
        url = f"http://127.0.0.1:{port}/"
        cad = f'[[cad]]\nurl = "{url}"\nsecret = "{_SECRET}"\n'
        with serve(calls, database(), more_settings=cad) as server:
            server.wait_until_idle()
            ours.append(uvloop.run(seconds_to_deliver(partial(sender, server, "HTTP"), port, calls, delay)))
        with peers.alertmanager(url) as peer:
            connect = partial(posting, peer.port, peer.path, peer.body)
            theirs.append(uvloop.run(seconds_to_deliver(connect, port, calls, delay)))
    return ours, theirs
