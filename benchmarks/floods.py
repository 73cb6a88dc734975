"""While one sender floods a listener: how long another device's panic takes, and the server's memory.

Everything is on loopback. Linux only, for its 127.0.0.x addresses and /proc.
"""

import argparse
import json
import multiprocessing
import re
import resource
import shutil
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from pyasn1.codec.ber import encoder
from pysnmp.proto.api import v2c
from websockets.sync.client import ClientConnection, connect

from adapters.transports.dc09.framing import wrap
from alarmd.accounts.manage import add_token
from alarmd.devices import Device
from alarmd.helpers.clock import system_clock
from alarmd.net import free_port
from alarmd.site import create_site
from alarmd.store.devices import save_devices

PRESSES = 20
SLOWEST_SECONDS, MOST_GROWTH_MB = 1, 100
FLOODER = "127.0.0.2"
MOSQUITTO = shutil.which("mosquitto") or shutil.which("/usr/sbin/mosquitto")
# As the manual advises. By default Mosquitto drops whatever comes once 1,000 messages wait for alarmd.
BROKER = "max_queued_messages 1000000"
_MQTT_CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00"


def panic(zone: int) -> bytes:
    return wrap(f'"SIA-DCS"0000L0#1234[#1234|NPA{zone}]'.encode())


def invite(n: int) -> bytes:
    return (
        f"INVITE sip:a@b SIP/2.0\r\nVia: SIP/2.0/UDP a;rport;branch={n}\r\nFrom: <sip:{4000 + n}@b>;tag=a\r\n"
        f"To: <sip:5000@b>\r\nCall-ID: {n}\r\nCSeq: 1 INVITE\r\n\r\n"
    ).encode()


def trap(number: int) -> bytes:
    pdu, message = v2c.SNMPv2TrapPDU(), v2c.Message()
    v2c.apiPDU.set_defaults(pdu)
    oid = v2c.ObjectIdentifier(f"1.3.6.1.4.1.26122.2.5.{number}")
    v2c.apiPDU.set_varbinds(pdu, [("1.3.6.1.6.3.1.1.4.1.0", oid)])
    v2c.apiMessage.set_defaults(message)
    v2c.apiMessage.set_pdu(message, pdu)
    return bytes(encoder.encode(message))


def publish(n: int, condition: str) -> bytes:
    topic = f"buttons/{n}".encode()
    body = len(topic).to_bytes(2) + topic + json.dumps({"condition": condition}).encode()
    return bytes([0x30, len(body)]) + body


def post(n: int, token: str) -> bytes:
    body = json.dumps({"device": f"P-{n}", "condition": "panic"})
    head = f"POST /api/v1/signals HTTP/1.1\r\nAuthorization: Bearer {token}\r\nContent-Length: {len(body)}"
    return f"{head}\r\n\r\n{body}".encode()


class Flood(NamedTuple):
    listener: str
    # Sent again and again on each connection, unless it is `held`: sent once, and left open.
    data: bytes
    udp: bool = False
    connections: int = 1
    held: bool = False
    # False for one past the stated limits, which is measured and held to no time.
    in_time: bool = True


FLOODS = {
    "DC-09 TCP, panics on 50 connections": Flood("dc09", panic(999) * 50, connections=50),
    "DC-09 TCP, false headers": Flood("dc09", b'0FFF"' * 1000, connections=50),
    "DC-09 TCP, 6,000 idle connections": Flood("dc09", b"\n", connections=6000, held=True),
    "DC-09 UDP, panics": Flood("dc09", panic(999), udp=True),
    "SIP UDP, a stranger's calls": Flood("sip", invite(0), udp=True),
    "SIP TCP, junk on 500 connections": Flood("sip", b"x\n\n" * 1000, connections=500),
    "SNMP, traps": Flood("snmp", trap(16), udp=True),
    "MQTT, QoS 0 check-ins": Flood("mqtt", publish(0, "check_in")),
    "MQTT, ten times as many": Flood("mqtt", publish(0, "check_in") * 10, in_time=False),
    "HTTP, 3,000 half-sent heads": Flood("web", b"GET /" + b"x" * 30_000, connections=3000, held=True),
    "HTTP, posts with a wrong token": Flood("web", post(0, "wrong"), connections=50),
}


def dial(flood: Flood, port: int, source: str) -> socket.socket:
    line = socket.socket(type=socket.SOCK_DGRAM if flood.udp else socket.SOCK_STREAM)
    line.settimeout(10)
    line.bind((source, 0))
    line.connect(("127.0.0.1", port))
    if flood.listener == "mqtt":
        line.sendall(_MQTT_CONNECT)
        line.recv(4)
    return line


