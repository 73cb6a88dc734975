"""The time from a press to the slowest of 20 workstations, while 500 new troubles come each second."""

import asyncio
import time
from contextlib import AsyncExitStack
from itertools import count

from websockets.asyncio.client import ClientConnection

from benchmarks.posting import CLIENTS, posting
from benchmarks.server import Server
from benchmarks.signals import PRESSES, sender, workstation

WORKSTATIONS = 20
TROUBLES_A_SECOND = 500
DEVICES = 5000
_CONDITIONS = ("low_battery", "tamper", "missing", "unreachable", "phone_fault", "power_lost", "stuck_button")


def _trouble(n: int) -> str:
    return (
        f'{{"device": "P-{n % DEVICES + 1}", "condition": "{_CONDITIONS[n // DEVICES % len(_CONDITIONS)]}"}}'
    )


async def press_times(server: Server) -> tuple[list[float], float]:
    """Also gives the rate that the troubles really came at."""
    numbers, start, arrivals = count(), time.perf_counter(), asyncio.Queue[float]()
    awaited = b"nothing yet"

    async def send_troubles() -> None:
        async with posting(server.web_port, "/api/v1/signals", _trouble, server.token) as post:
            for n in numbers:
                await asyncio.sleep(start + n / TROUBLES_A_SECOND - time.perf_counter())
                await post(n)

    async def watch(screen: ClientConnection) -> None:
        seen = b""
        while True:
            message = await screen.recv(decode=False)
            if awaited in message and seen != awaited:
                seen = awaited
                arrivals.put_nowait(time.perf_counter())

    times = []
    async with AsyncExitStack() as stack:
        screens = [await stack.enter_async_context(workstation(server)) for _ in range(WORKSTATIONS)]
        press, start = await stack.enter_async_context(sender(server, "HTTP")), time.perf_counter()
        tasks = [
            *map(asyncio.create_task, [*map(watch, screens), *(send_troubles() for _ in range(CLIENTS))])
        ]
        await asyncio.sleep(1)
        for n in range(1, PRESSES + 1):
            await asyncio.sleep(0.05)
            awaited, sent = f'"device":"P-{n}","category":"emergency"'.encode(), time.perf_counter()
            await press(n)
            async with asyncio.timeout(30):
                times.append((max([await arrivals.get() for _ in screens]) - sent) * 1000)
        reached = (next(numbers) - CLIENTS) / (time.perf_counter() - start)
        for task in tasks:
            task.cancel()
    return times, reached
