"""For `alarmd doctor`: a session of its own with Asterisk, which signs in and only reads."""

import asyncio
from collections.abc import Iterable
from contextlib import suppress

from adapters.phones.settings import PbxSettings
from adapters.transports.ami.link import AmiLink
from adapters.transports.ami.messages import Message
from alarmd.site.checks import PATIENCE_SECONDS, Finding
from alarmd.site.network import DIRECT, NetworkSettings

FIX = 'Check [ami]\'s address, username and secret against manager.conf, and its "permit" for this machine.'
_CATCH_ALL = 'Include a context with "exten => _[0-9*#+]!,1,Hangup(1)" last, as docs/phones.md shows.'
# Only a catch-all is likely to match both.
_WRONG_NUMBERS = ("98", "8765432109876543")


class _Session:
    def __init__(self, settings: PbxSettings, network: NetworkSettings) -> None:
        self.link = AmiLink(settings, self, network)
        self.problems: asyncio.Queue[str | None] = asyncio.Queue()
        self._values: asyncio.Queue[str] = asyncio.Queue()

    def logged_in(self) -> None:
        self.problems.put_nowait(None)

    def lost(self, reason: str) -> None:
        self.problems.put_nowait(reason)

    def heard(self, message: Message) -> None:
        if message.get("actionid") == "doctor":
            self._values.put_nowait(message.get("value", ""))

    def unreadable(self, block: bytes) -> None:
        pass

    async def read(self, function: str) -> str:
        """Empty if Asterisk lacks the function, or the endpoint."""
        self.link.send("Getvar", ActionID="doctor", Variable=function)
        return await self._values.get()


async def examine(
    settings: PbxSettings, extensions: Iterable[str], network: NetworkSettings = DIRECT
) -> list[Finding]:
    session = _Session(settings, network)
    findings = [Finding("FAIL", "[ami]", "The phone system did not answer the sign-in.", FIX)]
    await session.link.start()
    try:
        with suppress(TimeoutError):
            async with asyncio.timeout(2 * PATIENCE_SECONDS):
                if problem := await session.problems.get():
                    return [Finding("FAIL", "[ami]", problem, FIX)]
                findings = [Finding("ok", "[ami]", "alarmd can sign in.")]
                findings += await _dialplan(session, extensions)
        return findings
    finally:
        await session.link.stop()


async def _dialplan(session: _Session, extensions: Iterable[str]) -> list[Finding]:
    """Asterisk refuses a number that its dialplan lacks before it makes a channel, and sends no event."""
    contexts = {await session.read(f"PJSIP_ENDPOINT({n},context)") for n in extensions if n.isalnum()}
    findings = []
    for context in sorted(contexts - {""}):
        if "0" in [await session.read(f"DIALPLAN_EXISTS({context},{n})") for n in _WRONG_NUMBERS]:
            text = f'A listed phone that dials a number missing from "{context}" raises no alarm.'
            findings.append(Finding("note", f"Dialplan {context}", text, _CATCH_ALL))
    return findings
