"""A throwaway site, served by a process of its own."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from sqlalchemy import func, select

from alarmd.accounts.manage import add_token
from alarmd.devices import Device
from alarmd.helpers.clock import system_clock
from alarmd.net import free_port
from alarmd.site import create_site
from alarmd.store import Store, tables
from alarmd.store.devices import save_devices

ACCOUNT = "1234"


class Server(NamedTuple):
    folder: Path
    web_port: int
    dc09_port: int
    token: str
    store: Store
    pid: int
    # From starting the process until it says that it is serving.
    ready_seconds: float

    def cad_events(self) -> int:
        with self.store.read() as connection:
            return connection.scalar(select(func.count(tables.alarms.c.cad_number))) or 0

    def wait_until_idle(self) -> None:
        """A new site first schedules a test for each device."""
        used = -1
        while (now := self._cpu_ticks()) - used > 8:
            used = now
            time.sleep(1.5)

    def _cpu_ticks(self) -> int:
        return sum(map(int, Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()[11:13]))

    def share_of_a_core(self, seconds: float) -> float:
        before = self._cpu_ticks()
        time.sleep(seconds)
        return (self._cpu_ticks() - before) / os.sysconf("SC_CLK_TCK") / seconds

    def resident_mb(self) -> float:
        return int(Path(f"/proc/{self.pid}/status").read_text().partition("VmRSS:")[2].split()[0]) / 1024


@contextmanager
def serve(
    devices: int,
    database: str | None,
    others: Sequence[Device] = (),
    fill: Callable[[Store], None] | None = None,
    more_settings: str = "",
    python: str | None = None,
) -> Iterator[Server]:
    """Device N is `P-N` and zone N, ten to a building. The site is here, since /tmp may be in memory."""
    web, dc09 = free_port(), free_port()
    settings = f'[web]\nlisten = "127.0.0.1:{web}"\n[dc09]\nlisten = "127.0.0.1:{dc09}"\n'
    settings += f'[database]\nurl = "{database}"\n' if database else ""
    inventory = [
        Device(
            id=f"P-{n}",
            kind="panic",
            building=f"Hall {n // 10}",
            room=str(n),
            person="Pat Sample",
            extension="4101",
            sources=(f"zone:{ACCOUNT}/{n}",),
        )
        for n in range(1, devices + 1)
    ]
    with (
        TemporaryDirectory(prefix=".bench-", dir=".") as name,
        create_site(Path(name), settings + more_settings).open_store() as store,
    ):
        with store.write() as connection:
            save_devices(connection, [*inventory, *others], version=1)
        if fill:
            fill(store)
        with started(Path(name), store, web, dc09, python) as server:
            yield server


@contextmanager
def started(folder: Path, store: Store, web: int, dc09: int, python: str | None = None) -> Iterator[Server]:
    """`python` is that of another environment, whose alarmd is then served instead of this one."""
    token, start = add_token(store, "benchmark", "operator", system_clock()), time.perf_counter()
    with (folder / "alarmd.toml").open("a") as settings:
        settings.write('[log]\nlevel = "warning"\n')
    interpreter = [python, "-I"] if python else [sys.executable]
    command = [*interpreter, "-m", "alarmd", "serve", "--site", str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            if not (process.stdout and process.stdout.readline()):
                raise SystemExit("alarmd did not start.")
            yield Server(folder, web, dc09, token, store, process.pid, time.perf_counter() - start)
        finally:
            process.terminate()
