"""The day that the buttons were bought for: thirty presses in one building, and one in the gym."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import httpx

from alarmd.demo.device_list import ROOMS, device_in
from alarmd.demo.simulation import Simulated, SimulatedDevice, Stage

_SECONDS_APART = 0.7


@asynccontextmanager
async def simulate(stage: Stage) -> AsyncIterator[Simulated]:
    playing: set[asyncio.Task[None]] = set()

    async def press_each() -> None:
        headers = {"authorization": f"Bearer {stage.sender_token}"}
        async with httpx.AsyncClient(base_url=stage.url, headers=headers, trust_env=False) as client:
            for device in (*(device_in(*each) for each in ROOMS), "G-100"):
                await client.post("/api/v1/signals", json={"device": device, "condition": "panic"})
                await asyncio.sleep(_SECONDS_APART)

    async def play() -> str:
        if playing:
            return "It is still playing."
        playing.add(task := asyncio.create_task(press_each()))
        task.add_done_callback(playing.discard)
        return "The presses take about 20 seconds. Go to the desk."

    about = "Thirty presses on three floors of Hypothetical Hall, and then one in the gym."
    story = SimulatedDevice("The worst day", about, {"Play the worst day": play}, is_story=True)
    try:
        yield Simulated("", None, [story])
    finally:
        for task in playing:
            task.cancel()