def pour(flood: Flood, port: int, seconds: float, begun: Callable[[], None]) -> None:
    """At most 10,000 writes a second, which leaves the server a core."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (8192, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    lines = []
    for _ in range(flood.connections):
        lines.append(dial(flood, port, FLOODER))
        with suppress(OSError):
            lines[-1].sendall(flood.data)
        lines[-1].setblocking(False)
    begun()
    end, turns = time.monotonic() + seconds, cycle(range(len(lines)))
    while time.monotonic() < end:
        time.sleep(0.001)
        for n in () if flood.held else (next(turns) for _ in range(10)):
            try:
                lines[n].send(flood.data)
                lines[n].recv(65536)
            except BlockingIOError:
                continue
            except OSError:
                lines[n] = dial(flood, port, FLOODER)
                lines[n].setblocking(False)


@contextmanager
def running(*command: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def serve(ports: dict[str, int]) -> Iterator[tuple[int, str]]:
    """The server's process id, and a token."""
    settings = "".join(
        f'[{name}]\nlisten = "127.0.0.1:{ports[name]}"\n' for name in ("web", "dc09", "sip", "snmp")
    )
    settings += 'community = "public"\n[phones]\nemergency_numbers = ["5000"]\n'
    devices = [
        Device(
            id=f"P-{n}",
            kind="codeblue",
            extension=str(4000 + n),
            sources=(f"zone:1234/{n}", f"json:buttons/{n}", f"zenitel:127.0.1.{n}"),
        )
        for n in range(PRESSES + 1)
    ]
    with ExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory(prefix=".bench-", dir="."))
        if MOSQUITTO:
            config = Path(folder, "mosquitto.conf")
            config.write_text(f"listener {ports['mqtt']} 127.0.0.1\nallow_anonymous true\n{BROKER}\n")
            stack.enter_context(running(MOSQUITTO, "-c", str(config)))
            settings += f'[mqtt]\nurl = "mqtt://127.0.0.1:{ports["mqtt"]}"\n'
        with create_site(Path(folder), settings).open_store() as store:
            with store.write() as connection:
                save_devices(connection, devices, version=1)
            token = add_token(store, "benchmark", "operator", system_clock())
        server = stack.enter_context(running(sys.executable, "-m", "alarmd", "serve", "--site", folder))
        if not (server.stdout and server.stdout.readline()):
            raise SystemExit("alarmd did not start.")
        yield server.pid, token


def megabytes(pid: int, measure: str) -> int:
    return int(re.findall(rf"{measure}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) // 1024


def press(flood: Flood, port: int, token: str, n: int, screen: ClientConnection) -> float:
    """Seconds from connecting to the workstation's socket. It is sent once, and never again."""
    data = {
        "dc09": panic(n),
        "sip": invite(n),
        "snmp": trap(18),
        "mqtt": publish(n, "panic"),
        "web": post(n, token),
    }
    start = time.monotonic()
    with dial(flood, port, f"127.0.1.{n}" if flood.listener == "snmp" else "127.0.0.1") as line:
        line.sendall(data[flood.listener])
        with suppress(TimeoutError):
            while True:
                message = json.loads(screen.recv(max(0, start + 30 - time.monotonic())))
                if message.get("alarm", {}).get("device") == f"P-{n}":
                    return time.monotonic() - start
    return float("inf")


def measure(name: str, flood: Flood, seconds: float) -> bool:
    ports = {listener: free_port() for listener in ("web", "dc09", "sip", "snmp", "mqtt")}
    port, begun, times = ports[flood.listener], multiprocessing.Event(), []
    with serve(ports) as (pid, token):
        before = megabytes(pid, "VmRSS")
        flooder = multiprocessing.Process(target=pour, args=(flood, port, seconds + 1, begun.set))
        flooder.start()
        url, headers = f"ws://127.0.0.1:{ports['web']}/api/v1/stream", {"Authorization": f"Bearer {token}"}
        if not begun.wait(60):
            flooder.kill()
            raise SystemExit(f"{name}: the flood did not begin.")
        with connect(url, additional_headers=headers, proxy=None, max_size=None, max_queue=None) as screen:
            for n in range(1, PRESSES + 1):
                time.sleep(seconds / PRESSES / 2)
                times.append(press(flood, port, token, n, screen))
        flooder.join()
        growth = megabytes(pid, "VmHWM") - before
    met = (
        (max(times) <= SLOWEST_SECONDS or not flood.in_time)
        and growth <= MOST_GROWTH_MB
        and flooder.exitcode == 0
    )
    waits = f"median {statistics.median(times) * 1000:,.0f} ms, slowest {max(times) * 1000:,.0f} ms"
    print(f"{name}: {waits}, memory {before} + {growth} MB{'' if met else '  MISSED'}", flush=True)
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=5, help="of each flood")
    parser.add_argument("--only", default="", help="the floods with this in their name")
    options = parser.parse_args()
    chosen = {
        name: f for name, f in FLOODS.items() if options.only in name and (MOSQUITTO or f.listener != "mqtt")
    }
    results = [measure(name, flood, options.seconds) for name, flood in chosen.items()]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
