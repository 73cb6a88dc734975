"""What is still to be set up. Nothing is ticked by hand: each item is worked out from the site as it is."""

from collections import Counter
from typing import Any

from msgspec import Struct
from sqlalchemy import Connection, select

from alarmd.cad.settings import cads_of
from alarmd.center import Center
from alarmd.desk.unit_roster import ROSTER
from alarmd.devices import Device
from alarmd.helpers.text import first_few
from alarmd.inventory.checks import is_monitored, is_phone
from alarmd.maps.plot import coordinates
from alarmd.maps.records import with_pins
from alarmd.site.settings import Settings
from alarmd.store import tables
from alarmd.store.entries import Entries

_CONTACTS = Entries("contacts", dict[str, Any])
_DC09 = '[dc09]  # alarm panels\nlisten = "0.0.0.0:8471"'
_MQTT = '[mqtt]  # wireless buttons\nurl = "mqtt://broker.example.edu:1883"'
_EMAIL = '[email_alarms]  # alarms by email\nlisten = "127.0.0.1:2526"\ntrusted = ["127.0.0.1"]'
_AMI = (
    '[ami]  # an Asterisk phone system\naddress = "pbx.example.edu:5038"\n'
    'username = "alarmd"\nsecret = "env:AMI_SECRET"'
)
_MAILBOXES = {
    "manager": "the manager",
    "facilities": "Facilities",
    "telephone_services": "Telephone Services",
}


class CheckLink(Struct):
    label: str
    path: str
    role: str = "supervisor"


class Check(Struct):
    id: str
    title: str
    done: bool
    says: str
    link: CheckLink | None = None
    # What to put in alarmd.toml.
    setting: str = ""
    # A center can do without it.
    optional: bool = False


def checklist(center: Center, connection: Connection) -> list[Check]:
    settings, devices = center.settings, [device for device in center.bus.inventory if not device.retired]
    heard = set(connection.scalars(select(tables.check_ins.c.device)))
    return [
        _time_zone(settings),
        _users(connection),
        _devices(devices),
        _monitored(devices, heard),
        _feeds(center, devices, heard),
        _first_signal(heard),
        _mail(settings),
        _mailboxes(settings),
        _escalation(connection),
        _cad(settings),
        _maps(center, connection, devices),
        _units(connection),
    ]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _some(devices: list[Device]) -> str:
    return first_few([device.id for device in devices], 3)


def _time_zone(settings: Settings) -> Check:
    # A server's clock is often in UTC, and a center's never is.
    done = settings.site.timezone.removeprefix("Etc/") != "UTC"
    says = f"Times are {settings.site.timezone}." if done else "Times show in UTC, not as on the wall clock."
    return Check("timezone", "Time zone", done, says, setting='[site]\ntimezone = "America/Chicago"')


def _users(connection: Connection) -> Check:
    roles = Counter(connection.scalars(select(tables.users.c.role)))
    if not roles["admin"]:
        says = 'Nobody is an admin. On the server, run "alarmd user add NAME --role admin".'
        return Check("users", "Users", False, says)
    done = roles["admin"] + roles["supervisor"] + roles["operator"] > 1
    says = f"{_count(roles.total(), 'user')} can sign in."
    missing = "Give each dispatcher a name of their own, so that the record says who did what."
    return Check(
        "users", "Users", done, says if done else missing, CheckLink("Add users", "/setup/users", "admin")
    )


def _devices(devices: list[Device]) -> Check:
    says = (
        f"{_count(len(devices), 'device')} listed."
        if devices
        else "None is listed, so no alarm can say where it is."
    )
    return Check(
        "devices", "Devices", bool(devices), says, CheckLink("Import your list", "/setup/import", "admin")
    )


def _monitored(devices: list[Device], heard: set[str]) -> Check:
    silent = [device for device in devices if not is_monitored(device) and device.id not in heard]
    says = "Each can be told by its source or extension." if devices else "List the devices first."
    if silent:
        says = f"Not yet monitored: {_some(silent)}. A button needs a source, and a phone an extension."
    link = CheckLink("See which", "/setup/unmonitored") if silent else None
    return Check("monitored", "Every device monitored", bool(devices) and not silent, says, link)


