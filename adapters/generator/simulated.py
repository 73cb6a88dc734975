"""The demo's Deep Sea generators, each with a UPS that shares its utility. The center's has buttons."""

import asyncio
import math
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from itertools import count
from pathlib import Path

import httpx

from adapters.transports.modbus_simulator import ModbusSimulator
from adapters.transports.snmp.simulator import SnmpSimulator
from alarmd.demo.simulation import Simulated, SimulatedDevice, Stage

_UPS = "1.3.6.1.2.1.33.1"
# Seconds after the start signal: cranking, running, and carrying the load.
_CRANK, _RUN, _LOAD = 2, 5, 8
_COOL_DOWN = 15
# By its number in simulated.csv, each plant's fuel and hour meter.
_PLANTS = {"": (82, 412), "2": (91, 236), "3": (77, 688), "4": (86, 159)}
# The demo's panels and phones that report the mains, and how each says so.
_ON_THE_MAINS = {
    **dict.fromkeys(("P-100", "P-201", "P-301", "P-401", "P-501", "P-601", "P-801"), "ac_lost"),
    **dict.fromkeys(("CB-12", "CB-20", "EL-1", "EL-2", "EL-7"), "power_lost"),
}


class Plant:
    def __init__(
        self, controller: ModbusSimulator, ups: SnmpSimulator, fuel: float = 82, hours: int = 412
    ) -> None:
        self._controller, self._ups = controller, ups
        self.utility, self.auto, self.test = True, True, False
        self._called_for = self._cooling = 0
        self._coolant, self._fuel, self._run_seconds, self._charge = 38.0, fuel, hours * 3600, 100.0

    async def run(self) -> None:
        for second in count(1):
            await asyncio.sleep(1)
            await self.step(second)

    async def step(self, second: int) -> None:
        wanted = self.auto and (self.test or not self.utility)
        self._cooling = _COOL_DOWN if self._called_for >= _RUN else max(0, self._cooling - 1)
        self._cooling *= self.auto
        self._called_for = max(self._called_for + 1, _RUN * bool(self._cooling)) if wanted else 0
        turning, loaded = self._called_for >= _RUN or self._cooling > 0, self._called_for >= _LOAD
        engine = 3 if self._called_for >= _RUN else 4 if turning else 1 if self._called_for else 0
        kw = loaded * (46 + 3 * math.sin(second / 7))
        self._coolant += ((84 if turning else 38) - self._coolant) / 25
        self._fuel, self._run_seconds = self._fuel - kw / 20_000, self._run_seconds + turning
        battery = 13.9 if turning else 10.4 if self._called_for >= _CRANK else 13.1
        for address, values in {
            772: [int(self.auto)],
            1024: [
                410 * turning,
                round(self._coolant),
                0,
                round(self._fuel),
                0,
                round(battery * 10),
                1800 * turning,
                600 * turning,
            ],
            1032: [0, 1200 * turning] * 3 + [0, 2080 * turning] * 3 + [0, round(kw * 27.8)] * 3,
            1060: [0, 1210 * self.utility] * 3,
            1408: [engine],
            1536: list(divmod(round(kw * 1000), 1 << 16)),
            1558: [round(kw * 10)],
            1798: list(divmod(self._run_seconds, 1 << 16)),
            1808: [0, 131],
        }.items():
            await self._controller.set(3, address, *values)
        self._power_ups(fed=self.utility or loaded)

    def _power_ups(self, fed: bool) -> None:
        self._charge = min(100, max(0, self._charge + (0.5 if fed else -1)))
        values = {
            "2.1.0": 3 if self._charge < 25 else 2,
            "2.3.0": round(self._charge * 0.4),
            "2.4.0": round(self._charge),
        }
        values |= {
            "2.5.0": 544,
            "3.3.1.3.1": 120 * fed,
            "4.1.0": 3 if fed else 5,
            "4.4.1.2.1": 120,
            "4.4.1.5.1": 38,
        }
        self._ups.values = {f"{_UPS}.{oid}": value for oid, value in values.items()}

    async def switch(self, name: str, on: bool) -> str:
        setattr(self, name, on)
        return "Done. The next poll will see it. Watch the Power page."


async def _power_cut(plant: Plant, stage: Stage, on: bool) -> str:
    plant.utility = not on
    headers = {"authorization": f"Bearer {stage.sender_token}"}
    async with httpx.AsyncClient(trust_env=False, headers=headers) as client:
        for device, condition in _ON_THE_MAINS.items():
            signal = {"device": device, "condition": condition, "active": on}
            (await client.post(f"{stage.url}/api/v1/signals", json=signal)).raise_for_status()
    return f"{len(_ON_THE_MAINS)} panels and phones have reported. Watch the desk, and Power cuts under More."


@asynccontextmanager
async def simulate(stage: Stage) -> AsyncIterator[Simulated]:
    async with AsyncExitStack() as stack:
        plants, ports = [], dict[str, int]()
        for number, (fuel, hours) in _PLANTS.items():
            controller = await stack.enter_async_context(ModbusSimulator(unit=10))
            ups = await stack.enter_async_context(SnmpSimulator())
            ports |= {f"generator{number}": controller.port, f"ups{number}": ups.port}
            plants.append(Plant(controller, ups, fuel, hours))
            await plants[-1].step(0)
        plant = plants[0]
        running = asyncio.create_task(plant.run())
        buttons = {
            "Fail the mains": ("utility", False),
            "Restore the mains": ("utility", True),
            "Start a test": ("test", True),
            "End the test": ("test", False),
            "Switch it off": ("auto", False),
            "Back to auto": ("auto", True),
        }
        about = "A Deep Sea controller over Modbus, and a UPS over SNMP. Switch it off for a real blackout."
        device = SimulatedDevice(
            "Center generator",
            about,
            {k: partial(plant.switch, *v) for k, v in buttons.items()}
            | {
                "Play a campus power cut": partial(_power_cut, plant, stage, True),
                "End the power cut": partial(_power_cut, plant, stage, False),
            },
        )
        yield Simulated("", Path(__file__).with_suffix(".csv"), [device], ports)
        running.cancel()
