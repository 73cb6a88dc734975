"""For `alarmd doctor`: the routes by which alarmd learns of calls."""

from collections.abc import AsyncIterator

from adapters.phones import ami_checks
from adapters.phones.settings import PbxSettings, PhoneSettings
from adapters.transports.sip.settings import SipSettings
from alarmd.escalation.settings import twilio_of
from alarmd.inventory.lines import numbering_of
from alarmd.site.checks import TCP, UDP, Exam, Finding, unheard

_SIP_FIX = "Check [sip]'s registrar, username and password against the PBX's extension for alarmd."


async def phones(exam: Exam) -> AsyncIterator[Finding]:
    settings = exam.site.settings
    ami, sip = settings.section("ami", PbxSettings), settings.section("sip", SipSettings)
    twilio, kinds = twilio_of(settings), exam.site.registry.phone_kinds
    in_use = [d for d in exam.inventory if d.kind in kinds and not d.retired]
    if ami and exam.running:
        # With allowmultiplelogin=no, Asterisk would refuse a second session.
        yield exam.as_served("[ami]", lambda alarm: alarm.subject == "feed:ami", ami_checks.FIX)
    elif ami:
        numbering = numbering_of(settings)
        extensions = {line for d in in_use for line in numbering.lines(d.extension)}
        for finding in await ami_checks.examine(ami, sorted(extensions), settings.network):
            yield finding
    if sip:
        yield exam.port("[sip]", sip.listen, TCP, UDP)
    if sip and sip.registrar and exam.running:
        yield exam.as_served("SIP registration", lambda alarm: alarm.subject == "feed:sip", _SIP_FIX)
    elif sip and sip.registrar:
        # The PBX would offer emergency calls to a program that is about to exit.
        text = "Not tried, since registering changes where calls ring."
        yield Finding("note", "SIP registration", text, "Run this again with the server running.")
    posts_to = twilio and (twilio.public_url or settings.web.public_url)
    if posts_to and twilio and not twilio.signing_secrets:
        text = "With an API key alone, alarmd can send, but refuses any call that Twilio reports."
        yield Finding("note", "[twilio]", text, 'To hear of calls, give it "auth_token" or "shared_keys".')
    elif posts_to:
        yield Finding("note", "[twilio]", f"Only a call can show that Twilio reaches {posts_to}.")
    elif twilio and not twilio.number:
        yield Finding("FAIL", "[twilio]", "alarmd cannot check Twilio's signatures.", 'Give it "public_url".')
    if ami and not (settings.section("phones", PhoneSettings) or PhoneSettings()).emergency_numbers:
        text = "Only calls from listed phones are alarms."
        yield Finding(
            "note", "[phones]", text, 'Give it "emergency_numbers", the numbers that the phones dial.'
        )
    listed = [d for d in in_use if not d.source]
    for finding in unheard([] if ami or sip or posts_to else listed, "Phones", "[ami], [sip] or [twilio]"):
        yield finding