def _feeds(center: Center, devices: list[Device], heard: set[str]) -> Check:
    feeds, down = list(center.feeds.all.values()), center.feeds.down()
    # A device that is polled by itself is on no feed. It has answered, or is in trouble for not answering.
    polled = {*center.readings.latest, *(alarm.device for alarm in center.board.open_alarms())} | heard
    cut_off = [
        device
        for device in devices
        if is_monitored(device)
        and (is_phone(device) or _is_zone(device) or device.id not in polled)
        and not any(feed.carries(device) for feed in feeds)
    ]
    if cut_off:
        needed = set(map(_section_for, cut_off))
        says = f"Nothing is turned on that could hear {_some(cut_off)}."
        return Check("feeds", "Feeds", False, says, setting="\n\n".join(sorted(needed)))
    if down:
        says = f"Not connected: {', '.join(feed.place for feed in down)}."
        return Check("feeds", "Feeds", False, says, CheckLink("See why", "/health"))
    if feeds or heard:
        says = "; ".join(feed.place for feed in feeds[:4]) + "; and others" * (len(feeds) > 4)
        return Check("feeds", "Feeds", True, f"{says or 'Devices report directly'}.")
    says = "None is turned on, so no panel, button or phone can reach the desk."
    return Check("feeds", "Feeds", False, says, setting=_DC09)


def _section_for(device: Device) -> str:
    if any(source.startswith("email:") for source in device.sources):
        return _EMAIL
    return _DC09 if _is_zone(device) else _AMI if is_phone(device) else _MQTT


def _is_zone(device: Device) -> bool:
    return any(source.startswith("zone:") for source in device.sources)


def _first_signal(heard: set[str]) -> Check:
    says = f"{_count(len(heard), 'device')} heard from."
    missing = "No listed device has been heard from. Warn the desk, then press a button."
    return Check(
        "signal",
        "A first signal",
        bool(heard),
        says if heard else missing,
        CheckLink("See what arrives", "/signals"),
    )


def _mail(settings: Settings) -> Check:
    says = (
        f"Sent from {settings.email.sender}." if settings.email else "Faults and reports cannot be emailed."
    )
    setting = '[email]\nurl = "smtp+starttls://mail.example.edu:587"\nsender = "alarmd@example.edu"'
    return Check("mail", "Mail server", bool(settings.email), says, setting=setting)


def _mailboxes(settings: Settings) -> Check:
    missing = {key: who for key, who in _MAILBOXES.items() if not getattr(settings.contacts, key)}
    says = f"No address for {', '.join(missing.values())}." if missing else "Each has an address."
    setting = "\n".join(["[contacts]", *(f'{key} = ["{key}@example.edu"]' for key in missing)])
    return Check(
        "mailboxes", "Who gets faults and reports", not missing, says, setting=setting if missing else ""
    )


def _escalation(connection: Connection) -> Check:
    found = sum("supervisor" in (each.get("groups") or ()) for each in _CONTACTS.all(connection).values())
    says = f"{_count(found, 'supervisor')} on the contact list."
    missing = "If the desk misses an emergency, nobody else is told. Put a supervisor on the contact list."
    return Check(
        "escalation",
        "Someone to escalate to",
        found > 0,
        says if found else missing,
        CheckLink("Add a contact", "/contacts"),
    )


def _cad(settings: Settings) -> Check:
    names = ", ".join(cad.name for cad in cads_of(settings))
    says = (
        f"Calls go to {names}." if names else "Calls are numbered and kept here, and sent to no other system."
    )
    setting = (
        '[[cad]]\ntype = "webhook"\nurl = "https://cad.example.edu/incidents"\nsecret = "env:CAD_SECRET"'
    )
    return Check("cad", "CAD", bool(names), says, setting=setting, optional=True)


def _maps(center: Center, connection: Connection, devices: list[Device]) -> Check:
    maps = with_pins(connection, center.bus.inventory)
    pins = [pinned for _, on_it in maps for pinned in on_it if not pinned.device.retired]
    if doubted := list({pinned.device.id: pinned.device for pinned in pins if pinned.doubt}.values()):
        says = f"Pins that may now be wrong are kept off the alarm card: {_some(doubted)}."
        return Check("maps", "Maps", False, says, CheckLink("Check the pins", "/maps"))
    shown = {pinned.device.id for pinned in pins} | {device.id for device in devices if coordinates(device)}
    says = f"{len(shown):,} of {_count(len(devices), 'device')} on a map."
    missing = "Pin devices on a floor plan or campus map, and each alarm shows where it is."
    link = CheckLink("Pin devices" if maps else "Add a map", "/maps")
    return Check("maps", "Maps", bool(shown), says if shown else missing, link, optional=True)


def _units(connection: Connection) -> Check:
    units = len(ROSTER.all(connection))
    says = (
        f"{_count(units, 'unit')} on the roster."
        if units
        else "List your call signs, and the desk offers them."
    )
    return Check("units", "Units", units > 0, says, CheckLink("Add units", "/setup/units"), optional=True)
