"""For `alarmd doctor`. It fetches nothing, since a camera is looked through only for an alarm or a test."""

from collections.abc import AsyncIterator

from alarmd.cameras.settings import CameraSettings, settings_for
from alarmd.site.checks import Exam, Finding
from alarmd.site.network import DIRECT, ssl_context


async def check(exam: Exam) -> AsyncIterator[Finding]:
    logins = {
        d.id: settings_for(exam.site.settings, d.snapshot_url) for d in exam.inventory if d.snapshot_url
    }
    found = []
    if left := [id for id, login in logins.items() if not login]:
        text = f"The cameras of {', '.join(left[:5])}{' and others' * (len(left) > 5)} will not be shown."
        found.append(Finding("FAIL", "Cameras", text, "Add their addresses to hosts under [[cameras]]."))
    for hosts, login in {", ".join(each.hosts): each for each in logins.values() if each}.items():
        if fault := _fault_in(login):
            found.append(Finding("FAIL", "Cameras", f"For {hosts}: {fault}", "Correct it under [[cameras]]."))
    if logins and not found:
        text = (
            "Every snapshot address is under [[cameras]]. Only a device's test shows that its camera answers."
        )
        found.append(Finding("ok", "Cameras", text))
    for finding in found:
        yield finding


def _fault_in(login: CameraSettings) -> str:
    if login.password and not login.username:
        return "the password is never sent, since there is no username."
    try:
        if login.ca_file:
            ssl_context(DIRECT, login.ca_file)
    except OSError as error:
        return f"ca_file cannot be used: {error.strerror}."
    return ""
