"""A throwaway site, served by a process of its own."""

import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from sqlalchemy import func, select

from alarmd.accounts.manage import add_token
from alarmd.clock import system_clock
from alarmd.devices import Device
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

    def cad_events(self) -> int:
        with self.store.read() as connection:
            return connection.scalar(select(func.count(tables.alarms.c.cad_number))) or 0


@contextmanager
def serve(devices: int, database: str | None, others: Sequence[Device] = ()) -> Iterator[Server]:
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
        create_site(Path(name), settings).open_store() as store,
    ):
        with store.write() as connection:
            save_devices(connection, [*inventory, *others], version=1)
        token = add_token(store, "benchmark", "operator", system_clock())
        command = [sys.executable, "-m", "alarmd", "serve", "--site", name]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            try:
                if not (process.stdout and process.stdout.readline()):
                    raise SystemExit("alarmd did not start.")
                yield Server(Path(name), web, dc09, token, store)
            finally:
                process.terminate()
