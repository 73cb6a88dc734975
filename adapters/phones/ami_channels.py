"""Asterisk's channels, and which of them can hear each other.

A channel that is up proves nothing, since voicemail and queues answer too. A Local channel is two halves,
`;1` and `;2`, that pass a call from one part of the dialplan to another, so a phone may be several away.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from adapters.transports.ami.messages import Message
from alarmd.inventory.lines import SHORTEST_OUTSIDE_NUMBER

_PHONES = ("pjsip", "sip", "iax2", "dahdi", "sccp", "skinny", "ustm", "mgcp", "ooh323", "motif", "console")
_MACHINES = ("local", "cbann", "cbrec", "announcer", "recorder", "snoop", "surrogate", "multicastrtp")
# Callers in the bridge of one of these hear music, and not each other.
_HOLDING = ("bridgewait", "park", "parkandannounce", "agentrequest")


@dataclass(eq=False)
class Channel:
    id: str
    name: str = ""
    # The id of the oldest channel in its call. It changes when two calls are joined.
    linked: str = ""
    bridge: str = ""
    # A bridge in which it hears only music, such as a parking lot.
    held_in: str = ""
    was_bridged: bool = False
    rang: bool = False
    dialled_by: str = ""
    dialled_as: str = ""

    @property
    def technology(self) -> str:
        return self.name.partition("/")[0].lower()

    @property
    def is_local(self) -> bool:
        return self.technology == "local"

    @property
    def is_machine(self) -> bool:
        return self.technology in _MACHINES

    @property
    def endpoint(self) -> str:
        """`PJSIP/5001-0000002a` and `Local/5001@from-queue-00000001;1` are both 5001."""
        return re.sub(r"^\w+/|@.*|-[0-9a-f]+(;\d)?$", "", self.name)

    @property
    def outside_number(self) -> str:
        """What was dialled through a trunk, where a carrier's voicemail answers just as a person does."""
        number = self.dialled_as
        outside = len(number) >= SHORTEST_OUTSIDE_NUMBER and number.lstrip("+").isdigit()
        return number if outside and number != self.endpoint else ""

    @property
    def is_persons_phone(self) -> bool:
        return self.technology in _PHONES and not self.outside_number


class Channels:
    def __init__(self) -> None:
        self._by_id: dict[str, Channel] = {}
        self._halves: dict[str, Channel] = {}
        self._bridges: dict[str, list[Channel]] = {}

    def get(self, id: str) -> Channel | None:
        return self._by_id.get(id)

    def add(self, id: str) -> Channel:
        return self._by_id.setdefault(id, Channel(id))

    def remove(self, id: str) -> None:
        if channel := self._by_id.pop(id, None):
            self._move(channel, "")
            self._halves.pop(channel.name, None)

    def hear(self, message: Message) -> Channel | None:
        """Returns the channel that the event is about. One that hangs up stays until it is removed."""
        event, id = message.get("event", "").lower(), message.get("uniqueid", "")
        if message.get("result") == "Success" and message.get("desttype") != "Threeway":
            self._drop_transferer(message)
        channel = self.add(id) if id and event in ("newchannel", "coreshowchannel") else self.get(id)
        if not channel or event == "originateresponse":
            return None
        channel.name = channel.name or message.get("channel", "")
        channel.linked = message.get("linkedid") or channel.linked or id
        channel.rang = channel.rang or message.get("channelstate") == "5"
        if channel.is_local:
            self._halves[channel.name] = channel
        if event == "dialbegin" and (called := self.get(message.get("destuniqueid", ""))):
            called.dialled_by, called.dialled_as = id, dialled_number(message)
        # A caller who is transferred into a conference gets no BridgeEnter.
        elif event in ("bridgeenter", "confbridgejoin"):
            bridge, holding = (
                message.get("bridgeuniqueid", ""),
                message.get("bridgetechnology") == "holding_bridge",
            )
            channel.held_in = bridge if holding else ""
            self._move(channel, "" if holding else bridge)
        elif event == "meetmejoin":
            self._move(channel, f"meetme:{message.get('meetme')}")
        elif event in ("bridgeleave", "confbridgeleave", "meetmeleave"):
            if channel.bridge == message.get("bridgeuniqueid", channel.bridge):
                self._move(channel, "")
        elif event == "coreshowchannel":
            application, bridge = message.get("application", "").lower(), message.get("bridgeid", "")
            held = bridge == channel.held_in or (application in _HOLDING and bridge != channel.bridge)
            if application != "meetme":
                self._move(channel, "" if held else bridge)
        return channel

    def _drop_transferer(self, transfer: Message) -> None:
        """Whoever transfers a call is leaving it, and must not be taken for its answer meanwhile."""
        for key in ("transfereruniqueid", "origtransfereruniqueid", "secondtransfereruniqueid"):
            if transferer := self.get(transfer.get(key, "")):
                self._move(transferer, "")

    def _move(self, channel: Channel, bridge: str) -> None:
        if channel.bridge:
            self._bridges[channel.bridge].remove(channel)
            if not self._bridges[channel.bridge]:
                del self._bridges[channel.bridge]
        channel.bridge = bridge
        if bridge:
            channel.was_bridged = True
            self._bridges.setdefault(bridge, []).append(channel)

    def other_half(self, channel: Channel) -> Channel | None:
        stem, _, half = channel.name.rpartition(";")
        return self._halves.get(f"{stem};{'2' if half == '1' else '1'}")

    def joined(self, channel: Channel, *, through_itself: bool = True) -> list[Channel]:
        """Every channel that this one can hear, nearest first."""
        found = [channel]
        for each in found:
            half = self.other_half(each) if through_itself or each is not channel else None
            near = [*self._bridges.get(each.bridge, ()), *filter(None, [half])]
            found += [other for other in near if other not in found]
        return found[1:]

    def callers(self, channel: Channel) -> Iterator[Channel]:
        """The channels that led to this one, back to the one that began it."""
        seen = {channel}
        while True:
            second_half = channel.is_local and channel.name.endswith(";2")
            before = self.other_half(channel) if second_half else self.get(channel.dialled_by)
            if not before or before in seen:
                return
            seen.add(channel := before)
            yield channel

    def answerers(self, channel: Channel, answered: Message, *, through_itself: bool = True) -> list[Channel]:
        """Whatever may have a person at it, of all that is joined to this channel as of this event."""
        joined = self.joined(channel, through_itself=through_itself)
        found = [other for other in joined if not other.is_machine]
        if answered.get("dialstatus") != "ANSWER" or answered.get("uniqueid") != channel.id:
            return found
        called = self.get(answered.get("destuniqueid", ""))
        if not called:
            # Its channel was never announced, so its bridge will not be either.
            unseen = Channel("", answered.get("destchannel") or "PJSIP/")
            return found if unseen.is_machine else [*found, unseen]
        # With no phone at either end, it is a trial in the dialplan, where Local channels play the phones.
        if channel.is_local and called.rang and all(c.is_local for c in [called, *self.joined(channel)]):
            played = Channel(called.id, f"Console/{called.endpoint}")
            return found if any(not c.is_local for c in self.joined(called)) else [played]
        return found


def dialled_number(dial: Message) -> str:
    """The number in a DialBegin's `5001`, `2025550150@trunk`, `g0/2025550150` or `5001/sip:5001@host`."""
    target = dial.get("dialstring", "").partition("@")[0]
    return re.split("[/:]", target)[-1]
