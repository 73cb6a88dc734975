"""How a route asks about readiness."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from fastapi import Request

from alarmd.devices import Device
from alarmd.readiness.states import Readiness
from alarmd.readiness.tally import Tally
from alarmd.readiness.tracker import Tracker
from alarmd.web.access import center_of

T = TypeVar("T")


async def ask(request: Request, question: Callable[[Tally], T]) -> T:
    """The answer takes in everything that was stored before the request came."""
    tracker = center_of(request).part(Tracker)
    # A database that hangs must not take Health with it.
    with suppress(TimeoutError):
        await asyncio.wait_for(asyncio.to_thread(tracker.catch_up), 3)
    return await asyncio.to_thread(tracker.look, question)


async def readiness_of(request: Request, *devices: Device) -> dict[str, Readiness]:
    clock = center_of(request).clock
    return await ask(request, lambda tally: {device.id: tally.of(device, clock()) for device in devices})
