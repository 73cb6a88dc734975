"""Following calls through Asterisk's events. An ordinary call is only held in memory, until it ends."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from msgspec.structs import replace

from adapters.phones.ami_dialler import OURS
from adapters.phones.directory import Directory, is_hidden
from adapters.transports.ami.messages import Message
from alarmd.alarms import Alarm
from alarmd.signals import CallReport, Signal

ROUTE = "the PBX"
MOST_CALLS = 20_000
# Events that show the call is on its way, with whatever number it is going to have.
_UNDER_WAY = ("dialbegin", "queuecallerjoin", "bridgeenter", "hangup", "coreshowchannel")

# A caller can be alone in the bridge of one of these.
_WAITING_ROOMS = ("confbridge", "meetme", "bridgewait", "park")


@dataclass
class Call:
    number: str = ""
    name: str = ""
    dialled: set[str] = field(default_factory=set)
    # Until this is seen, the PBX may be the one calling the phone.
    inbound: bool = False
    outbound: bool = False
    reported: bool = False
    reported_as: set[str] = field(default_factory=set)
    answered: bool = False
    # The link was down for part of it, so an answer may have gone unseen.
    gap: bool = False
    age: float = 0


class AmiCalls:
    def __init__(self, directory: Directory, report: Callable[[Signal], object]) -> None:
        self._directory, self._report = directory, report
        self._calls: dict[str, Call] = {}
        self._unlisted: set[str] = set()

    def resume(self, alarms: Iterable[Alarm]) -> None:
        """Takes up the calls that were in progress when alarmd stopped."""
        for alarm in alarms:
            number = "" if alarm.origin == "line:hidden" else alarm.origin.removeprefix("line:")
            for call in alarm.calls:
                if ROUTE in call.ids and not call.ended_at:
                    answered = call.state == "answered"
                    self._calls[call.ids[ROUTE]] = Call(
                        number, reported=True, reported_as={number}, answered=answered, gap=True
                    )

    def hear(self, message: Message) -> str | None:
        """Returns the id of an emergency call that is waiting for its caller's number."""
        event, leg = message.get("event", "").lower(), message.get("uniqueid", "")
        # Every leg of a call has the id of the leg that started it.
        id = message.get("linkedid") or leg
        if event == "dialbegin" and not leg and (called := self._calls.get(message.get("destuniqueid", ""))):
            called.outbound = True
        if event == "coreshowchannel":
            self._unlisted.discard(id)
        if not id or id.startswith(OURS):
            return None
        if leg == id and event in ("newchannel", "coreshowchannel"):
            self._calls.setdefault(
                id, Call(age=_seconds(message.get("duration", "")), gap=event != "newchannel")
            )
            if len(self._calls) > MOST_CALLS:
                self._forget_the_oldest()
        call = self._calls.get(id)
        if not call:
            return None
        if leg == id:
            number = call.number
            self._learn(call, message)
            if call.number != number:
                self._tell(id, call, "ringing")
        if not call.reported and self._is_emergency(call):
            if not call.number and event not in _UNDER_WAY:
                return id
            self.give_up_waiting(id)
        self._follow(id, call, event, message, own=leg == id)
        return None

    def _forget_the_oldest(self) -> None:
        """No PBX has this many at once, so their hang-ups are not being sent."""
        for id in list(self._calls)[: MOST_CALLS // 2]:
            if not (self._calls[id].reported or self._is_emergency(self._calls[id])):
                del self._calls[id]

    def _learn(self, call: Call, message: Message) -> None:
        # The number may come late, and may be rewritten afterwards. The first that is a listed phone stands.
        number = message.get("calleridnum", "")
        if number and not self._directory.phones(call.number):
            known = not is_hidden(call.number) and not self._directory.phones(number)
            call.number = call.number if known or (call.reported and is_hidden(number)) else number
        call.name = call.name or message.get("calleridname", "")
        # In a FreePBX macro the extension is "s", and only a queue's name still shows what was dialled.
        queue = message.get("application") == "Queue" and message.get("applicationdata", "").partition(",")[0]
        call.dialled.update(filter(None, (message.get("exten"), message.get("queue"), queue or None)))
        # A channel that the PBX makes itself starts out "Down" (0), at no extension.
        made_here = message.get("channelstate") == "0" and message.get("exten", "") in ("", "s")
        call.inbound = call.inbound or not made_here
        call.outbound = call.outbound or message.get("application", "").startswith("AppDial")

    def _is_emergency(self, call: Call) -> bool:
        return call.inbound and not call.outbound and self._directory.is_emergency(call.number, call.dialled)

    def give_up_waiting(self, id: str) -> None:
        """Reports the call with what is known of it."""
        if (call := self._calls.get(id)) and not call.reported:
            # Whoever answered it before it was passed to the center does not count.
            call.reported, call.answered = True, False
            self._tell(id, call, "ringing")

    def _follow(self, id: str, call: Call, event: str, message: Message, own: bool) -> None:
        # A channel that is merely "Up" proves nothing: a queue answers before any person does.
        bridged = (
            bool(message.get("bridgeid")) and message.get("application", "").lower() not in _WAITING_ROOMS
        )
        answered = (
            event == "agentconnect"
            or (own and event == "dialend" and message.get("dialstatus") == "ANSWER")
            or (own and event == "coreshowchannel" and bridged)
        )
        if answered and not call.answered:
            call.answered = True
            self._tell(id, call, "answered", by=_who(message.get("destchannel", "")))
        if own and event == "hangup":
            self._tell(id, call, "ended" if call.answered or call.gap else "abandoned")
            del self._calls[id]

    def link_lost(self) -> None:
        for id, call in self._calls.items():
            if not call.gap:
                call.gap = True
                if self._is_emergency(call):
                    self.give_up_waiting(id)
                self._tell(id, call, "lost")

    def begin_roll_call(self) -> None:
        self._unlisted = set(self._calls)

    def end_roll_call(self) -> None:
        """A call that Asterisk no longer lists ended without our hearing of it."""
        for id in self._unlisted & set(self._calls):
            self._tell(id, self._calls.pop(id), "ended")
        self._unlisted = set()

    def _tell(self, id: str, call: Call, event: Any, by: str = "") -> None:
        if call.reported:
            report = CallReport(route=ROUTE, id=id, event=event, tracked=True, age=call.age, by=by)
            report = replace(report, number=call.number, name=call.name)
            self._report(self._directory.signal(report, earlier=call.reported_as))
            call.reported_as.add(call.number)


def _who(channel: str) -> str:
    """`PJSIP/5001-0000002a` and `Local/5001@from-queue-00000001;1` are both 5001."""
    return re.sub(r"^\w+/|@.*|-[0-9a-f]+(;\d)?$", "", channel)


def _seconds(duration: str) -> float:
    found = re.fullmatch(r"(\d{1,3}):(\d\d):(\d\d)", duration, re.ASCII)
    return int(found[1]) * 3600 + int(found[2]) * 60 + int(found[3]) if found else 0
