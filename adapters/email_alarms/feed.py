"""Listening for email. Nothing here can send any, so nothing is relayed."""

import asyncio
import socket
from email.utils import parseaddr

from msgspec.structs import replace

from adapters.email_alarms.letters import read_letter
from adapters.email_alarms.meaning import FEED, Reader, source_of
from adapters.email_alarms.session import Session
from adapters.email_alarms.settings import EmailAlarmSettings
from alarmd.bus.feeds import FeedInfo, by_profile
from alarmd.bus.refusals import CROWDED, Refusals
from alarmd.center import Center
from alarmd.helpers.connection_limit import ConnectionLimit
from alarmd.helpers.text import spaced
from alarmd.net import listen
from alarmd.signals import refused

CONNECTIONS = 200
STORE_SECONDS = 10


class EmailFeed:
    def __init__(self, settings: EmailAlarmSettings, center: Center) -> None:
        self._settings, self._bus, self._clock = settings, center.bus, center.clock
        self._refusals = Refusals(center.bus)
        self.connections = ConnectionLimit(CONNECTIONS, lambda host: self._refuse(host, CROWDED))
        self._reader = Reader(
            settings.rules,
            center.conditions,
            lambda: center.bus.inventory,
            center.board.open_alarms,
            center.settings.zone,
            parseaddr(center.settings.email.sender)[1] if center.settings.email else "",
        )
        by_address, by_rule = by_profile("email"), {rule.device for rule in settings.rules}
        place = f"Alarms by email, on {settings.listen}"
        center.feeds.add(FeedInfo(FEED, place, lambda d: by_address(d) or d.id in by_rule, supervised=False))

    async def start(self) -> None:
        listener = listen(self._settings.listen, socket.SOCK_STREAM, "[email_alarms]")
        self._server = await asyncio.get_running_loop().create_server(lambda: Session(self), sock=listener)

    async def stop(self) -> None:
        self._server.close()
        self.connections.close()
        await asyncio.sleep(0)

    def admits(self, host: str, recipient: str) -> bool:
        if self._settings.trusts(host):
            return True
        # A door system that has been given a new address looks just like this.
        device = self._bus.inventory.by_source.get(source_of(recipient))
        whose = f"That is the address of {device.id}, so it may have been an emergency." if device else ""
        reason = f"Mail to {recipient[:100]} came from outside [email_alarms] trusted."
        self._refuse(host, spaced(reason, whose), loud=bool(device))
        return False

    def failed(self, host: str, reason: str) -> None:
        if self._settings.trusts(host):
            self._refuse(host, f"An email did not get through, and may be an emergency. {reason}", loud=True)
        else:
            self._refuse(host, reason)

    def _refuse(self, host: str, reason: str, loud: bool = False) -> None:
        refusal = refused(FEED, f"email-sender:{host}", f"Email from {host}", reason)
        self._refusals.count(replace(refusal, loud=loud or None))

    async def store(self, sender: str, recipients: list[str], raw: bytes) -> bool:
        signals = self._reader.signals(read_letter(raw, sender), recipients, self._clock())
        try:
            async with asyncio.timeout(STORE_SECONDS):
                return await self._bus.store(*(replace(signal, raw=raw) for signal in signals))
        except TimeoutError:
            return False
