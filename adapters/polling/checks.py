"""For `alarmd doctor`: whether each polled device answers."""

import asyncio
from collections.abc import AsyncIterator, Container

from alarmd.helpers.errors import NoAnswer
from alarmd.site.checks import Exam, Finding

_AT_ONCE = 16
_FIX = (
    'Check its power, network, address and unit. "alarmd probe SOURCE" reads it alone, with alarmd stopped.'
)


async def polled(exam: Exam, subject: str, profiles: Container[str]) -> AsyncIterator[Finding]:
    sources = [each for each in exam.inventory.written_sources(profiles) if not each[0].retired]
    if not sources:
        return
    if exam.running:
        # Many controllers take one connection, and a serial line has one master.
        ids = {device.id for device, _, _ in sources}
        lost = [a for a in exam.lost or () if a.device in ids or a.subject.startswith(f"feed:{subject} ")]
        for alarm in lost:
            yield exam.as_served(alarm.device or alarm.place.location, alarm.__eq__, _FIX)
        if not lost:
            yield exam.as_served(subject, lambda _: False, _FIX)
        return
    turns = asyncio.Semaphore(_AT_ONCE)

    async def problem(source: str) -> str | None:
        async with turns:
            try:
                for probe in exam.site.registry.probes:
                    if rows := await probe(exam.site, source):
                        unclear = (row[2] for row in rows if row[:2] == ("TROUBLE", "cannot_tell"))
                        return next((f"{source}: {text}" for text in unclear), None)
            except (NoAnswer, ValueError) as error:
                return f"{source}: {str(error).removesuffix('.')}."
        return None

    problems = await asyncio.gather(*(problem(f"{profile}:{address}") for _, profile, address in sources))
    for (device, _, _), text in zip(sources, problems, strict=True):
        if text:
            yield Finding("FAIL", device.id, text, _FIX)
    if answering := problems.count(None):
        yield Finding("ok", subject, f"{answering} of {len(sources)} sources answer.")
