"""Real servers, started on free loopback ports."""

import getpass
import json
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import psycopg
import pytest

from alarmd.net import free_port
from tests.support.waiting import until

CASES = Path(__file__).parents[1] / "cases"


def need(*names, package):
    folders = [os.environ["PATH"], "/usr/sbin", *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin")))]
    for name in names:
        if found := shutil.which(name, path=os.pathsep.join(folders)):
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


class Postgres:
    def __init__(self):
        self._bin = Path(need("initdb", package="postgresql")).resolve().parent
        self.port, self._folder = free_port(), Path(tempfile.mkdtemp(prefix="alarmd-pg-"))
        # PostgreSQL refuses to run as root.
        self._user = "postgres" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "-U", "alarmd", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        self.start()

    def _run(self, program, *arguments):
        command = [self._bin / program, "-D", self._folder / "data", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, check=True, stdout=subprocess.DEVNULL)

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self._folder}"
        self._run("pg_ctl", "-w", "-o", options, "-l", self._folder / "log", "start")

    def crash(self):
        self._run("pg_ctl", "-m", "immediate", "stop")

    def remove(self):
        self.crash()
        shutil.rmtree(self._folder)

    def new_database(self):
        name = f"site_{secrets.token_hex(4)}"
        with psycopg.connect(
            f"host=127.0.0.1 port={self.port} user=alarmd dbname=postgres", autocommit=True
        ) as db:
            db.execute(f"CREATE DATABASE {name}")
        return f"postgresql+psycopg://alarmd@127.0.0.1:{self.port}/{name}"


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
