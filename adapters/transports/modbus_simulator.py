"""A Modbus device on loopback, for the demo and the tests. pymodbus's own server does the talking."""

import sys
from importlib import import_module
from typing import Any, Self

from alarmd.net import free_port


def _load_server() -> None:
    """pymodbus takes a tenth of a second to load aiohttp, for a web page that it can do without."""
    if "aiohttp" not in sys.modules:
        sys.modules["aiohttp"] = None  # type: ignore[assignment]
        try:
            import_module("pymodbus.server")
        finally:
            del sys.modules["aiohttp"]


class ModbusSimulator:
    def __init__(self, unit: int, size: int = 40_000, port: int = 0, rtu: bool = False) -> None:
        self.unit, self.port, self._size, self._rtu = unit, port or free_port(), size, rtu
        # The function code of every request that it has had.
        self.functions: set[int] = set()

    async def __aenter__(self) -> Self:
        _load_server()
        from pymodbus import FramerType
        from pymodbus.server import ModbusTcpServer
        from pymodbus.simulator import DataType, SimData, SimDevice

        # Four separate blocks, so that reading with the wrong function gives the wrong value.
        bits = [[SimData(0, count=512, values=False, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, count=self._size, values=0, datatype=DataType.REGISTERS)] for _ in range(2)]
        self._server = ModbusTcpServer(
            SimDevice(self.unit, (bits[0], bits[1], words[0], words[1])),
            address=("127.0.0.1", self.port),
            framer=FramerType.RTU if self._rtu else FramerType.SOCKET,
            trace_pdu=self._note,
        )
        await self._server.serve_forever(background=True)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._server.shutdown()  # type: ignore[no-untyped-call]

    def _note(self, sending: bool, pdu: Any) -> Any:
        if not sending:
            self.functions.add(pdu.function_code)
        return pdu

    async def set(self, function: int, address: int, *values: int) -> None:
        """Changes what that read function will find."""
        await self._server.async_setValues(
            self.unit, function, address, [bool(v) if function < 3 else v for v in values]
        )
