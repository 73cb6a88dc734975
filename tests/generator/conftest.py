import asyncio
import threading
from contextlib import AsyncExitStack

import pytest

from adapters.transports.modbus_simulator import ModbusSimulator
from adapters.transports.snmp.simulator import SnmpSimulator
from tests.support.waiting import until

QUICK = "[polling]\nseconds = 0.02\ntimeout_seconds = 0.3\n"
# A Deep Sea controller at rest: in auto, full enough, with a good battery and the utility present.
AT_REST = {772: [1], 1025: [60], 1027: [80], 1029: [131], 1060: [0, 1200] * 3}


class Field:
    """Simulated devices, on a loop of their own."""

    def __init__(self):
        self._loop, self._stack = asyncio.new_event_loop(), AsyncExitStack()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(20)

    def modbus(self, unit=10, registers=AT_REST, **options):
        device = self.run(self._stack.enter_async_context(ModbusSimulator(unit, **options)))
        device.put = lambda values, function=3: self.run(self._put(device, function, values))
        device.unplug = lambda: self.run(device.__aexit__())
        device.address = f"127.0.0.1:{device.port}/{unit}"
        device.put(registers)
        return device

    async def _put(self, device, function, values):
        for address, words in values.items():
            await device.set(function, address, *words)

    def snmp(self, values):
        agent = self.run(self._stack.enter_async_context(SnmpSimulator()))
        agent.values, agent.address = dict(values), f"127.0.0.1:{agent.port}"
        return agent

    def close(self):
        self.run(self._stack.aclose())
        self._loop.call_soon_threadsafe(self._loop.stop)


@pytest.fixture
def field():
    devices = Field()
    yield devices
    devices.close()


@pytest.fixture
def watching(field, make):
    """Starts a site that polls one device, G, and waits for its first reading."""

    def start(
        source,
        kind="generator",
        settings="",
        *,
        more="",
        read=True,
        other_building="",
        rated_kw="",
        **options,
    ):
        devices = (
            "id,kind,building,source,other_building,rated_kw\n"
            f'G,{kind},Center,"{source}",{other_building},{rated_kw}\n{more}'
        )
        desk = make(QUICK + settings, devices=devices, **options)

        def polled(seconds=0):
            """Moves the clock, and waits until whole polls have been made and stored at the new time."""
            for moved in (seconds, 0.001, 0.001):
                desk.advance(moved)
                until(lambda: (latest := desk.center.readings.latest.get("G")) and latest.at == desk.clock())
            desk.advance(0)

        def lasting(seconds=6):
            polled(), polled(seconds)
            return {a["condition"] for a in desk.alarms() if not a["restored_at"]}

        desk.polled, desk.lasting = polled, lasting
        desk.readings = lambda: {name: r["value"] for name, r in desk.get("devices/G")["readings"].items()}
        desk.notices = lambda: [s["detail"] for s in desk.signals() if s["condition"] == "notice"]
        if read:
            polled()
        return desk

    return start
