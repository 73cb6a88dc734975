"""500 polled generators, 50 of them mute, while panics are timed to the workstation's socket."""

import asyncio
import multiprocessing
import statistics
import struct
import time
from functools import partial
from itertools import count, pairwise
from multiprocessing.connection import Connection

import uvloop

from adapters.polling.settings import PollingSettings
from alarmd.devices import Device
from benchmarks.server import serve
from benchmarks.signals import PRESSES, press_times, summary

DEVICES, MUTE = 500, 50
SECONDS = 30
# In auto, with fuel, a good battery and the utility present.
AT_REST = {772: 1, 1025: 40, 1027: 80, 1029: 131, 1061: 1200}


class Controller(asyncio.Protocol):
    """A bare responder, so that the one spare core can play 500 controllers."""

    def __init__(self, polls: list[float] | None) -> None:
        self._polls = polls

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._write = transport.write  # type: ignore[attr-defined]

    def data_received(self, data: bytes) -> None:
        if self._polls is None:
            return
        id, _, _, unit, function, address, length = struct.unpack(">HHHBBHH", data)
        if address == 772:
            self._polls.append(time.monotonic())
        words = (AT_REST.get(address + n, 0) for n in range(length))
        self._write(
            struct.pack(f">HHHBBB{length}H", id, 0, 3 + 2 * length, unit, function, 2 * length, *words)
        )


async def play_controllers(pipe: Connection) -> None:
    loop = asyncio.get_running_loop()
    polls: list[list[float] | None] = [None if n % (DEVICES // MUTE) == 0 else [] for n in range(DEVICES)]
    servers = [await loop.create_server(partial(Controller, times), "127.0.0.1", 0) for times in polls]
    ports = [server.sockets[0].getsockname()[1] for server in servers]
    pipe.send(ports)
    await asyncio.to_thread(pipe.recv)
    pipe.send([times for times in polls if times is not None])


def controllers(pipe: Connection) -> None:
    uvloop.run(play_controllers(pipe))


def main() -> None:
    ours, theirs = multiprocessing.Pipe()
    multiprocessing.Process(target=controllers, args=[theirs], daemon=True).start()
    sources = [f"dse:127.0.0.1:{port}/10" for port in ours.recv()]
    generators = [
        Device(id=f"G-{n}", kind="generator", source=s, sources=(s,)) for n, s in enumerate(sources)
    ]
    with serve(PRESSES, None, generators) as server:
        time.sleep(5)
        start = time.monotonic()
        times = uvloop.run(press_times(server, "DC-09", count(1), pause=(SECONDS + 5) / PRESSES))
        ours.send(None)
        polls = [[at for at in each if at > start] for each in ours.recv()]
        with server.store.read() as connection:
            lost = connection.exec_driver_sql(
                "SELECT count(*) FROM alarms WHERE category = 'trouble'"
            ).scalar()
    gaps = [later - earlier for each in polls for earlier, later in pairwise(each)]
    print(f"Polled: {sum(map(bool, polls))} of {DEVICES - MUTE} live. Reported: {lost} of {MUTE} mute.")
    spacing = f"median {statistics.median(gaps):.2f} s, longest {max(gaps):.2f} s"
    print(f"Between polls, set to {PollingSettings().seconds:g} s: {spacing}")
    print(f"Press to workstation meanwhile: {summary(times)}, longest {max(times):.1f} ms")


if __name__ == "__main__":
    main()
