import socket
import struct
import threading
import uuid
from contextlib import suppress

import pytest

from alarmd.store.devices import last_heard
from tests.support.pbx import Asterisk, Proxy, block, event
from tests.support.waiting import until

DEVICES = """\
id,kind,name,building,extension,line_check,callback
CB-1,codeblue,Blue light 12,Lot 4,4101,yes,
CB-2,codeblue,Blue light 13,Lot 5,4102,,
EL-1,elevator,Car 1,Tower,4901,yes,
EL-2,elevator,Car 2,Tower,4901,yes,
P-1,panic,Booth,Lot 4,,,
"""


class Exchange(Asterisk):
    """Stands in for Asterisk's Originate and AudioSocket, and for the phones behind it.

    A phone's entry in `phones` is the gain of its echo, or how it fails.
    """

    def __init__(self):
        super().__init__()
        self.phones, self.rung, self.hung_up, self.calls = {}, [], [], []

    def _obey(self, action):
        if action["Action"] == "Originate":
            self.rung.append(action)
            threading.Thread(target=self._ring, args=[action], daemon=True).start()
        elif action["Action"] == "Hangup":
            self.hung_up.append(action["Channel"])
        else:
            super()._obey(action)

    def numbers(self):
        return [action["Channel"].partition("/")[2] for action in self.rung]

    def _ring(self, action):
        id, number = action["ChannelId"], action["Channel"].partition("/")[2]
        phone, name = self.phones.get(number, 0.1), f"PJSIP/{number}-00000001"

        def respond(response, reason):
            self.send(block(Event="OriginateResponse", ActionID=id, Response=response, Reason=reason))

        if phone == "refused":
            return self.send(block(Response="Error", ActionID=id, Message="Permission denied"))
        self.send(event("Newchannel", id, Channel=name, CallerIDNum=number, ChannelState=0, Exten="s"))
        if phone == "forwards":
            context = action["Variable"].removeprefix("FORWARD_CONTEXT=")
            local = {"Channel": f"Local/5000@{context}-00000001;2", "Context": context, "Exten": 5000}
            self.send(event("Newchannel", "2", **local), event("Hangup", "2", **local))
            self.send(block(Event="DialEnd", DestUniqueid=id, DialStatus="CANCEL", Forward="5000"))
        if phone == "ringing":
            until(lambda: name in self.hung_up)
        if phone in ("dead", "busy", "ringing", "forwards"):
            respond("Failure", 0 if phone == "busy" else 3)
        else:
            respond("Success", 4)
            if phone != "no module":
                self._talk(action["Data"], phone)
        return self.send(event("Hangup", id, Cause=17 if phone == "busy" else 16))

    def _talk(self, data, phone):
        secret, address = data.split(",")
        host, port = address.split(":")
        self.calls.append(kinds := [])
        with socket.create_connection((host, int(port))) as line, line.makefile("rb") as frames:
            line.sendall(b"\x01\x00\x10" + uuid.UUID(secret).bytes)
            while head := frames.read(3):
                kinds.append(head[0])
                if head[0] == 0:
                    return
                audio = frames.read(int.from_bytes(head[1:]))
                if audio and phone != "one-way":
                    echo = (round(sample * phone) for sample in struct.unpack("<160h", audio))
                    with suppress(OSError):
                        line.sendall(head + struct.pack("<160h", *echo))


@pytest.fixture
def exchange(monkeypatch):
    monkeypatch.setattr("adapters.line_checks.checker.RETRY_SECONDS", 0)
    monkeypatch.setattr("adapters.line_checks.over_ami.FRAME_SECONDS", 0.003)
    server = Exchange()
    yield server
    server.close()


@pytest.fixture
def site(exchange, make):
    def start(settings="", devices=DEVICES, make=make):
        with exchange.reconnecting():
            return make(exchange.settings + settings, devices=devices)

    return start


@pytest.fixture
def proxy():
    return Proxy()


def ask(desk, device="CB-1"):
    return desk.http.post(f"/api/v1/devices/{device}/line-check")


def finished(desk, device="CB-1"):
    def look():
        (check,) = desk.get("line-checks", device=device)["items"]
        return check if check["outcome"] and not check["running"] else None

    return until(look, 60)


def check(desk, device="CB-1"):
    reply = ask(desk, device)
    assert reply.status_code == 202, reply.text
    return finished(desk, device)


def heard(desk, device="CB-1"):
    with desk.store.read() as connection:
        return last_heard(connection, [device]).get(device)
