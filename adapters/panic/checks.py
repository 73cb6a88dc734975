"""For `alarmd doctor`: the DC-09 port, the receivers and the MQTT broker."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

import serial  # type: ignore[import-untyped]

from adapters.panic.button_profiles import load_profiles
from adapters.panic.buttons import ButtonSettings, Routes
from adapters.panic.panel_feeds import Dc09Settings
from adapters.transports.mqtt import Publication, Subscriber, Topics
from adapters.transports.receiver.link import ReceiverSettings
from alarmd.checks import PATIENCE_SECONDS, TCP, UDP, Exam, Finding, unheard, why
from alarmd.errors import Mistake


async def panels(exam: Exam) -> AsyncIterator[Finding]:
    dc09 = exam.site.settings.section("dc09", Dc09Settings)
    receivers = exam.site.settings.section("receiver", list[ReceiverSettings]) or []
    if dc09:
        yield exam.port("[dc09]", dc09.listen, TCP, UDP)
    for receiver in receivers:
        yield await _receiver(exam, receiver)
    for finding in unheard(
        [] if dc09 or receivers else exam.carried({"zone"}), "Panels", "[dc09] or [[receiver]]"
    ):
        yield finding


async def _receiver(exam: Exam, receiver: ReceiverSettings) -> Finding:
    name = receiver.label
    fix = (
        "Check its cable, its address, and that no other program holds its automation port."
        if receiver.address
        else "Check its cable and path, and that this user is in the port's group, often dialout."
    )
    if exam.running:
        return exam.as_served(name, lambda alarm: alarm.subject == f"feed:{name}", fix)
    # Nothing is read or acknowledged, so the receiver keeps whatever it has waiting.
    try:
        if receiver.address:
            async with asyncio.timeout(PATIENCE_SECONDS):
                _, writer = await asyncio.open_connection(*receiver.address)
            writer.close()
        else:
            serial.serial_for_url(receiver.serial, receiver.baud, exclusive=True).close()
    except (OSError, ValueError) as error:
        return Finding("FAIL", name, f"It cannot be reached: {why(error)}.", fix)
    return Finding("ok", name, "Its port opens.")


async def buttons(exam: Exam) -> AsyncIterator[Finding]:
    profiles = load_profiles(exam.site.folder)
    settings = exam.site.settings.section("mqtt", ButtonSettings)
    if not settings:
        for finding in unheard(exam.carried(profiles), "Buttons", "[mqtt]"):
            yield finding
    elif problem := await _subscribe(settings, Routes(profiles, exam.inventory).topics):
        fix = "Start the broker. Check [mqtt]'s url, username, password and certificates, and the ACL."
        yield Finding("FAIL", "[mqtt]", problem, fix)
    else:
        yield Finding("ok", "[mqtt]", "The broker lets alarmd sign in and subscribe.")


async def _subscribe(settings: ButtonSettings, topics: Topics) -> str | None:
    """With no client id, so the site's own session, and the presses waiting in it, are left alone."""
    reports: asyncio.Queue[str | None] = asyncio.Queue()

    async def ignore(_: Publication) -> None:
        pass

    try:
        subscriber = Subscriber(settings, None, lambda: topics, ignore, reports.put_nowait)
    except Mistake as error:
        return str(error)
    await subscriber.start()
    try:
        if reports.empty():
            return await reports.get()
        # It was called up before a slow broker had answered for the topics. A refusal would follow.
        with suppress(TimeoutError):
            async with asyncio.timeout(PATIENCE_SECONDS):
                while not (problem := await reports.get()):
                    pass
                return problem
        return None
    finally:
        await subscriber.stop()
