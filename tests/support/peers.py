"""Real servers, started on free loopback ports."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import time
from contextlib import closing
from functools import cached_property
from pathlib import Path

import pytest
from sqlalchemy import make_url

from alarmd.net import free_port
from alarmd.store import Store
from alarmd.store.migrate import migrate
from benchmarks import postgres
from tests.support.patience import expect_an_outage
from tests.support.waiting import until

CASES = Path(__file__).parents[1] / "cases"


def need(*names, package):
    if found := postgres.find_program(*names):
        return found
    stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    return stop(f"{names[0]} is missing: sudo apt-get install {package}")


def shared(path):
    """Other people's recordings, which stay outside the project."""
    found = Path(__file__).parents[3] / "shared" / path
    return found if found.exists() else pytest.skip(f"{path} is not beside the checkout")


def make_certificate(folder):
    cert, key = folder / "cert.pem", folder / "key.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = [need("openssl", package="openssl"), *request.split(), "-keyout", key, "-out", cert]
    subprocess.run(command, check=True, capture_output=True)
    return cert, key


def _reports(name):
    """Inputs rebuilt from public bug reports."""
    return json.loads((CASES / name).read_text())


def cases(name, *transports):
    return [
        pytest.param(found, id=found["id"]) for found in _reports(name) if found["transport"] in transports
    ]


def case(name, id):
    return next((found["input"], found["expected"]) for found in _reports(name) if found["id"] == id)


def recording(name):
    return (CASES / name).read_bytes()


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Postgres(postgres.Postgres):
    def __init__(self):
        # Tests kill PostgreSQL, but never the machine under it, so it need not wait for the disk.
        super().__init__(need("initdb", package="postgresql"), "-c fsync=off")

    @cached_property
    def _migrated(self):
        with closing(Store(make_url(self.new_database()))) as store:
            migrate(store)
        return store.url.database

    def migrated_database(self):
        """A copy is quicker than migrating each."""
        return self.new_database(template=self._migrated)

    def crash(self):
        expect_an_outage()
        super().crash()

    def copy_as_replica(self):
        """A replica that hears of nothing after this."""
        shutil.rmtree(self._folder / "replica", ignore_errors=True)
        source = f"-h 127.0.0.1 -p {self.port} -U alarmd --checkpoint=fast --no-sync".split()
        command = [self._bin / "pg_basebackup", "-D", self._folder / "replica", *source]
        subprocess.run(command, user=self._user, cwd=self._folder, check=True)

    def fail_over(self, standby=False):
        self.crash()
        shutil.rmtree(self._folder / "data")
        (self._folder / "replica").rename(self._folder / "data")
        if standby:
            (self._folder / "data" / "standby.signal").touch()
        self.start()

    def promote(self):
        self._run("pg_ctl", "-w", "promote")


class Mosquitto:
    def __init__(self, folder, config="allow_anonymous true"):
        self._program, self._publisher = (
            need("mosquitto", package="mosquitto"),
            need("mosquitto_pub", package="mosquitto-clients"),
        )
        self.port, self._config = free_port(), folder / "mosquitto.conf"
        self.settings = f'[mqtt]\nurl = "mqtt://127.0.0.1:{self.port}"\n'
        self._config.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{config}\n")

    def __enter__(self):
        self._process = subprocess.Popen([self._program, "-c", self._config], stderr=subprocess.DEVNULL)
        until(lambda: listening(self.port))
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def restart(self, pause=0):
        """An orderly stop, at which Mosquitto saves its messages if it is set to."""
        self._process.terminate()
        self._process.wait()
        time.sleep(pause)
        self.__enter__()

    def publish(self, topic, payload, *options):
        data = (
            payload
            if isinstance(payload, bytes)
            else (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        )
        command = [
            self._publisher,
            "-h",
            "127.0.0.1",
            "-p",
            str(self.port),
            "-q",
            "1",
            "-t",
            topic,
            "-s",
            *options,
        ]
        subprocess.run(command, input=data, check=True)
