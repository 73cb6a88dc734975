"""A whole site for a scenario: the real server and database, and a clock that the test moves."""

import asyncio
import copy
import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import uvloop
from websockets.sync.client import connect

from alarmd.accounts import manage
from alarmd.bus.sweeps import run_sweep
from alarmd.center import Center
from alarmd.inventory.csv_file import read_csv
from alarmd.inventory.importer import Importer, carry_out
from alarmd.net import free_port
from alarmd.operations.server import serving
from alarmd.site import Site, create_site, sqlite_path
from alarmd.store.devices import load_inventory
from alarmd.store.verify import verify
from alarmd.web.app import create_app
from tests.support import forked
from tests.support.patience import expect_an_outage
from tests.support.waiting import until

PASSWORD = "correct horse"
DEVICES = """\
id,kind,name,building,floor,room,address,person,extension,callback,source,cancel_names,code_word,confidential
P-101,panic,Front desk,Library,2,204,10 Example Way,Pat Sample,4101,,zone:1234/12|\
zigbee2mqtt:zigbee2mqtt/desk1
P-102,panic,Reading room,Library,3,310,10 Example Way,Lee Example,4102,,zone:1234/13,,,
P-201,panic,Cashier,Bursar,1,118,20 Example Way,Sam Specimen,4201,,zone:5678/1,,,
P-301,panic,Booth,Parking deck,,,,,,,,,,
P-401,panic,Counselor,Union,3,322,,Alex Fictional,4401,never,,,,yes
"""


class Clock:
    def __init__(self, now=datetime(2026, 3, 1, 12, 0, 2, tzinfo=UTC)):
        self.now = now

    def __call__(self):
        return self.now


def alarmd(*arguments, input=None, **options):
    """Given an `env`, the command starts from nothing, as a user's does."""
    if "env" not in options:
        return forked.run(arguments, input or "", **options)
    command = [sys.executable, "-m", "alarmd", *map(str, arguments)]
    return subprocess.run(command, input=input or "", capture_output=True, encoding="utf-8", **options)


@cache
def _empty_database():
    """Migrated once, since that takes longer than most tests do."""
    with TemporaryDirectory() as folder:
        with create_site(Path(folder)).open_store() as store:
            path = Path(store.url.database)
        return path.read_bytes()


class Client:
    """A site, and the API calls that scenarios make to it."""

    def __init__(
        self,
        folder,
        settings="",
        *,
        database=None,
        policy="dispatch-then-call",
        devices=DEVICES,
        dc09="",
        zone="America/Chicago",
    ):
        self.folder, self.dc09_port, self.port = folder, free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        text = (
            f'[site]\nname = "Test Campus"\ntimezone = "{zone}"\npolicy = "{policy}"\n'
            f'[web]\nlisten = "127.0.0.1:{self.port}"\n'
            f'[dc09]\nlisten = "127.0.0.1:{self.dc09_port}"\n{dc09}\n'
        )
        # A scenario that crosses a month's end waits for reports only if it is about them.
        text += "" if "[reports" in settings else "[reports]\nautomatic = false\n"
        self.site = create_site(
            folder, text + (f'[database]\nurl = "{database}"\n' if database else "") + settings
        )
        if (path := sqlite_path(self.site.database)) and not path.exists():
            path.touch(0o600)
            path.write_bytes(_empty_database())
        self._resources = ExitStack()
        self.store = self._resources.enter_context(self.site.open_store())
        self.import_devices(devices)
        self.token = self.add_token("olive", "operator")
        self.http = self._resources.enter_context(self.client(self.token))

    def close(self):
        self.stop()
        self.store.close()  # The database may have been restarted under its connections.
        with self.store.read() as connection:
            problems = verify(connection).problems
        self._resources.close()
        assert not problems, "every scenario must leave a record that verifies"

    def client(self, token=None):
        headers = {"authorization": f"Bearer {token}"} if token else {}
        return httpx.Client(base_url=self.url, headers=headers, trust_env=False, verify=False, timeout=30)

    def add_token(self, name, role):
        return manage.add_token(self.store, name, role, datetime.now(UTC))

    def add_user(self, name, role="operator"):
        manage.add_user(self.store, name, role, PASSWORD, datetime.now(UTC))

    def import_devices(self, text):
        (self.folder / "devices.csv").write_text(text)
        with self.store.read() as connection:
            importer = Importer(load_inventory(connection), self.site.profiles(), {"panic"})
        carry_out(
            self.store, importer.plan(read_csv(self.folder / "devices.csv"), "devices"), datetime.now(UTC)
        )

    def get(self, path, **params):
        return self.http.get(f"/api/v1/{path}", params=params).raise_for_status().json()

    def alarms(self, **params):
        return self.get("alarms", limit=10_000, **params)["items"]

    def emergencies(self):
        return self.alarms(category="emergency")

    def troubles(self, condition=None):
        return [a for a in self.alarms(category="trouble") if condition in (None, a["condition"])]

    def signals(self, **params):
        return self.get("signals", limit=10_000, **params)["items"][::-1]

    def alarm(self, alarm):
        return self.get(f"alarms/{alarm['id']}")

    def cad(self, alarm):
        return self.get(f"cad-events/{alarm['cad_number']}")

    def timeline(self, alarm):
        return [entry["kind"] for entry in self.alarm(alarm)["timeline"]]

    def prompts(self, alarm):
        return [prompt["id"].partition("/")[0] for prompt in self.alarm(alarm)["prompts"]]

    def press(self, device="P-101", condition="panic", **fields):
        reply = self.http.post("/api/v1/signals", json={"device": device, "condition": condition, **fields})
        assert reply.status_code == 202, reply.text
        return next((a for a in self.alarms() if (a["device"], a["condition"]) == (device, condition)), None)

    def attempt(self, alarm, action, **body):
        return self.http.post(f"/api/v1/alarms/{alarm['id']}/{action}", json=body or None)

    def act(self, alarm, action, **body):
        reply = self.attempt(alarm, action, **body)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def finish(self, alarm):
        self.attempt(alarm, "acknowledge")
        return self.act(alarm, "clear", dispositions=["test"], reason="A test.")

    @contextmanager
    def watch(self):
        headers = {"authorization": f"Bearer {self.token}"}
        with connect(
            f"{self.url.replace('http', 'ws')}/api/v1/stream", additional_headers=headers, proxy=None
        ) as socket:
            yield Stream(socket)

    @contextmanager
    def locked_database(self):
        expect_an_outage()
        if self.store.url.get_backend_name() == "sqlite":
            with closing(sqlite3.connect(self.store.url.database, isolation_level=None)) as other:
                other.execute("BEGIN EXCLUSIVE")
                yield
        else:
            with self.store.engine.connect() as other:
                other.exec_driver_sql("LOCK TABLE counters, journal, alarms, users, tokens, units")
                yield

    def recovered(self):
        until(lambda: self.http.get("/healthz").status_code == 200)


