"""Running under systemd: the unit, readiness and the watchdog."""

from __future__ import annotations

import asyncio
import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from alarmd.bus import Bus

log = logging.getLogger(__name__)

_UNIT = """\
[Unit]
Description=alarmd, the alarm desk
Wants=network-online.target
After=network-online.target postgresql.service mosquitto.service
# Never give up restarting it.
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart={python} -P -m alarmd serve --site {folder}
User={user}
Restart=always
RestartSec=1
WatchdogSec=30
# The first start after an upgrade backs up and migrates the database.
TimeoutStartSec=15min
TimeoutStopSec=60
# Only the server hears the stop, and ends its own work in order.
KillMode=mixed
# A report that runs out of memory must not take the desk with it.
OOMPolicy=continue
SyslogIdentifier=alarmd
LimitNOFILE=16384
# A core dump would hold every secret.
LimitCORE=0
UMask=0077
# For ports such as 443 and 162.
AmbientCapabilities=CAP_NET_BIND_SERVICE
CapabilityBoundingSet=CAP_NET_BIND_SERVICE
NoNewPrivileges=yes
ProtectSystem=full
ReadWritePaths={path}

[Install]
WantedBy=multi-user.target
"""


def unit(folder: Path, user: str) -> str:
    def quoted(path: object) -> str:
        return '"' + str(path).replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'

    argument = quoted(folder).replace("$", "$$")
    return _UNIT.format(python=quoted(sys.executable), folder=argument, path=quoted(folder), user=user)


def notify(message: str) -> None:
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as sender:
            sender.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)
    except OSError as error:
        log.warning("systemd cannot be told %s: %s", message.partition("\n")[0], error)


@contextmanager
def supervised(bus: Bus, status: str) -> Iterator[None]:
    """Enter once every listener is bound."""
    interval, pid = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
    watched = interval.isdecimal() and int(interval) and pid in (None, str(os.getpid()))
    notify(f"READY=1\nSTATUS={status}")
    watchdog = asyncio.create_task(_keep_proving(bus, int(interval) / 4e6)) if watched else None
    try:
        yield
    finally:
        notify("STOPPING=1")
        if watchdog:
            watchdog.cancel()


async def _keep_proving(bus: Bus, seconds: float) -> None:
    """Asks about an alarm that does not exist, which the bus or its standby refuses without writing.

    So it is answered with the database down and the disk full. A restart would then wipe the emergencies
    that are only in memory, and alarmd could not start again until the database was back.
    """
    while True:
        await asyncio.wrap_future(bus.act("watchdog", "acknowledge", {}, "alarmd"))
        notify("WATCHDOG=1")
        await asyncio.sleep(seconds)
