"""The demo's CAD, mail server, carrier and contacts. What they take shows on the Messages page."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import count

from sqlalchemy import delete

from alarmd.demo.loopback import LoopbackServer
from alarmd.demo.simulation import SimulatedDevice
from alarmd.demo.twilio import Twilio
from alarmd.escalation import contacts
from alarmd.escalation.contacts import Contact
from alarmd.store import Store, tables

_SERGEANT = "+12025550111"
_CONTACTS = (
    Contact(
        id="1", name="Sgt Sample", title="Patrol supervisor", groups=("supervisor",), mobile="202 555 0111"
    ),
    Contact(id="2", name="Chief Example", groups=("command",), mobile="202 555 0122", home="202 555 0123"),
    Contact(
        id="3",
        name="Specimen Lifts",
        title="Elevator contractor",
        groups=("contractor",),
        work="202 555 0140",
    ),
    Contact(
        id="4",
        name="Exampleton Fire",
        title="Fire department and EMS",
        groups=("agency",),
        work="202 555 0150",
    ),
)
_READERS = """[contacts]
manager = "manager@example.edu"
facilities = "facilities@example.edu"
telephone_services = "telephones@example.edu"
"""


class _Cad(LoopbackServer):
    up = True
    _numbers = count(7001)

    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        head = (await reader.readuntil(b"\r\n\r\n")).lower()
        body = await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
        number = f'{{"number": "C-{next(self._numbers)}"}}' if b"cad_event.created" in body else "{}"
        status = "200 OK" if self.up else "503 Service Unavailable"
        writer.write(f"HTTP/1.0 {status}\r\n\r\n{number}".encode())

    async def go_down(self) -> str:
        self.up = False
        return "It is down. Raise an alarm, and wait 10 seconds."

    async def come_back(self) -> str:
        self.up = True
        return "It is up. Waiting events arrive within 10 seconds."


class _MailServer(LoopbackServer):
    async def converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(b"220 Ready\r\n")
        while line := await reader.readline():
            if line.upper().startswith(b"DATA"):
                writer.write(b"354 Go on\r\n")
                while await reader.readline() not in (b".\r\n", b""):
                    pass
            writer.write(b"250 OK\r\n")


@asynccontextmanager
async def outside_world() -> AsyncIterator[tuple[str, list[SimulatedDevice]]]:
    """Gives its settings, and its tiles for the Demo page."""
    async with _Cad() as cad, _MailServer() as mail:
        with Twilio() as twilio:
            twilio.first_status = {"Messages": "delivered", "Calls": "no-answer"}

            async def take_it() -> str:
                twilio.reply(_SERGEANT, "I have it")
                return "Sent. It pauses the calls for any alarm that they were told of."

            about_cad = "Takes each CAD event. More, then Messages, shows what it was sent."
            about_phone = "Is texted and rung when an emergency waits a minute. Messages shows the words."
            yield (
                f'{_READERS}[email]\nurl = "smtp://127.0.0.1:{mail.port}"\n'
                f'{twilio.settings}[[cad]]\nname = "County CAD"\ntype = "http"\nurl = "http://127.0.0.1:{cad.port}/"\n',
                [
                    SimulatedDevice(
                        "County CAD", about_cad, {"Go down": cad.go_down, "Come back": cad.come_back}
                    ),
                    SimulatedDevice("Sgt Sample's phone", about_phone, {'Reply "I have it"': take_it}),
                ],
            )


def furnish_outside(store: Store) -> None:
    """Call once the made-up past is stored. Any message that it left is made up too, so it is not sent."""
    with store.write() as connection:
        connection.execute(delete(tables.outbox))
        for contact in _CONTACTS:
            contacts.stored.save(connection, contact.id, contact)