class Stream:
    def __init__(self, socket):
        self.socket = socket
        self.snapshot = json.loads(socket.recv(20))

    def next(self, kind, check=lambda message: True):
        for _ in range(2000):
            message = json.loads(self.socket.recv(20))
            if message["type"] == kind and check(message):
                return message
        raise AssertionError(f"no such {kind} came")

    def alarm(self, **fields):
        return self.next("alarm", lambda message: fields.items() <= message["alarm"].items())["alarm"]


class Desk(Client):
    """The server on a thread of the test's own process."""

    def start(self, clock=None):
        self.clock = clock or getattr(self, "clock", None) or Clock()
        started = Future()

        async def main():
            site = Site(self.folder, self.site.registry)
            with site.open_store(patient=True) as store:
                self.center, stop = Center(site, store, self.clock), asyncio.Event()
                self.app = create_app(self.center)
                async with serving(self.center, self.app):
                    started.set_result((asyncio.get_running_loop(), stop))
                    await stop.wait()

        def run():
            try:
                uvloop.run(main())
            except BaseException as error:
                started.set_exception(error)

        self._thread = threading.Thread(target=run, daemon=True)
        self._thread.start()
        self._loop, self._stop = started.result(30)
        return self

    def stop(self):
        if self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()

    def restart(self):
        self.stop()
        self.start()

    def advance(self, seconds):
        self.clock.now += timedelta(seconds=seconds)
        for sweep in (*self.center.node_sweeps, *self.center.sweeps):
            run_sweep(sweep)
        self.center.bus.flush().result(20)


class Process(Client):
    """`alarmd serve` as a process of its own, on the real clock."""

    # A forked server is as this process is: it has no other plug-ins, and its clock cannot be stepped.
    forked = True
    environment = {}
    logs = None

    @property
    def log(self):
        return (self.logs or self.folder.parent) / f"{self.folder.name}.log"

    def launch(self):
        if self.forked:
            self.process = forked.Forked(["serve", "--site", self.folder], [os.devnull, self.log, self.log])
            return
        command = [sys.executable, "-m", "alarmd", "serve", "--site", self.folder]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=os.environ | self.environment
            )

    def start(self):
        with self.log.open("a+") as printed:
            self.launch()
            until(lambda: self.process.poll() is not None or "is serving" in printed.read(), 60)
        assert self.process.poll() is None, self.log.read_text()
        return self

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def stop(self):
        if self.process.poll() is None:
            self.thaw()
            self.process.terminate()
            self.process.communicate(timeout=30)
            assert self.process.returncode == 0

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    @property
    def leading(self):
        return self.http.get("/healthz").json()["leading"]

    def second_node(self, host="127.0.0.1"):
        """Another server for this site, with the same secrets and its own ports. It stops with this one."""
        node = copy.copy(self)
        node.folder, node.port, node.dc09_port = (
            self.folder.with_name(f"node{free_port()}"),
            free_port(),
            free_port(),
        )
        node.url = f"http://{host}:{node.port}"
        node.folder.mkdir()
        shutil.copy(self.folder / "secrets.toml", node.folder)
        text = (self.folder / "alarmd.toml").read_text().replace(f':{self.dc09_port}"', f':{node.dc09_port}"')
        (node.folder / "alarmd.toml").write_text(
            text.replace(f'127.0.0.1:{self.port}"', f'{host}:{node.port}"')
        )
        node.http = self._resources.enter_context(node.client(self.token))
        self._resources.callback(node.start().stop)
        return node
