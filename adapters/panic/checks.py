"""For `alarmd doctor`: the DC-09 port, the receivers and the MQTT broker."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import closing, suppress

import serial  # type: ignore[import-untyped]
from sqlalchemy import select
from sqlalchemy.exc import DBAPIError

from adapters.panic.button_profiles import load_profiles
from adapters.panic.buttons import ButtonSettings, Routes, heard_mark
from adapters.panic.panel_feeds import Dc09Settings
from adapters.transports.mqtt import Publication, Subscriber, Topics
from adapters.transports.mqtt_evidence import Evidence
from adapters.transports.receiver.link import ReceiverSettings
from alarmd.helpers.errors import Mistake
from alarmd.site.checks import PATIENCE_SECONDS, TCP, UDP, Exam, Finding, unheard, why
from alarmd.site.network import NetworkSettings
from alarmd.store import Store, tables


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
        return
    fix = "Start the broker. Check [mqtt]'s url, username, password and certificates, and the ACL."
    topics = Routes(profiles, exam.inventory).topics
    problem, at_risk = await _subscribe(settings, topics, _marks(exam), exam.site.settings.network)
    lost = [a for a in exam.lost or () if exam.running and a.subject in ("feed:mqtt", "feed:mqtt topics")]
    if problem:
        yield Finding("FAIL", "[mqtt]", problem, fix)
    elif lost:
        # Only the server can see a fight over its client id. Trying that id here would start one.
        fix = "Stop any copy of this site, or give it its own client_id. Check the broker's log and its ACL."
        yield Finding("FAIL", "[mqtt]", f"The running server has lost it. {lost[0].detail}", fix)
    elif at_risk:
        text, _, fix = at_risk.partition(". ")
        yield Finding("FAIL", "[mqtt]", f"{text}.", fix)
    else:
        yield Finding(
            "ok", "[mqtt]", "The broker lets alarmd sign in, subscribe and hear its buttons' topics."
        )
    for name, profile in profiles.items():
        careless = any(t.has_presses and not t.text and t.housekeeping is None for t in profile.topics)
        if careless and exam.inventory.addresses(name):
            text = "It does not say which fields are housekeeping, so a press in a field it lacks is missed."
            yield Finding("note", f"Profile {name}", text, 'Give each of its topics a "housekeeping" list.')


def _marks(exam: Exam) -> dict[str, str]:
    """When the server last heard each root. A button may have no reason to speak while doctor listens."""
    # Asking a database that is not there yet would create it.
    if exam.lost is None:
        return {}
    query = select(tables.marks).where(tables.marks.c.name.startswith(heard_mark("")))
    with suppress(DBAPIError), closing(Store(exam.site.database)) as store, store.read() as connection:
        return {row.name: row.value for row in connection.execute(query)}
    return {}


async def _subscribe(
    settings: ButtonSettings, topics: Topics, marks: dict[str, str], network: NetworkSettings
) -> tuple[str | None, str | None]:
    """With no client id, so the site's own session, and the presses waiting in it, are left alone."""
    evidence = Evidence(lambda root: marks.get(heard_mark(root)), retry_seconds=1)
    reports: asyncio.Queue[str | None] = asyncio.Queue()

    async def ignore(_: Publication) -> None:
        pass

    try:
        subscriber = Subscriber(
            settings, None, lambda: topics, ignore, reports.put_nowait, evidence=evidence, network=network
        )
    except Mistake as error:
        return str(error), None
    await subscriber.start()
    try:
        async with asyncio.timeout(4 * PATIENCE_SECONDS):
            return await reports.get() or evidence.problem, subscriber.at_risk
    except TimeoutError:
        return "The broker did not answer for the topics, or keeps hanging up.", None
    finally:
        await subscriber.stop()
