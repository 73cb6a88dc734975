"""For `alarmd doctor`: the routes by which alarmd learns of calls."""

import asyncio
from collections.abc import AsyncIterator

from adapters.phones.settings import PbxSettings, PhoneSettings
from adapters.transports.ami.link import AmiLink
from adapters.transports.ami.messages import Message
from adapters.transports.sip.settings import SipSettings
from alarmd.escalation.settings import twilio_of
from alarmd.site.checks import PATIENCE_SECONDS, TCP, UDP, Exam, Finding, unheard
from alarmd.site.network import NetworkSettings

_AMI_FIX = (
    'Check [ami]\'s address, username and secret against manager.conf, and its "permit" for this machine.'
)
_SIP_FIX = "Check [sip]'s registrar, username and password against the PBX's extension for alarmd."


async def phones(exam: Exam) -> AsyncIterator[Finding]:
    settings = exam.site.settings
    ami, sip = settings.section("ami", PbxSettings), settings.section("sip", SipSettings)
    twilio = twilio_of(settings)
    if ami and exam.running:
        # With allowmultiplelogin=no, Asterisk would refuse a second session.
        yield exam.as_served("[ami]", lambda alarm: alarm.subject == "feed:ami", _AMI_FIX)
    elif ami:
        problem = await _sign_in(ami, settings.network)
        yield (
            Finding("FAIL", "[ami]", problem, _AMI_FIX)
            if problem
            else Finding("ok", "[ami]", "alarmd can sign in.")
        )
    if sip:
        yield exam.port("[sip]", sip.listen, TCP, UDP)
    if sip and sip.registrar and exam.running:
        yield exam.as_served("SIP registration", lambda alarm: alarm.subject == "feed:sip", _SIP_FIX)
    elif sip and sip.registrar:
        # The PBX would offer emergency calls to a program that is about to exit.
        text = "Not tried, since registering changes where calls ring."
        yield Finding("note", "SIP registration", text, "Run this again with the server running.")
    posts_to = twilio and (twilio.public_url or settings.web.public_url)
    if posts_to:
        yield Finding("note", "[twilio]", f"Only a call can show that Twilio reaches {posts_to}.")
    elif twilio and not twilio.number:
        yield Finding("FAIL", "[twilio]", "alarmd cannot check Twilio's signatures.", 'Give it "public_url".')
    if ami and not (settings.section("phones", PhoneSettings) or PhoneSettings()).emergency_numbers:
        text = "Only calls from listed phones are alarms."
        yield Finding(
            "note", "[phones]", text, 'Give it "emergency_numbers", the numbers that the phones dial.'
        )
    kinds = exam.site.registry.phone_kinds
    listed = [d for d in exam.inventory if d.kind in kinds and not d.source and not d.retired]
    for finding in unheard([] if ami or sip or posts_to else listed, "Phones", "[ami], [sip] or [twilio]"):
        yield finding


class _FirstAnswer:
    def __init__(self) -> None:
        self.answers: asyncio.Queue[str | None] = asyncio.Queue()

    def logged_in(self) -> None:
        self.answers.put_nowait(None)

    def lost(self, reason: str) -> None:
        self.answers.put_nowait(reason)

    def heard(self, message: Message) -> None:
        pass

    def unreadable(self, block: bytes) -> None:
        pass


async def _sign_in(settings: PbxSettings, network: NetworkSettings) -> str | None:
    """A session of its own, which sends nothing but the sign-in."""
    first = _FirstAnswer()
    link = AmiLink(settings, first, network)
    await link.start()
    try:
        async with asyncio.timeout(2 * PATIENCE_SECONDS):
            return await first.answers.get()
    except TimeoutError:
        return "The phone system did not answer the sign-in."
    finally:
        await link.stop()
