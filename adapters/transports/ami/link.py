"""The supervised connection to Asterisk."""

import asyncio
import logging
from contextlib import suppress
from typing import Annotated, Protocol

from pydantic import Field, SecretStr, field_validator

from adapters.transports.ami.messages import Message, Splitter, action, parse
from adapters.transports.redial import hang_up, keep_connected
from alarmd.sections import Address, HostPort, Secret, Section, SiteFile
from alarmd.site.network import DIRECT, NetworkSettings, ssl_context

log = logging.getLogger(__name__)

LOGIN_SECONDS = 30
CATCH_UP_SECONDS = 0.25

OneLine = Annotated[str, Field(pattern=r"^[^\r\n]+$")]


class AmiSettings(Section):
    address: Address = HostPort("127.0.0.1", 5038)
    username: OneLine
    secret: Secret
    tls: bool = False
    ca_file: SiteFile | None = None
    # A link that is quiet this long is pinged, and lost if it stays quiet as long again.
    ping_seconds: Annotated[float, Field(gt=0)] = 4

    @field_validator("secret")
    @classmethod
    def _one_line(cls, secret: SecretStr) -> SecretStr:
        action("Login", Secret=secret.get_secret_value())
        return secret


class Listener(Protocol):
    def logged_in(self) -> None: ...

    def heard(self, message: Message) -> None: ...

    def unreadable(self, block: bytes) -> None: ...

    def lost(self, reason: str) -> None:
        """Called again at each failed retry."""


class AmiLink:
    def __init__(self, settings: AmiSettings, listener: Listener, network: NetworkSettings = DIRECT) -> None:
        self._settings, self._listener, self._network = settings, listener, network
        self._writer: asyncio.StreamWriter | None = None
        self._caught_up: asyncio.Event | None = None

    async def start(self) -> None:
        self._task = asyncio.create_task(
            keep_connected("the phone system", self._connect, self._converse, self._lost)
        )

    async def stop(self) -> None:
        await hang_up(self._task)
        self._writer = None

    @property
    def peer(self) -> str | None:
        """Asterisk's address, while alarmd is signed in."""
        address = self._writer and self._writer.get_extra_info("peername")
        return str(address[0]) if address else None

    def send(self, name: str, **fields: str) -> bool:
        """False if the link is down. Nothing is kept to send later: an Originate must never be repeated."""
        if not self._writer or self._writer.is_closing():
            return False
        self._writer.write(action(name, **fields))
        return True

    async def catch_up(self) -> None:
        """Waits a moment, at most, for the events that Asterisk has already sent."""
        if not self._caught_up and self.send("Ping", ActionID="catch-up"):
            self._caught_up = asyncio.Event()
        if caught_up := self._caught_up:
            with suppress(TimeoutError):
                await asyncio.wait_for(caught_up.wait(), CATCH_UP_SECONDS)

    async def _connect(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        settings = self._settings
        tls = ssl_context(self._network, settings.ca_file) if settings.tls or settings.ca_file else None
        return await asyncio.open_connection(*settings.address, ssl=tls)

    def _lost(self, reason: str) -> None:
        self._writer = self._caught_up = None
        self._listener.lost(reason)

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> str:
        settings, splitter = self._settings, Splitter()
        login = {"Username": settings.username, "Secret": settings.secret.get_secret_value()}
        # Nothing else may go before the reply. Asterisk would refuse it, and drop the link.
        writer.write(action("Login", ActionID="login", **login))
        async with asyncio.timeout(LOGIN_SECONDS) as waiting:
            while data := await self._read(reader):
                for block in splitter.feed(data):
                    message = parse(block)
                    if not self._writer and message and "event" not in message:
                        if message["response"].lower() != "success":
                            return f"The phone system refused the sign-in: {message.get('message')}."
                        waiting.reschedule(None)
                        self._writer = writer
                        self._listener.logged_in()
                    else:
                        self._pass_on(message, block)
                # A read does not yield while there is more to read.
                await asyncio.sleep(0)
        return (
            "The phone system stopped answering."
            if data is None
            else "The phone system closed the connection."
        )

    async def _read(self, reader: asyncio.StreamReader) -> bytes | None:
        pinged = False
        while True:
            try:
                async with asyncio.timeout(self._settings.ping_seconds):
                    return await reader.read(8192)
            except TimeoutError:
                if pinged:
                    return None
                pinged = self.send("Ping", ActionID="ping")

    def _pass_on(self, message: Message | None, block: bytes) -> None:
        if message and self._caught_up and message.get("actionid") == "catch-up":
            self._caught_up.set()
            self._caught_up = None
        try:
            if message:
                return self._listener.heard(message)
        except Exception:
            log.exception("An AMI message could not be handled.")
        # The banner has no blank line after it, so it normally arrives on top of the first reply.
        return None if block.startswith(b"Asterisk Call Manager") else self._listener.unreadable(block)
