"""What one channel's events say of its call: who is calling, and where to."""

import re
from dataclasses import dataclass, field
from typing import Self

from adapters.phones.ami_channels import Channel, dialled_number
from adapters.phones.directory import Directory, is_hidden
from adapters.transports.ami.messages import Message


@dataclass
class Call:
    """One is kept for every channel, since a transfer can make a caller of any of them."""

    # What it is reported as: its channel's id, or that of the channel which transferred it here.
    id: str = ""
    number: str = ""
    # The channel that a transfer has moved it to.
    moved_to: str = ""
    name: str = ""
    # The other numbers that the dialplan has given the caller.
    aliases: set[str] = field(default_factory=set)
    dialled: set[str] = field(default_factory=set)
    age: float = 0
    # Until this is seen, the PBX may be the one calling the phone.
    inbound: bool = False
    outbound: bool = False
    # It has got to an emergency number, by whatever path.
    reached: bool = False
    # A Local channel whose caller has been found. The alarm is that caller's.
    carrier: bool = False
    # This channel answered an emergency call, so it is the center's end of it.
    took_a_call: bool = False
    reported: bool = False
    reported_as: set[str] = field(default_factory=set)
    answered: bool = False
    # Something answered that may not be a person.
    doubted: bool = False
    # The link was down for part of it, so an answer may have gone unseen.
    gap: bool = False

    @classmethod
    def first_heard(cls, channel: Channel, event: str, message: Message) -> Self:
        age = _seconds(message.get("duration", ""))
        return cls(channel.id, age=age, gap=event != "newchannel", outbound=channel.linked != channel.id)

    def learn_caller(self, message: Message, directory: Directory) -> bool:
        """True for a new number. It may come late, or be rewritten. The first listed phone stands."""
        number, before = message.get("calleridnum", ""), self.number
        if number and number != before and not directory.phones(before):
            known = not (is_hidden(before) or directory.phones(number))
            self.number = before if known or (self.reported and is_hidden(number)) else number
        self.name = self.name or message.get("calleridname", "")
        alias = not is_hidden(number) and number != self.number and number not in self.aliases
        if alias:
            self.aliases.add(number)
        return alias or self.number != before

    def learn_destination(self, channel: Channel, event: str, message: Message) -> set[str]:
        """Returns the numbers that this event shows the call to be at, or to be ringing."""
        application = message.get("application", "")
        # A channel that the PBX makes itself starts out "Down" (0), at no extension.
        made_here = message.get("channelstate") == "0" and message.get("exten", "") in ("", "s")
        self.inbound = self.inbound or not made_here
        self.outbound = self.outbound or application.startswith("AppDial") or event == "pickup"
        # A channel that was called shows what its caller dialled, until a transfer sends it somewhere itself.
        own_dialplan = channel.was_bridged or channel.linked == channel.id
        sent_on = (
            event in ("dialbegin", "queuecallerjoin")
            or (event == "newexten" and own_dialplan and not application.startswith("App"))
            or (event == "confbridgejoin" and not channel.is_local and self.inbound and channel.dialled_by)
            or (event == "coreshowchannel" and self.gap and application in ("Dial", "Queue"))
        )
        if self.outbound and not channel.name.endswith(";2") and not sent_on:
            return set()
        # In a FreePBX macro the extension is "s", and only a queue's name still shows what was dialled.
        queue = message.get("applicationdata", "").partition(",")[0] if application == "Queue" else ""
        numbers = {message.get("exten", ""), message.get("queue", ""), queue} - {""}
        self.dialled |= numbers
        if event == "dialbegin":
            numbers |= {dialled_number(message), Channel("", message.get("destchannel", "")).endpoint} - {""}
        return numbers


def _seconds(duration: str) -> float:
    found = re.fullmatch(r"(\d{1,3}):(\d\d):(\d\d)", duration, re.ASCII)
    return int(found[1]) * 3600 + int(found[2]) * 60 + int(found[3]) if found else 0
