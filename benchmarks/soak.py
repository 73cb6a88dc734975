"""The server's resident memory while calls are raised, worked and cleared without a pause."""

import json
import time
from itertools import count

import httpx
from websockets.sync.client import connect

from benchmarks.server import Server

DEVICES = 5000
CALLS_A_SECOND = 10


def memory_by_minute(server: Server, minutes: int) -> list[float]:
    """In MB, beginning with the idle server. Each call comes with a trouble that then mends."""
    server.wait_until_idle()
    url, headers = f"127.0.0.1:{server.web_port}", {"authorization": f"Bearer {server.token}"}
    found, start = [server.resident_mb()], time.monotonic()
    with (
        httpx.Client(base_url=f"http://{url}", headers=headers, trust_env=False, timeout=30) as client,
        connect(f"ws://{url}/api/v1/stream", additional_headers=headers, proxy=None) as screen,
    ):

        def post(path: str, **body: object) -> None:
            client.post(f"/api/v1/{path}", json=body).raise_for_status()

        def raised(device: str, condition: str, n: int) -> str:
            post("signals", device=device, condition=condition, id=n)
            wanted = {"device": device, "condition": condition, "state": "unacknowledged"}.items()
            while not wanted <= (alarm := json.loads(screen.recv(30)).get("alarm", {})).items():
                pass
            post(f"alarms/{alarm['id']}/acknowledge")
            return str(alarm["id"])

        for n in count():
            time.sleep(max(0, start + n / CALLS_A_SECOND - time.monotonic()))
            device = f"P-{n % DEVICES + 1}"
            call = raised(device, "panic", n)
            post(f"alarms/{call}/dispatch", units=["236", "240"])
            post(f"alarms/{call}/clear", dispositions=["report_made"], reason="A benchmark.")
            raised(device, "low_battery", n)
            post("signals", device=device, condition="low_battery", active=False)
            if n % 50 == 0:
                client.get(("/", "/history", "/health", "/tests")[n // 50 % 4]).raise_for_status()
            if time.monotonic() - start >= 60 * len(found):
                found.append(server.resident_mb())
            if len(found) > minutes:
                break
    return found
