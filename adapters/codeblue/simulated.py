"""The demo's blue-light phones: one heard of by SIP, and one that sends its own traps."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from secrets import token_hex

from alarmd.demo.simulation import Simulated, SimulatedDevice, Stage
from alarmd.net import free_port

_ZENITEL = "1.3.6.1.4.1.26122.2"


@asynccontextmanager
async def simulate(stage: Stage) -> AsyncIterator[Simulated]:
    sip, snmp, community = free_port(), free_port(), token_hex(8)

    async def call(caller: str) -> str:
        return await asyncio.to_thread(_invite, sip, caller)

    inform = partial(_inform, snmp, community)
    devices = [
        SimulatedDevice(
            "Blue light 12",
            "Its call is offered to alarmd's silent SIP member, so the desk asks whether you spoke.",
            {"Call": partial(call, "4812"), "Call with a hidden number": partial(call, "anonymous")},
        ),
        SimulatedDevice(
            "Blue light 20",
            "A Zenitel intercom that reports its own button and faults, by SNMP.",
            {
                "Call": partial(inform, "5.18"),
                "Fail its sound test": partial(inform, "5.11"),
                "Pass it": partial(inform, "5.10"),
            },
        ),
    ]
    settings = (
        f'[sip]\nlisten = "127.0.0.1:{sip}"\n[snmp]\nlisten = "127.0.0.1:{snmp}"\ncommunity = "{community}"\n'
    )
    yield Simulated(settings, Path(__file__).with_suffix(".csv"), devices)


def _invite(port: int, caller: str) -> str:
    with socket.socket(type=socket.SOCK_DGRAM) as pbx:
        pbx.settimeout(2)
        pbx.connect(("127.0.0.1", port))
        lines = [
            f"INVITE sip:alarmd@127.0.0.1:{port} SIP/2.0",
            f"Via: SIP/2.0/UDP 127.0.0.1:{pbx.getsockname()[1]};rport;branch=z9hG4bK{token_hex(6)}",
            f"From: <sip:{caller}@127.0.0.1>;tag={token_hex(4)}",
            "To: <sip:5000@127.0.0.1>",
            f"Call-ID: {token_hex(8)}",
            "CSeq: 1 INVITE",
            "Content-Length: 0",
        ]
        pbx.send("\r\n".join([*lines, "", ""]).encode())
        return f"alarmd saw the call, and declined it with {pbx.recv(2048).split()[1].decode()}."


async def _inform(port: int, community: str, trap: str) -> str:
    from pysnmp.hlapi.v1arch import asyncio as snmp  # Slow to import, and only the demo needs this part.

    dispatcher = snmp.SnmpDispatcher()
    target = await snmp.UdpTransportTarget.create(("127.0.0.1", port))
    which = (snmp.ObjectIdentifier("1.3.6.1.6.3.1.1.4.1.0"), snmp.ObjectIdentifier(f"{_ZENITEL}.{trap}"))
    problem, *_ = await snmp.send_notification(
        dispatcher, snmp.CommunityData(community), target, "inform", which, lookupMib=False
    )
    dispatcher.close()
    return f"{problem}." if problem else "alarmd acknowledged it."
