"""Stand-ins for a PBX: Debian has no Asterisk, so AMI is played from recordings and scripts."""

import itertools
import queue
import socket
import threading
from contextlib import contextmanager, suppress

from alarmd.net import free_port
from tests.support.waiting import until

PHONES = """\
id,kind,name,building,floor,room,person,extension,source
CB-1,codeblue,Blue light 12,Lot 4,,,,4101,
CB-2,codeblue,Blue light 13,Lot 5,,,,x4102|(202) 555-0101,
EL-1,elevator,Car 1,Tower,,,,4901,
EL-2,elevator,Car 2,Tower,,,,4901,
EL-7,elevator,Freight,Science,,,,4907,
P-101,panic,Front desk,Library,2,204,Pat Sample,4302,
"""
_ids = itertools.count(1)


def event(name, id, **fields):
    return block(Event=name, **({"Uniqueid": id, "Linkedid": id} | fields))


def block(**fields):
    return "".join(f"{key}: {value}\r\n" for key, value in fields.items()).encode() + b"\r\n"


def ring(id, caller="4101", dialled="5000", **fields):
    return event("Newchannel", id, CallerIDNum=caller, Exten=dialled, **fields)


def answer(id):
    return event("DialEnd", id, DialStatus="ANSWER", DestChannel="PJSIP/5001-0000002a")


def hang_up(id):
    return event("Hangup", id)


class Asterisk:
    def __init__(self):
        self._server = socket.create_server(("127.0.0.1", 0))
        self.settings = (
            f'[ami]\naddress = "127.0.0.1:{self._server.getsockname()[1]}"\nusername = "u"\nsecret = "s"\n'
        )
        self.actions, self.originates, self.logins = [], queue.Queue(), 0
        self.channels, self.mute, self.login_reply = b"", False, block(Response="Success", ActionID="login")
        # What Getvar answers, and events that arrive just ahead of the next reply.
        self.variables, self.on_its_way = {}, b""
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with suppress(OSError):
            while True:
                self.connection, _ = self._server.accept()
                with suppress(OSError), self.connection, self.connection.makefile("r", newline="") as lines:
                    self.send(b"Asterisk Call Manager/11.0.0\r\n")
                    while fields := dict(
                        line.rstrip().split(": ", 1) for line in itertools.takewhile(str.strip, lines)
                    ):
                        self.actions.append(fields["Action"])
                        self._obey(fields)

    def _obey(self, action):
        events, self.on_its_way = self.on_its_way, b""
        self.send(events)
        if action["Action"] == "Login":
            self.mute = False
            self.send(self.login_reply)
        elif action["Action"] == "Originate":
            self.originates.put(action)
        elif value := self.variables.get(action.get("Variable")):
            self.send(block(Response="Success", ActionID=action["ActionID"], Value=value))
        elif not self.mute:
            self.send(block(Response="Success", ActionID=action["ActionID"]))
            if action["Action"] == "CoreShowChannels":
                self.send(self.channels + block(Event="CoreShowChannelsComplete"))
                self.logins += 1

    def send(self, *chunks):
        for chunk in chunks:
            self.connection.sendall(chunk)

    def play(self, desk, *chunks):
        """Returns once alarmd has stored all of it: an unreadable line follows, which alarmd counts."""
        before = sum(t["count"] for t in desk.troubles("bad_input"))
        self.send(*chunks, b"end of script\r\n\r\n")
        until(lambda: sum(t["count"] for t in desk.troubles("bad_input")) > before)

    @contextmanager
    def reconnecting(self):
        before = self.logins
        yield
        until(lambda: self.logins > before)

    def drop(self):
        self.connection.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()


def invite(caller="4101", dialled="5000", extra="", method="INVITE", id=None):
    id = id or f"call-{next(_ids)}"
    return (
        f"{method} sip:alarmd@127.0.0.1 SIP/2.0\r\nVia: SIP/2.0/UDP 127.0.0.1:9;rport;branch=z9hG4bK{id}\r\n"
        f"From: <sip:{caller}@pbx.example>;tag=a\r\nTo: <sip:{dialled}@pbx.example>\r\nCall-ID: {id}\r\n"
        f"CSeq: 1 {method}\r\n{extra}Content-Length: 0\r\n\r\n"
    ).encode("latin-1")


class Proxy:
    """Offers calls to the silent member."""

    def __init__(self):
        self.port = free_port()
        self.settings = f'[sip]\nlisten = "127.0.0.1:{self.port}"\n'

    @contextmanager
    def line(self, tcp=False, source="127.0.0.1"):
        with socket.socket(type=socket.SOCK_STREAM if tcp else socket.SOCK_DGRAM) as connection:
            connection.settimeout(20)
            connection.bind((source, 0))
            connection.connect(("127.0.0.1", self.port))
            yield connection

    def offer(self, desk, message, **options):
        with self.line(**options) as connection:
            connection.sendall(message)
            reply = connection.recv(65536)
        desk.http.get("/healthz")
        return reply
