"""The time and memory that a large site's reports take, and how fast a press reaches the desk meanwhile."""

import argparse
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
import uvloop
from aiosmtpd.controller import Controller

from alarmd.accounts.manage import add_token
from alarmd.center import Center
from alarmd.devices import Device
from alarmd.helpers.clock import system_clock
from alarmd.net import free_port
from alarmd.site import create_site
from alarmd.store.devices import save_devices
from benchmarks.importing import presses_during
from benchmarks.server import ACCOUNT, Server, started
from reports.demo import last_month, play_last_month
from scheduler.demo import add_history
from scheduler.periods import Period

SHARES = {"panic": 0.5, "codeblue": 0.3, "elevator": 0.17, "generator": 0.02, "ups": 0.01}
PREFIXES = {"panic": "P", "codeblue": "CB", "elevator": "EL", "generator": "GEN", "ups": "UPS"}
SETTINGS = """
[web]
listen = "127.0.0.1:{web}"
[dc09]
listen = "127.0.0.1:{dc09}"
[email]
url = "smtp://127.0.0.1:{smtp}"
[contacts]
manager = ["manager@example.edu"]
facilities = ["facilities@example.edu"]
telephone_services = ["telephones@example.edu"]
"""


class Inbox:
    reports = 0

    async def handle_DATA(self, server: Any, session: Any, envelope: Any) -> str:
        self.reports += b"application/pdf" in envelope.content
        return "250 OK"


def inventory(devices: int) -> Iterator[Device]:
    extensions = count(10_000)
    for kind, share in SHARES.items():
        for n in range(1, round(devices * share) + 1):
            yield Device(
                id=f"{PREFIXES[kind]}-{n}",
                kind=kind,
                name=f"{'Desk' if kind == 'panic' else 'Unit'} {n}",
                campus=("North campus", "South campus")[n // 10 % 2],
                building=f"Example Hall {n // 10}",
                floor=str(n % 5 + 1),
                room=str(100 + n % 400) * (kind == "panic"),
                extension=str(next(extensions)),
                rated_kw=250 if kind == "generator" else None,
                sources=(f"zone:{ACCOUNT}/{n}",) * (kind == "panic"),
            )


@contextmanager
def serve(devices: int, smtp: int, database: str | None) -> Iterator[tuple[Server, Period]]:
    """A site with the demo's kind of history: a year of tests, and last month's alarms, faults and runs."""
    web, dc09 = free_port(), free_port()
    settings = SETTINGS.format(web=web, dc09=dc09, smtp=smtp)
    settings += f'[database]\nurl = "{database}"\n' if database else ""
    with TemporaryDirectory(prefix=".bench-", dir=".") as name:
        site = create_site(Path(name), settings)
        with site.open_store() as store:
            with store.write() as connection:
                save_devices(connection, list(inventory(devices)), version=1)
            center = Center(site, store)
            add_history(center)
            play_last_month(center)
            with started(Path(name), store, web, dc09) as server:
                yield server, last_month(center)


def on_the_first(server: Server, month: Period, inbox: Inbox) -> None:
    """The server issues the month's reports. This lasts until the mail server has all three."""
    token = add_token(server.store, "manager", "supervisor", system_clock())
    with httpx.Client(headers={"authorization": f"Bearer {token}"}, timeout=300, trust_env=False) as client:
        for kind in ("phones", "power", "alarms"):
            url = f"http://127.0.0.1:{server.web_port}/api/v1/reports"
            client.post(url, json={"month": month.name, "kind": kind}).raise_for_status()
    deadline = time.monotonic() + 300
    while inbox.reports < 3:
        if time.monotonic() > deadline:
            raise SystemExit("The reports never came.")
        time.sleep(0.02)


def by_command(server: Server, month: Period) -> None:
    command = [sys.executable, "-m", "alarmd", "report", "monthly", month.name]
    subprocess.run([*command, "--out", "out"], cwd=server.folder, check=True, capture_output=True)


def resident_mb(pid: int) -> float:
    """Of all that this process has started, and that those have. Pages that they share count in each."""
    total, process = 0.0, Path(f"/proc/{pid}")
    with suppress(OSError):
        for child in (n for task in process.glob("task/*/children") for n in task.read_text().split()):
            with suppress(OSError):
                # Until it runs its own program, a child is only a view of its parent's memory.
                if Path(f"/proc/{child}/cmdline").read_bytes() != (process / "cmdline").read_bytes():
                    pages = int(Path(f"/proc/{child}/statm").read_text().split()[1])
                    total += pages * os.sysconf("SC_PAGESIZE") / 2**20
            total += resident_mb(int(child))
    return total


@contextmanager
def memory_beside(server: Server) -> Iterator[list[float]]:
    """Samples of the memory of every process but the server and this one."""
    samples, done = [0.0], threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            samples.append(resident_mb(os.getpid()) - server.resident_mb())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        done.set()
        watcher.join()


async def measure(server: Server, month: Period, inbox: Inbox) -> None:
    buttons = count(1)
    phases: dict[str, Callable[[], None]] = {
        "Idle": partial(time.sleep, 3),
        "Made, archived and emailed by the server": partial(on_the_first, server, month, inbox),
        "Written by the command": partial(by_command, server, month),
    }
    for phase, work in phases.items():
        with memory_beside(server) as samples:
            presses = await presses_during(server, work, buttons)
        print(f"{phase}: {presses}; peak {max(samples):.0f} MB beside the server")
    for file in sorted((server.folder / "out").iterdir()):
        print(f"  {file.name}: {file.stat().st_size / 1e6:.1f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=5000)
    parser.add_argument("--database", help="The URL of an empty PostgreSQL database.")
    options, inbox = parser.parse_args(), Inbox()
    smtp = Controller(inbox, "127.0.0.1", free_port(), server_hostname="localhost")
    smtp.start()
    try:
        with serve(options.devices, smtp.port, options.database) as (server, month):
            server.wait_until_idle()
            uvloop.run(measure(server, month, inbox))
    finally:
        smtp.stop()


if __name__ == "__main__":
    main()
