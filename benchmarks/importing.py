"""How long a large import takes, and the time from a press to the workstation's socket meanwhile."""

import argparse
import asyncio
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from pathlib import Path

import httpx
import uvloop
import xlsxwriter  # type: ignore[import-untyped, unused-ignore]

from alarmd.accounts.manage import add_token
from alarmd.helpers.clock import system_clock
from alarmd.store.devices import load_inventory
from benchmarks.server import Server, serve
from benchmarks.signals import sender, shown, workstation

BUTTONS = 3000
PAUSE = 0.05
# The server then checks the new sources, and schedules a test for each device.
AFTERWARDS_SECONDS = 10
HEADER = [
    "Device #",
    "Type",
    "Name",
    "Bldg",
    "Floor",
    "Rm",
    "Contact",
    "Ext.",
    "Lat",
    "Long",
    "Source",
    "Make",
]


def rows(devices: int) -> Iterator[list[str]]:
    yield HEADER
    for n in range(devices):
        place = [f"Desk {n}", f"Annex {n // 50}", str(n % 5), str(n % 400)]
        point, source = [f"38.{n:06d}", f"-78.{n:06d}"], f"zone:{5000 + n // 500}/{n % 500 + 1}"
        yield [f"N-{n}", "Panic Button", *place, "Pat Sample", f"x{10000 + n}", *point, source, "Acme"]


def write_list(path: Path, devices: int) -> None:
    if path.suffix == ".csv":
        path.write_text("".join(",".join(row) + "\n" for row in rows(devices)))
        return
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows(devices)):
            sheet.write_row(number, 0, row)


def by_command(server: Server, file: Path) -> None:
    command = [sys.executable, "-m", "alarmd", "devices", "import", str(file), "--site", str(server.folder)]
    subprocess.run(command, check=True, capture_output=True)


def by_page(server: Server, file: Path) -> None:
    headers = {"Authorization": f"Bearer {add_token(server.store, 'importer', 'admin', system_clock())}"}
    url = f"http://127.0.0.1:{server.web_port}/api/v1/device-import"
    httpx.post(
        url, content=file.read_bytes(), headers=headers, timeout=300, trust_env=False
    ).raise_for_status()


async def presses_during(server: Server, work: Callable[[], None], buttons: Iterator[int]) -> str:
    def timed() -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    times = []
    async with sender(server, "DC-09") as press, workstation(server) as screen:
        await screen.recv()
        working = asyncio.create_task(asyncio.to_thread(timed))
        while not working.done():
            n = next(buttons)
            arrival, start = asyncio.create_task(shown(screen, f"P-{n}")), time.perf_counter()
            await press(n)
            times.append((await arrival - start) * 1000)
            await asyncio.sleep(PAUSE)
    slow = statistics.quantiles(times, n=100, method="inclusive")[98]
    return (
        f"{working.result():.1f} s; {len(times)} presses, median {statistics.median(times):.0f} ms, "
        f"99th percentile {slow:.0f} ms, slowest {max(times):.0f} ms"
    )


async def measure(server: Server, work: Callable[[], None]) -> None:
    buttons = count(1)
    phases: dict[str, Callable[[], None]] = {
        "Before": partial(time.sleep, 3),
        "Importing": work,
        "Afterwards": partial(time.sleep, AFTERWARDS_SECONDS),
    }
    for phase, doing in phases.items():
        print(f"  {phase}: {await presses_during(server, doing, buttons)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=50_000)
    parser.add_argument("--format", choices=("csv", "xlsx"), default="csv")
    options = parser.parse_args()
    for name, route in (("The command", by_command), ("The web page", by_page)):
        with serve(BUTTONS, None) as server:
            file = server.folder / f"list.{options.format}"
            write_list(file, options.rows)
            print(f"{name}, {options.rows:,} rows of {options.format.upper()}")
            uvloop.run(measure(server, partial(route, server, file)))
            with server.store.read() as connection:
                if len(load_inventory(connection).by_id) != BUTTONS + options.rows:
                    raise SystemExit("Not every row was stored.")


if __name__ == "__main__":
    main()
