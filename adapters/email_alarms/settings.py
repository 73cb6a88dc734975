"""[email_alarms], and the `email:` source."""

import re
from ipaddress import ip_address, ip_network
from typing import Self

from pydantic import IPvAnyNetwork, model_validator

from alarmd.plugins import ConditionName
from alarmd.sections import Address, HostPort, Section

SOURCE = "{source}"
# Each needs an operator's name.
BY_HAND_ONLY = ("out_of_service", "reported")


def as_mailbox(name: str) -> str:
    """A name that a rule finds in a message, such as "Door 4", is the source `email:door-4`."""
    return "-".join(name.casefold().split())


def read_mailbox(text: str) -> str:
    name = as_mailbox(text.partition("@")[0])
    if not name or re.search(r'[+<>",;]', name):
        raise ValueError('give the part before the @, with no "+", such as email:door4')
    return name


class Rule(Section):
    """For a system that sends everything to one address. Every key that is given must match."""

    # Only a rule with this key applies to a device's own address. It may hold a *.
    to: str = ""
    # Whole words on one line, in any letter case. {source} stands for the device's name.
    subject: str = ""
    body: str = ""
    # The device's id, for a rule with no {source}.
    device: str = ""
    # Without one, the device's own emergency.
    condition: ConditionName | None = None
    restores: bool = False

    @model_validator(mode="after")
    def _usable(self) -> Self:
        phrases = f"{self.subject} {self.body}"
        if not (self.to + phrases).strip():
            raise ValueError('a rule needs "to", "subject" or "body", or it would match all mail')
        if phrases.count(SOURCE) + bool(self.device) > 1:
            raise ValueError(f'name the device once, with "device" or with {SOURCE}')
        if re.search(r"\{\w*\}", phrases.replace(SOURCE, "")):
            raise ValueError(f"only {SOURCE} can stand in braces")
        if self.condition in BY_HAND_ONLY:
            raise ValueError(f'only an operator can enter "{self.condition}"')
        return self


class EmailAlarmSettings(Section):
    listen: Address = HostPort("127.0.0.1", 2526)
    trusted: list[IPvAnyNetwork] = [ip_network("127.0.0.1"), ip_network("::1")]
    rules: list[Rule] = []

    def trusts(self, host: str) -> bool:
        try:
            address = ip_address(host)
        except ValueError:
            return False
        # A listener on [::] sees an IPv4 sender as ::ffff:a.b.c.d.
        address = getattr(address, "ipv4_mapped", None) or address
        return any(address in network for network in self.trusted)
