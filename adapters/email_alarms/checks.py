"""For `alarmd doctor`: the port that email comes to, who may use it, and the rules."""

from collections.abc import AsyncIterator

from adapters.email_alarms.settings import EmailAlarmSettings
from alarmd.site.checks import TCP, Exam, Finding, is_loopback, unheard

SECTION = "[email_alarms]"


async def email_alarms(exam: Exam) -> AsyncIterator[Finding]:
    settings = exam.site.settings.section("email_alarms", EmailAlarmSettings)
    if not settings:
        for finding in unheard(exam.carried(["email"]), "Alarms by email", SECTION):
            yield finding
        return
    yield exam.port(SECTION, settings.listen, TCP)
    fix = 'List the addresses of the systems that send alarms in "trusted".'
    if not settings.trusted:
        yield Finding("FAIL", SECTION, "Every message would be refused.", fix)
    elif any(network.prefixlen == 0 for network in settings.trusted):
        yield Finding("note", SECTION, "Anyone who can reach the port can raise an alarm.", fix)
    elif not is_loopback(settings.listen.host) and all(network.is_loopback for network in settings.trusted):
        yield Finding("note", SECTION, "Mail from any other machine would be refused.", fix)
    # With the database unread, the device list is not known.
    for number, rule in enumerate(settings.rules if exam.lost is not None else (), 1):
        if rule.device and rule.device not in exam.inventory.by_id:
            text = (
                f'Rule {number} names "{rule.device}", which is not listed, so its alarm would have no place.'
            )
            yield Finding("FAIL", SECTION, text, "List the device, or correct the rule.")
