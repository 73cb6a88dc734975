"""One SMTP connection. aiosmtpd speaks the protocol; this changes what it does that would lose an alarm."""

import asyncio
import logging
from typing import Any, Protocol, cast

from aiosmtpd.smtp import SMTP, Envelope, syntax

from adapters.email_alarms.letters import KEPT_BYTES
from alarmd.helpers.connection_limit import ConnectionLimit

log = logging.getLogger(__name__)
# It would log each command that a stranger gets wrong. Those are counted as refusals instead.
logging.getLogger("mail.log").setLevel(logging.ERROR)

RECIPIENTS = 100
# For each command, and for the whole of a message.
PATIENCE_SECONDS = 120
_END = b"\r\n.\r\n"
_TRY_AGAIN = "451 4.3.0 alarmd cannot store this now. Send it again."


class Receiver(Protocol):
    connections: ConnectionLimit

    def admits(self, host: str, recipient: str) -> bool: ...

    async def store(self, sender: str, recipients: list[str], raw: bytes) -> bool: ...

    def failed(self, host: str, reason: str) -> None: ...


class Session(SMTP):
    line_length_limit = 8192

    def __init__(self, receiver: Receiver) -> None:
        super().__init__(
            _Recipients(),
            hostname="alarmd",
            ident="ESMTP",
            data_size_limit=None,
            enable_SMTPUTF8=True,
            timeout=PATIENCE_SECONDS,
            loop=asyncio.get_running_loop(),
        )
        self.receiver = receiver
        # What went wrong since the last message was stored. A sender may yet get past it.
        self._failure = ""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._link = cast(asyncio.Transport, transport)
        self.host: str = (transport.get_extra_info("peername") or ["unknown"])[0]
        super().connection_made(transport)
        self.receiver.connections.enter(self._link, self.host)

    def connection_lost(self, error: Exception | None) -> None:
        self.receiver.connections.leave(self._link)
        if self._failure:
            self.receiver.failed(self.host, self._failure)
        super().connection_lost(error)

    def eof_received(self) -> bool:
        """aiosmtpd would drop a whole message from a device that hangs up without waiting for the answer."""
        self._reader.feed_eof()
        return True

    async def push(self, status: Any) -> None:
        # A 550 is for an untrusted sender, who has been counted already.
        if str(status).startswith(("5", "454")) and not str(status).startswith("550"):
            self._failure = f'It was answered "{status[:120]}".'
        if not self._link.is_closing():
            await super().push(status)
        # Commands that are already in the buffer must take turns with everything else.
        await asyncio.sleep(0)

    async def handle_exception(self, error: Exception) -> str:
        """aiosmtpd's own answer is a permanent failure, after which a sender drops the message."""
        if isinstance(error, asyncio.IncompleteReadError | OSError):
            self._link.close()
        else:
            log.error("An email could not be handled.", exc_info=error)
            self._failure = "alarmd failed on it, and asked for it again. The fault has been logged."
        return _TRY_AGAIN

    async def check_helo_needed(self, helo: str = "HELO") -> bool:
        return False

    @syntax("DATA")
    async def smtp_DATA(self, arg: str) -> None:
        """aiosmtpd would refuse a large picture or a long line for good, and the alarm with it."""
        envelope = self.envelope
        if not (envelope and envelope.rcpt_tos):
            return await self.push("503 5.5.1 There is no recipient.")
        self.envelope = self._create_envelope()
        await self.push("354 End data with <CR><LF>.<CR><LF>")
        self._failure = f"A message to {envelope.rcpt_tos[0][:100]} broke off part of the way."
        raw = await self._read_message()
        self._failure = ""
        self.receiver.connections.heard(self._link)
        stored = await self.receiver.store(envelope.mail_from or "", envelope.rcpt_tos, raw)
        return await self.push("250 2.0.0 Stored." if stored else _TRY_AGAIN)

    async def _read_message(self) -> bytes:
        kept, tail = bytearray(b"\r\n"), b"\r\n"
        while tail != _END:
            try:
                piece = await self._reader.readuntil(b".\r\n")
            except asyncio.LimitOverrunError as error:
                piece = await self._reader.readexactly(error.consumed)
            tail = (tail + piece)[-len(_END) :]
            kept += piece[: KEPT_BYTES - len(kept)]
            await asyncio.sleep(0)
        whole = kept[:-3] if kept.endswith(_END) else kept
        return bytes(whole.replace(b"\r\n.", b"\r\n")[2:])


class _Recipients:
    async def handle_RCPT(self, server: Session, _: Any, envelope: Envelope, address: str, __: Any) -> str:
        if not server.receiver.admits(server.host, address):
            return "550 5.7.1 This address is not trusted to send alarms."
        if len(envelope.rcpt_tos) >= RECIPIENTS:
            return "452 4.5.3 Too many recipients. Send the rest in another message."
        envelope.rcpt_tos.append(address)
        return "250 OK"
