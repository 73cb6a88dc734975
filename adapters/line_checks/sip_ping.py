"""Polling IP phones with SIP OPTIONS. It places no call, and any SIP answer shows life, even a refusal."""

from __future__ import annotations

import asyncio
import re
import secrets
import socket
import time
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from adapters.line_checks import records
from adapters.line_checks.settings import read_ping_address
from adapters.polling.settings import polling_settings
from adapters.transports.sip import messages
from alarmd.sections import HostPort, read_host_port
from alarmd.signals import Signal

if TYPE_CHECKING:
    from adapters.phones.directory import Directory
    from alarmd.center import Center
    from alarmd.devices import Inventory
    from alarmd.site import Site

FEED = "sip-ping"
# UDP loses a packet now and then, and a server that was frozen has asked nothing meanwhile.
MISSES = 3
# An answer is stored as a check-in this often at most, since a site may have thousands of phones.
CHECK_IN_SECONDS = 60
_ORIGIN = "alarmd:sip-ping"


class Pinger(asyncio.DatagramProtocol):
    """One socket for each of this machine's addresses that a phone is reached from."""

    def __init__(self) -> None:
        self._sockets: dict[str, asyncio.DatagramTransport] = {}
        self._routes: dict[HostPort, tuple[Any, asyncio.DatagramTransport]] = {}
        self._waiting: dict[str, asyncio.Future[str]] = {}
        self._opening = asyncio.Lock()

    async def ping(self, phone: HostPort, seconds: float) -> str | None:
        """The answer's status line, or None. Raises OSError if the address leads nowhere."""
        target, transport = self._routes.pop(phone) if phone in self._routes else await self._route(phone)
        us, id = HostPort(*transport.get_extra_info("sockname")[:2]), secrets.token_hex(12)
        lines = [
            f"OPTIONS sip:{phone} SIP/2.0",
            f"Via: SIP/2.0/UDP {us};rport;branch=z9hG4bK{id}",
            "Max-Forwards: 70",
            f"From: <sip:alarmd@{us}>;tag={id[:8]}",
            f"To: <sip:{phone}>",
            f"Call-ID: {id}",
            "CSeq: 1 OPTIONS",
            f"Contact: <sip:alarmd@{us}>",
            "Accept: application/sdp",
            "Content-Length: 0",
        ]
        answer: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._waiting[id] = answer
        try:
            transport.sendto("\r\n".join([*lines, "", ""]).encode(), target)
            await asyncio.wait([answer], timeout=seconds)
        finally:
            del self._waiting[id]
        if not answer.done():
            return None  # Its route is looked up afresh next time, in case it has moved.
        self._routes[phone] = target, transport
        return answer.result()

    async def _route(self, phone: HostPort) -> tuple[Any, asyncio.DatagramTransport]:
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(*phone, type=socket.SOCK_DGRAM)
        # Where a name has both kinds of address, a phone most likely listens on IPv4.
        family, _, _, _, target = min(found, key=lambda each: each[0] != socket.AF_INET)
        with socket.socket(family, socket.SOCK_DGRAM) as trial:
            trial.connect(target)
            ours = trial.getsockname()[0]
        async with self._opening:
            if ours not in self._sockets or self._sockets[ours].is_closing():
                # Not connected to the phone, since some answer from another port.
                self._sockets[ours], _ = await loop.create_datagram_endpoint(lambda: self, (ours, 0))
        return target, self._sockets[ours]

    def datagram_received(self, data: bytes, _: Any) -> None:
        status = re.match(rb"\s*SIP/2\.0 (\d{3}[ -~]{0,60})", data)
        reply = messages.parse(data) if status else None
        answer = self._waiting.get((reply.headers.get("Call-ID") or "").strip()) if reply else None
        if status and answer and not answer.done():
            answer.set_result(status[1].decode())

    def close(self) -> None:
        for transport in self._sockets.values():
            transport.close()


