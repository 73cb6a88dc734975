"""Turning a trap into signals."""

import re
from collections.abc import Iterator, Mapping
from ipaddress import ip_address

from msgspec.structs import replace

from adapters.phones.directory import Directory
from adapters.transports.snmp.settings import SnmpSettings
from adapters.transports.snmp.traps import Trap, TrapListener
from adapters.traps.profiles import Meaning, Profile, Value, load_profiles
from alarmd.bus.feeds import FeedInfo, by_profile
from alarmd.bus.refusals import Refusals, flooding
from alarmd.center import Center
from alarmd.helpers.text import spaced
from alarmd.signals import CallReport, Key, Signal, new_id, refused

RETRY_WINDOW_SECONDS = 120
# Cold start, warm start, link down, link up and the like, which every make sends.
_STANDARD = "1.3.6.1.6.3.1.1.5."


def trap_feed(settings: SnmpSettings, center: Center) -> TrapListener:
    reader, bus, refusals = TrapReader(center), center.bus, Refusals(center.bus)

    carried = by_profile(*reader.profiles)
    center.feeds.add(FeedInfo("snmp", f"Device reports, on {settings.listen}", carried, supervised=False))

    async def handle(trap: Trap) -> bool:
        return await bus.store(*reader.signals(trap))

    return TrapListener(
        settings,
        bytes.fromhex(center.sign("snmp engine")),
        handle,
        refuse=lambda host, reason: refusals.count(refused("snmp", *_sender(host), reason)),
        overflowed=lambda host: refusals.count(flooding("snmp", *_sender(host))),
    )


def _sender(host: str) -> tuple[str, str]:
    return f"snmp-sender:{host}", f"Device reports from {host}"


def _value(trap: Trap, oid: str | None) -> int | str | None:
    """Whether or not the sender adds an instance, such as .0, to the OID."""
    return next((v for name, v in trap.values.items() if oid and f"{name}.".startswith(f"{oid}.")), None)


def _has(trap: Trap, wanted: Value) -> bool:
    return str(_value(trap, wanted.oid)) == str(wanted.equals)


def _plain(oid: str) -> str:
    # Version 1 puts a 0 before a trap's own number.
    return re.sub(r"\.0(\.\d+)$", r"\1", oid)


class TrapReader:
    def __init__(self, center: Center) -> None:
        self._bus, self._directory, self._live = center.bus, Directory(center), center.readings
        self.profiles: Mapping[str, Profile] = load_profiles(center.site.folder)

    def signals(self, trap: Trap) -> list[Signal]:
        listed = [(name, base) for name in self.profiles if (base := self._from_listed(trap, name))]
        shown = ", ".join(f"{oid} = {value}" for oid, value in trap.values.items())
        unlisted = Signal(
            condition="notice",
            feed="SNMP",
            address=f"snmp:{trap.host}",
            place=f"Unknown device at {trap.host}",
        )
        base = replace(
            listed[0][1] if listed else unlisted, raw=f"{trap.oid} {shown}".encode(errors="replace")
        )
        # The device's own profile first. But an OID means the same from anyone.
        for name in dict.fromkeys([*(name for name, _ in listed), *self.profiles]):
            profile = self.profiles[name]
            meanings = [
                m
                for m in profile.traps
                if _plain(m.oid) == _plain(trap.oid) and (not m.when or _has(trap, m.when))
            ]
            if signals := [s for meaning in meanings for s in _read(trap, profile, meaning, base)]:
                break
        else:
            # What a polled device has to say is read from it now. The poll raises and clears its alarms.
            polled = [id for prompt in self._live.prompts for id in prompt(trap.host)]
            if polled and not listed:
                base = replace(base, address=f"device:{polled[0]}")
            condition = "notice" if polled or trap.oid.startswith(_STANDARD) else "unmapped_trap"
            signals = [replace(base, condition=condition, detail=spaced(f"Trap {trap.oid}.", shown[:1500]))]
        identity = ("inform", trap.host, trap.oid, trap.identity)
        return [
            replace(
                s,
                id=new_id(),
                keys=(Key.of(*identity, n, seconds=RETRY_WINDOW_SECONDS),) if trap.identity else (),
            )
            for n, s in enumerate(signals)
        ]

    def _from_listed(self, trap: Trap, name: str) -> Signal | None:
        # A relay or a router may stand between, so the address that the trap gives comes first.
        for host in (_value(trap, self.profiles[name].host), trap.agent, trap.host):
            try:
                signal = Signal(condition="notice", feed="SNMP", address=f"{name}:{ip_address(str(host))}")
            except ValueError:
                continue
            if device := self._bus.inventory.resolve(signal)[0]:
                return replace(signal, origin=self._directory.origin(device))
        return None


def _read(trap: Trap, profile: Profile, meaning: Meaning, base: Signal) -> Iterator[Signal]:
    said = _value(trap, profile.text)
    base = replace(base, detail=spaced(meaning.text, f"Device says: {said}" if said else ""))
    cleared = profile.cleared is not None and _has(trap, profile.cleared)
    if meaning.call:
        # A trap has no call id. Each press is new, and a failure is about the latest press.
        report = CallReport(
            route="SNMP", id=new_id() if meaning.call == "ringing" else "", event=meaning.call
        )
        yield replace(base, condition="call", call=report)
    if meaning.raises:
        yield replace(base, condition=meaning.raises, active=not cleared, part=meaning.part)
    for condition in meaning.restores:
        yield replace(base, condition=condition, active=False, part=meaning.part)
    if not (meaning.call or meaning.raises or meaning.restores):
        yield base
