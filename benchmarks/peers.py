"""Prometheus Alertmanager and Alerta, each taking new alerts over HTTP."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import httpx

from alarmd.net import free_port
from benchmarks.postgres import find_program
from benchmarks.posting import posting, rate

_ALERTA = Path(".bench-alerta").absolute()
_ALERTA_NEEDS = ("alerta-server==9.1.0", "psycopg2-binary", "gunicorn", "setuptools<80")
_ONE_AT_A_TIME = 100


class Peer(NamedTuple):
    port: int
    path: str
    body: Callable[[int], str]
    held: Callable[[], int]


@contextmanager
def _running(command: list[str], ready: str, environment: dict[str, str]) -> Iterator[None]:
    with subprocess.Popen(command, env=os.environ | environment, stderr=subprocess.DEVNULL) as process:
        try:
            for _ in range(300):
                with suppress(httpx.HTTPError):
                    _get(ready)
                    break
                time.sleep(0.1)
            else:
                raise SystemExit(f"{command[0]} did not start.")
            yield
        finally:
            process.terminate()


def _get(url: str) -> Any:
    return httpx.get(url, trust_env=False, timeout=60).raise_for_status().json()


@contextmanager
def alertmanager(webhook: str = "") -> Iterator[Peer]:
    """With a webhook, each alert is posted to it by itself, and at once."""
    program, port = find_program("prometheus-alertmanager", "alertmanager"), free_port()
    if not program:
        raise SystemExit("Alertmanager is missing: sudo apt-get install prometheus-alertmanager")
    url = f"http://127.0.0.1:{port}/api/v2"

    def body(n: int) -> str:
        return f'[{{"labels": {{"alertname": "panic", "device": "P-{n}"}}}}]'

    with TemporaryDirectory(prefix=".bench-", dir=".") as folder:
        config = Path(folder, "alertmanager.yml")
        route = {"receiver": "cad", **({"group_by": ["device"], "group_wait": "0s"} if webhook else {})}
        receiver = {"name": "cad", "webhook_configs": [{"url": webhook}] if webhook else []}
        config.write_text(json.dumps({"route": route, "receivers": [receiver]}))
        flags = [
            f"--config.file={config}",
            f"--storage.path={folder}",
            f"--web.listen-address=127.0.0.1:{port}",
        ]
        with _running([program, *flags, "--cluster.listen-address="], f"{url}/status", {}):
            yield Peer(port, "/api/v2/alerts", body, lambda: len(_get(f"{url}/alerts")))


@contextmanager
def alerta(database: str) -> Iterator[Peer]:
    if not (_ALERTA / "bin/gunicorn").exists():
        subprocess.run([sys.executable, "-m", "venv", _ALERTA], check=True)
        subprocess.run([_ALERTA / "bin/pip", "install", "-qq", *_ALERTA_NEEDS], check=True)
    port = free_port()
    url = f"http://127.0.0.1:{port}"

    def body(n: int) -> str:
        return json.dumps(
            {"resource": f"P-{n}", "event": "panic", "environment": "Production", "service": ["desk"]}
        )

    # As many workers as gunicorn's manual advises. Loading first lets one process make the tables.
    command = [str(_ALERTA / "bin/gunicorn"), "--preload", f"--workers={2 * (os.cpu_count() or 1) + 1}"]
    command += [f"--bind=127.0.0.1:{port}", "alerta:create_app()"]
    with _running(command, f"{url}/alerts", {"DATABASE_URL": database.replace("+psycopg", "")}):
        yield Peer(port, "/alert", body, lambda: _get(f"{url}/alerts/count")["total"])


async def measure(peer: Peer, alerts: int) -> tuple[float, float]:
    """New alerts a second from every client, and the median time in ms for one alone."""
    connect, times = partial(posting, peer.port, peer.path, peer.body), []
    async with connect() as post:
        for n in range(_ONE_AT_A_TIME):
            start = time.perf_counter()
            await post(alerts + n)
            times.append((time.perf_counter() - start) * 1000)
    per_second = await rate(connect, iter(range(alerts)), alerts)
    if (held := peer.held()) != alerts + _ONE_AT_A_TIME:
        raise SystemExit(f"{alerts + _ONE_AT_A_TIME} alerts were sent, and the peer holds {held}.")
    return per_second, statistics.median(times)
