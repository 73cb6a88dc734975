"""The demo's door system, which speaks only email."""

import asyncio
import smtplib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from email.message import EmailMessage
from email.utils import formatdate, make_msgid
from functools import partial
from pathlib import Path

from alarmd.demo.simulation import Simulated, SimulatedDevice, Stage
from alarmd.net import free_port


def _send(port: int, mailbox: str, subject: str) -> str:
    message = EmailMessage()
    message["From"], message["To"] = "doors@example.invalid", f"{mailbox}@desk.invalid"
    message["Subject"], message["Date"] = subject, formatdate()
    message["Message-ID"] = make_msgid(domain="example.invalid")
    message.set_content("Reader 12, Specimen Hall loading dock. Cardholder: Jo Sample.")
    try:
        with smtplib.SMTP("127.0.0.1", port, "doors", timeout=20) as server:
            server.send_message(message)
    except OSError as error:
        return f"The email was not taken: {error}."
    return "alarmd stored the email, and acknowledged it."


@asynccontextmanager
async def simulate(stage: Stage) -> AsyncIterator[Simulated]:
    port = free_port()

    async def send(mailbox: str, subject: str) -> str:
        return await asyncio.to_thread(_send, port, mailbox, subject)

    doors = SimulatedDevice(
        "Loading dock reader",
        "A door system that reports by email.",
        {
            "Duress code": partial(send, "dock+duress", "Duress code entered"),
            "Reset": partial(send, "dock+restore", "Returned to normal"),
            "Mail that no rule explains": partial(send, "doors", "Controller 3: event 7041"),
        },
    )
    settings = f'[email_alarms]\nlisten = "127.0.0.1:{port}"\n'
    yield Simulated(settings, Path(__file__).with_suffix(".csv"), [doors])
