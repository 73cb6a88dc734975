"""For `alarmd doctor`: the port that traps come to."""

from collections.abc import AsyncIterator

from adapters.transports.snmp.settings import SnmpSettings
from adapters.traps.profiles import load_profiles
from alarmd.site.checks import UDP, Exam, Finding, unheard


async def traps(exam: Exam) -> AsyncIterator[Finding]:
    settings = exam.site.settings.section("snmp", SnmpSettings)
    if not settings:
        for finding in unheard(exam.carried(load_profiles(exam.site.folder)), "Traps", "[snmp]"):
            yield finding
        return
    yield exam.port("[snmp]", settings.listen, UDP)
    if not (settings.community or settings.users):
        yield Finding(
            "FAIL", "[snmp]", "Every trap would be refused.", 'Give it a "community", or [[snmp.users]].'
        )
