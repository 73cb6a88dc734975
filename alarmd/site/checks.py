"""What `alarmd doctor` gives an adapter's check, and what it gets back."""

import socket
from collections.abc import AsyncIterator, Callable, Container, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from alarmd.alarms import Alarm
from alarmd.devices import Device, Inventory
from alarmd.helpers.errors import Mistake
from alarmd.net import listen
from alarmd.sections import HostPort
from alarmd.site import Site
from alarmd.site.network import is_loopback as is_loopback

PATIENCE_SECONDS = 5
TCP, UDP = socket.SOCK_STREAM, socket.SOCK_DGRAM


class Finding(NamedTuple):
    # A note is worth reading, and is no failure.
    state: Literal["ok", "note", "FAIL"]
    subject: str
    text: str
    fix: str = ""


@dataclass
class Exam:
    site: Site
    # A node of this site is running, or may be. Then never open what takes one connection at a time.
    running: bool = False
    # The addresses that the server in this folder listens on.
    listening: list[str] = field(default_factory=list)
    inventory: Inventory = field(default_factory=Inventory)
    # The running site's lost feeds and devices. None if its database cannot be read.
    lost: list[Alarm] | None = None

    def port(self, section: str, address: HostPort, *kinds: socket.SocketKind) -> Finding:
        if str(address) in self.listening:
            return Finding("ok", section, f"This site's server is listening on {address}.")
        try:
            for kind in kinds:
                listen(address, kind, section).close()
        except Mistake as error:
            fix = f'Stop what holds the port ("ss -tulnp" names it), or change "listen" under {section}.'
            if isinstance(error.__cause__, PermissionError):
                text = f"{address} is a privileged port, which this user cannot take."
                return Finding("note", section, text, 'Run under the unit that "alarmd systemd-unit" prints.')
            if "in use" not in str(error):
                fix = f'Set "listen" under {section} to an address that this machine has.'
            return Finding("FAIL", section, str(error).partition(" Check ")[0], fix)
        only_here = " Only this machine can reach it." if is_loopback(address.host) else ""
        return Finding("ok", section, f"{address} is free.{only_here}")

    def as_served(self, subject: str, about: Callable[[Alarm], bool], fix: str) -> Finding:
        """For a link that the running server holds: its own word on it."""
        if self.lost is None:
            return Finding("note", subject, "Not tried, since a running server may hold this link.")
        if fault := next(filter(about, self.lost), None):
            return Finding("FAIL", subject, f"The running server has lost it. {fault.detail}".strip(), fix)
        return Finding("ok", subject, "Left to the running server, which reports no fault.")

    def carried(self, profiles: Container[str]) -> list[Device]:
        return list(
            {d.id: d for d, _, _ in self.inventory.written_sources(profiles) if not d.retired}.values()
        )


Check = Callable[[Exam], AsyncIterator[Finding]]


def unheard(devices: list[Device], subject: str, sections: str) -> Iterator[Finding]:
    """For listed devices whose feed is off."""
    alone = [device for device in devices if "|" not in device.source]
    if named := alone or devices:
        more = f" and {len(named) - 5} more" if len(named) > 5 else ""
        names, fix = ", ".join(device.id for device in named[:5]) + more, f"Add {sections} to alarmd.toml."
        if alone:
            yield Finding("FAIL", subject, f"Nothing is listening for {names}.", fix)
        else:
            yield Finding("note", subject, f"One of the sources of {names} is not listened for.", fix)


def why(error: BaseException) -> str:
    """A failure to connect, in a few words."""
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    reason = getattr(error, "verify_message", None) or getattr(error, "strerror", None) or str(error)
    return str(reason or "no answer").removesuffix(".")
