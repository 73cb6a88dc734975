"""A throwaway PostgreSQL on a free loopback port. The tests use it too."""

import os
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg

from alarmd.net import free_port


def find_program(*names: str) -> str | None:
    folders = [os.environ["PATH"], "/usr/sbin", *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin")))]
    return next(filter(None, (shutil.which(name, path=os.pathsep.join(folders)) for name in names)), None)


class Postgres:
    def __init__(self, initdb: str, options: str = "") -> None:
        self._options = options
        self._bin = Path(initdb).resolve().parent
        # Not /tmp, which may be in memory.
        self.port, self._folder = free_port(), Path(tempfile.mkdtemp(prefix="alarmd-pg-", dir="/var/tmp"))
        # PostgreSQL refuses to run as root.
        self._user = "postgres" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "-U", "alarmd", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        self.start()

    def _run(self, program: str, *arguments: str | Path) -> None:
        command = [self._bin / program, "-D", self._folder / "data", *arguments]
        subprocess.run(command, user=self._user, cwd=self._folder, check=True, stdout=subprocess.DEVNULL)

    def start(self) -> None:
        options = f"-p {self.port} -h 127.0.0.1 -k {self._folder} {self._options}"
        self._run("pg_ctl", "-w", "-o", options, "-l", self._folder / "log", "start")

    def crash(self) -> None:
        self._run("pg_ctl", "-m", "immediate", "stop")

    def remove(self) -> None:
        self.crash()
        shutil.rmtree(self._folder)

    def new_database(self, template: str = "template1") -> str:
        name = f"site_{secrets.token_hex(4)}"
        with psycopg.connect(
            f"host=127.0.0.1 port={self.port} user=alarmd dbname=postgres", autocommit=True
        ) as db:
            db.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return f"postgresql+psycopg://alarmd@127.0.0.1:{self.port}/{name}"