class SipPings:
    one_node = True

    def __init__(self, center: Center, directory: Directory) -> None:
        self._center, self._settings, self._directory = center, polling_settings(center.settings), directory

    async def start(self) -> None:
        self._pinger = Pinger()
        self._watches: dict[tuple[str, str], asyncio.Task[None]] = {}
        self._task = asyncio.create_task(self._follow_the_list())

    async def stop(self) -> None:
        tasks = [self._task, *self._watches.values()]
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        self._pinger.close()

    async def _follow_the_list(self) -> None:
        known = None
        while True:
            if (inventory := self._center.bus.inventory) is not known:
                known = inventory
                self._watch_only(await asyncio.to_thread(_pinged, inventory))
            await asyncio.sleep(0.5)

    def _watch_only(self, wanted: set[tuple[str, str]]) -> None:
        for key in self._watches.keys() - wanted:
            self._watches.pop(key).cancel()
        for n, key in enumerate(wanted - self._watches.keys()):
            # Spread out, so that a large site's pings never come as a burst.
            self._watches[key] = asyncio.create_task(self._watch(*key, delay=n * 0.003))
        for subject in self._center.board.faults_from(_ORIGIN):
            device, _, address = subject.removeprefix("device:").rpartition(f"#{FEED} ")
            if (device, address) not in wanted:
                self._center.bus.submit(_unreachable(device, address, None, feed="alarmd"))

    async def _watch(self, device: str, address: str, delay: float) -> None:
        center, settings, phone = self._center, self._settings, read_host_port(address)
        await asyncio.sleep(delay)
        heard, told, misses = self._now(), None, 0
        while True:
            why = f"It does not answer SIP pings at {address}."
            try:
                answer = await self._pinger.ping(phone, settings.timeout_seconds)
            except OSError as error:
                answer, why = None, f"It cannot be pinged at {address}: {error.strerror or error}."
            misses = 0 if answer else misses + 1
            shown = center.board.fault(f"device:{device}#{FEED} {address}", "unreachable")
            down = misses >= MISSES and self._seconds_since(heard) >= settings.stale_seconds
            if answer:
                heard = self._now()
                if shown or not told or self._seconds_since(told) >= CHECK_IN_SECONDS:
                    told = heard
                    center.bus.submit(
                        _unreachable(device, address, None, feed="alarmd"), self._check_in(device)
                    )
            elif down and not shown:
                told = None
                center.bus.submit(_unreachable(device, address, why))
            at_ease = max(settings.seconds, min(10, settings.stale_seconds / 3))
            await asyncio.sleep(at_ease if answer or down else settings.seconds)

    def _check_in(self, id: str) -> Signal:
        device = self._center.bus.inventory.by_id.get(id)
        calls_in = bool(device and self._directory.places_check_calls(device))
        return records.answered(FEED, id, "It answered a SIP ping, so it is on the network.", calls_in)

    def _now(self) -> tuple[float, float]:
        return time.monotonic(), self._center.clock().timestamp()

    def _seconds_since(self, then: tuple[float, float]) -> float:
        """By whichever clock has gone further, so that one which is put back delays nothing."""
        return max(now - before for now, before in zip(self._now(), then, strict=True))


def _pinged(inventory: Inventory) -> set[tuple[str, str]]:
    found = set()
    for address in inventory.addresses(FEED):
        if not (device := inventory.by_source[f"{FEED}:{address}"]).retired:
            with suppress(ValueError):  # Supervision reports a source that cannot be read.
                found.add((device.id, read_ping_address(address)))
    return found


def _unreachable(device: str, address: str, why: str | None, feed: str = FEED) -> Signal:
    return Signal(
        condition="unreachable",
        feed=feed,
        address=f"device:{device}",
        origin=_ORIGIN,
        # Kept apart from the phone system's own report of this phone, which may differ.
        part=f"{FEED} {address}",
        detail=why or "",
        active=why is not None,
        standing=True,
        routine=True,
    )


async def probe(site: Site, source: str) -> list[tuple[str, ...]] | None:
    profile, _, address = source.partition(":")
    if profile != FEED:
        return None
    phone, pinger = read_host_port(read_ping_address(address)), Pinger()
    try:
        for _ in range(MISSES):
            if answer := await pinger.ping(phone, polling_settings(site.settings).timeout_seconds):
                return [("answer", answer, "on the network")]
    except OSError as error:
        raise ValueError(error.strerror or str(error)) from error
    finally:
        pinger.close()
    raise ValueError("it does not answer SIP OPTIONS over UDP")
