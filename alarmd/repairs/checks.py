"""For `alarmd doctor`: whether an email can carry the link that answers for a repair."""

from collections.abc import AsyncIterator

from alarmd.site.checks import Exam, Finding

SUBJECT = "Repair links"


async def answer_links(exam: Exam) -> AsyncIterator[Finding]:
    settings = exam.site.settings
    if settings.email and not settings.web.public_url:
        text = "Emails have no link for answering a repair, so their readers are asked to reply instead."
        yield Finding("note", SUBJECT, text, "Set public_url under [web] to an address that they can open.")
