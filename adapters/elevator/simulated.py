"""The demo's elevator phones, on a simulated Asterisk that also places the callbacks."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from adapters.transports.ami.messages import Message, Splitter, parse
from alarmd.demo.loopback import LoopbackServer
from alarmd.demo.simulation import Simulated, SimulatedDevice, Stage
from alarmd.signals import new_id


class Pbx(LoopbackServer):
    def __init__(self) -> None:
        # By call id, the caller's number.
        self._calls: dict[str, str] = {}

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(b"Asterisk Call Manager/11.0.0\r\n")
        splitter = Splitter()
        while data := await reader.read(4096):
            for block in splitter.feed(data):
                self._obey(parse(b"Event: action\r\n" + block) or {})

    def _send(self, **fields: str) -> None:
        if self.writer and not self.writer.is_closing():
            self.writer.write(
                "".join(f"{key}: {value}\r\n" for key, value in fields.items()).encode() + b"\r\n"
            )

    def _event(self, event: str, id: str, **fields: str) -> None:
        self._send(
            Event=event, Uniqueid=id, Linkedid=id, CallerIDNum=self._calls.get(id, ""), Exten="5000", **fields
        )

    def _obey(self, action: Message) -> None:
        id, later = action.get("actionid", ""), asyncio.get_running_loop().call_later
        self._send(Response="Success", ActionID=id)
        if action.get("action") == "CoreShowChannels":
            for call in self._calls:
                self._event("CoreShowChannel", call)
            self._send(Event="CoreShowChannelsComplete", ActionID=id)
        elif action.get("action") == "Originate":
            later(
                1, partial(self._send, Event="OriginateResponse", ActionID=id, Response="Success", Reason="4")
            )
            later(1.1, self._event, "DialBegin", id)
            later(3, partial(self._event, "DialEnd", id, DialStatus="ANSWER"))
            later(10, self._event, "Hangup", id)

    async def call(self, number: str, answered: bool) -> str:
        id, later = new_id(), asyncio.get_running_loop().call_later
        self._calls[id] = number
        self._event("Newchannel", id)
        if answered:
            later(
                2, partial(self._event, "DialEnd", id, DialStatus="ANSWER", DestChannel="PJSIP/5001-0000002a")
            )
        later(60 if answered else 3, self._hang_up, id)
        return (
            "Ringing. A desk phone picks up in 2 seconds."
            if answered
            else "Ringing. The caller hangs up in 3 seconds."
        )

    def _hang_up(self, id: str) -> None:
        self._event("Hangup", id)
        del self._calls[id]

    async def status(self, number: str, status: str) -> str:
        self._send(Event="PeerStatus", Peer=f"PJSIP/{number}", PeerStatus=status)
        return f"The phone system says that it is {status.lower()}."


@asynccontextmanager
async def simulate(stage: Stage) -> AsyncIterator[Simulated]:
    async with Pbx() as pbx:
        devices = [
            SimulatedDevice(
                "Notional Tower elevators",
                "Two cars share one line, through Asterisk. Choose Entrapment as the nature, then the car.",
                {
                    "Call": partial(pbx.call, "4901", True),
                    "Call and hang up": partial(pbx.call, "4901", False),
                },
            ),
            SimulatedDevice(
                "Freight elevator",
                "It has a line of its own, so a redial joins its alarm.",
                {
                    "Call and hang up": partial(pbx.call, "4907", False),
                    "Unplug": partial(pbx.status, "4907", "Unreachable"),
                    "Plug in": partial(pbx.status, "4907", "Reachable"),
                },
            ),
        ]
        settings = (
            f'[phones]\nemergency_numbers = ["5000"]\n[ami]\naddress = "127.0.0.1:{pbx.port}"\n'
            'username = "demo"\nsecret = "demo"\ndesks = { "Position 1" = "PJSIP/5001" }\n'
        )
        yield Simulated(settings, Path(__file__).with_suffix(".csv"), devices)
