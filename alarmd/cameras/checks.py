"""For `alarmd doctor`. It fetches nothing, since a camera is looked through only for an alarm or a test."""

from collections.abc import AsyncIterator

from alarmd.cameras.settings import settings_for
from alarmd.site.checks import Exam, Finding


async def check(exam: Exam) -> AsyncIterator[Finding]:
    devices = [device for device in exam.inventory if device.snapshot_url]
    if left := [device.id for device in devices if not settings_for(exam.site.settings, device.snapshot_url)]:
        text = f"The cameras of {', '.join(left[:5])}{' and others' * (len(left) > 5)} will not be shown."
        yield Finding("FAIL", "Cameras", text, "Add their addresses to hosts under [[cameras]].")
    elif devices:
        yield Finding("ok", "Cameras", "Every snapshot address is among the hosts under [[cameras]].")
