"""The demo's Moxa input module."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from itertools import count
from pathlib import Path

from adapters.transports.modbus_simulator import ModbusSimulator
from alarmd.demo.simulation import Simulated, SimulatedDevice, Stage


@asynccontextmanager
async def simulate(stage: Stage) -> AsyncIterator[Simulated]:
    async with ModbusSimulator(unit=1, size=300) as module:
        presses = count(1)
        await module.set(1, 256, 1)

        async def press() -> str:
            await module.set(4, 16, 0, next(presses))
            return "The module counted it. The next poll will see it."

        async def contact(closed: int, channel: int = 1) -> str:
            await module.set(2, channel, closed)
            return "The next poll will see it. It counts if the one after that does too."

        devices = [
            SimulatedDevice(
                "Dean's reception",
                "A wired button on a Moxa input module, read by its counter.",
                {"Panic": press},
            ),
            SimulatedDevice(
                "Call recorder",
                "Its fault contact, on the same module. The manager's email shows under Messages.",
                {"Fail": partial(contact, 1), "Recover": partial(contact, 0)},
            ),
            SimulatedDevice(
                "Sample freezer",
                "Its alarm contact, on the same module. It sounds, and is worked from its call list.",
                {"Too warm": partial(contact, 1, 2), "Cold again": partial(contact, 0, 2)},
            ),
        ]
        # A real site waits 5 seconds to be sure of a fault, which a visitor would take for a dead button.
        settings = "[polling]\nconfirm_seconds = 1\n"
        yield Simulated(settings, Path(__file__).with_suffix(".csv"), devices, {"inputs": module.port})
