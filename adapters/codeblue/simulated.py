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

    async def inform(trap: str) -> str:
        return await asyncio.to_thread(_inform, snmp, community, trap)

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


def _inform(port: int, community: str, trap: str) -> str:
    from pyasn1.codec.ber import encoder  # Slow to import.
    from pysnmp.proto.api import v2c

    inform, message = v2c.InformRequestPDU(), v2c.Message()
    v2c.apiTrapPDU.set_defaults(inform)
    uptime, (which, _) = v2c.apiTrapPDU.get_varbinds(inform)
    v2c.apiTrapPDU.set_varbinds(inform, [uptime, (which, v2c.ObjectIdentifier(f"{_ZENITEL}.{trap}"))])
    v2c.apiMessage.set_defaults(message)
    v2c.apiMessage.set_community(message, community)
    v2c.apiMessage.set_pdu(message, inform)
    with socket.socket(type=socket.SOCK_DGRAM) as phone:
        phone.settimeout(5)
        phone.sendto(encoder.encode(message), ("127.0.0.1", port))
        phone.recv(2048)
    return "alarmd acknowledged it."
