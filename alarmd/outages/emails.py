"""The two emails about an outage."""

from datetime import datetime, timedelta

from alarmd.helpers.durations import in_words
from alarmd.helpers.text import spaced
from alarmd.outages.views import OutageDevice, OutageView
from alarmd.outbox.mail import Mail, mail_rows
from alarmd.site.settings import Settings
from alarmd.store import Row

_LISTED = 300


def at_start(outage: OutageView, settings: Settings, now: datetime, spread_to: str = "") -> list[Row]:
    parts = [
        spread_to and f"The power cut has spread to {spread_to}.",
        f"A power cut began on {_time(outage.since, settings)}.\nWhere: {', '.join(outage.buildings)}.",
        _listed("The center's own power", [device for device in outage.devices if device.own]),
        _listed("Affected so far", [device for device in outage.devices if not device.own]),
        "One more email will follow when it is over. Only what stays broken will get a repair.",
    ]
    subject = f"Power cut has spread to {spread_to}" if spread_to else f"Power cut: {outage.where}"
    return _rows(subject, parts, outage, settings, now)


def at_end(outage: OutageView, settings: Settings, now: datetime) -> list[Row]:
    left = [device for device in outage.devices if device.status != "back"]
    began = f"The power cut that began on {_time(outage.since, settings)}"
    if outage.back_at:
        subject = f"Power is back after {in_words(outage.back_at - outage.since)}"
        opening = f"{began} ended on {_time(outage.back_at, settings)}."
    else:
        subject = f"Still no power after {in_words(now - outage.since)}"
        opening = f"{began} has not changed for a long time, so what remains is now treated as broken."
    parts = [
        f"{opening}\nWhere: {', '.join(outage.buildings)}.",
        _listed("Not back", left) or "Everything has come back.",
        _listed("Back", [device for device in outage.devices if device.status == "back"]),
    ]
    subject = spaced(f"{subject}: {outage.where}", f"({len(left)} not back)" * bool(left))
    return _rows(subject, parts, outage, settings, now)


def _listed(heading: str, devices: list[OutageDevice]) -> str:
    lines = [
        spaced(
            f"- {d.location}{f' ({d.device})' * bool(d.device)}: {d.what},",
            f"for {in_words(timedelta(seconds=d.seconds))}.",
            d.reserve and f"{d.reserve}.",
            "It has a repair." * bool(d.repairs),
        )
        for d in devices[:_LISTED]
    ]
    more = [f"- and {len(devices) - _LISTED} more."] * (len(devices) > _LISTED)
    return "\n".join([f"{heading} ({len(devices)}):", *lines, *more]) if devices else ""


def _time(at: datetime, settings: Settings) -> str:
    return at.astimezone(settings.zone).strftime("%a %d %b %Y, %H:%M %Z")


def _rows(subject: str, parts: list[str], outage: OutageView, settings: Settings, now: datetime) -> list[Row]:
    site, contacts = settings.site.name, settings.contacts
    public = str(settings.web.public_url or "").rstrip("/")
    link = public and f"{public}/outages/{outage.id}"
    text = spaced(f"The alarm desk at {site} reports:", *parts, link, by="\n\n")
    mail = Mail(contact="manager", subject=f"[{site}] {subject}", text=f"{text}\n", at=now)
    return mail_rows(mail, contacts, [*contacts.manager, *contacts.facilities])
