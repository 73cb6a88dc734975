"""Following calls through Asterisk's events. An ordinary call is only held in memory, until it ends.

A call is answered once it is joined to a person's phone: directly, from a queue, through Local channels, or
by a pickup, Bridge(), unparking or a conference. Voicemail, an announcement, a queue, a parking lot, an empty
conference and a listener on ChanSpy leave it ringing. An outside number, whose voicemail answers as a person
does, or an application such as AudioSocket, leaves it in doubt, and the card then asks the operator.

Two listed phones in a conference do not answer each other. An unlisted extension does answer a listed phone
or an outside caller. A call found inside a FreePBX macro on reconnecting does not show what was dialled.
It is an alarm if it is from a listed phone, or is in a queue that an emergency number names.
"""

from collections.abc import Callable, Iterable
from typing import Any

from adapters.phones.ami_call_state import Call
from adapters.phones.ami_channels import Channel, Channels
from adapters.phones.ami_dialler import OURS
from adapters.phones.directory import Directory, is_hidden
from adapters.transports.ami.messages import Message
from alarmd.alarms import Alarm
from alarmd.signals import CallReport, Signal

ROUTE = "the PBX"
MOST_CALLS = 20_000
# Events that show the call is on its way, with whatever number it is going to have.
_UNDER_WAY = ("dialbegin", "queuecallerjoin", "bridgeenter", "hangup", "coreshowchannel", "blindtransfer")
_CONFERENCE_JOINS = ("confbridgejoin", "meetmejoin")
# A caller can be alone in the bridge of one of these.
_WAITING_ROOMS = ("confbridge", "meetme", "bridgewait", "park", "stasis")


class AmiCalls:
    def __init__(
        self,
        directory: Directory,
        report: Callable[[Signal], object],
        desks: Iterable[str] = (),
        member: str = "",
    ) -> None:
        """`desks` has the channels of the operators' phones, and `member` is alarmd's own SIP extension."""
        self._directory, self._report, self._member = directory, report, member
        self._desks = {Channel("", desk).endpoint for desk in desks}
        self._channels = Channels()
        self._calls: dict[str, Call] = {}
        self._unanswered: set[str] = set()
        # The numbers that have been seen to lead into a conference.
        self._conferences: set[str] = set()
        self._unlisted: set[str] = set()
        # What a roll call has listed so far. It is judged once the list is whole.
        self._listed: list[Message] = []

    def resume(self, alarms: Iterable[Alarm]) -> None:
        """Takes up the calls that were in progress when alarmd stopped."""
        for alarm in alarms:
            number = "" if alarm.origin == "line:hidden" else alarm.origin.removeprefix("line:")
            for call in alarm.calls:
                if (id := call.ids.get(ROUTE)) and not call.ended_at:
                    channel, answered = self._channels.add(call.channel or id), call.state == "answered"
                    resumed = Call(id, number, call.channel, reported=True, reached=True, gap=True)
                    resumed.reported_as, resumed.answered = {number}, answered
                    self._calls[channel.id] = resumed
                    if not answered:
                        self._unanswered.add(channel.id)

    def hear(self, message: Message) -> str | None:
        """Returns the id of an emergency call that is waiting for a number, or to get under way."""
        event = message.get("event", "").lower()
        channel = self._channels.hear(message)
        called = self._calls.get(message.get("destuniqueid", ""))
        if called and event in ("dialbegin", "dialend"):
            called.outbound = True
        if event in ("blindtransfer", "attendedtransfer") and message.get("result") == "Success":
            self._transfer(event, message)
        if not channel:
            return None
        if event == "coreshowchannel":
            self._unlisted.discard(channel.id)
            self._listed.append(message)
        call = self._calls.get(channel.id) or self._begin(channel, event, message)
        self._learn(channel, call, event, message)
        waiting = self._judge(channel, event)
        if event in ("bridgeenter", "dialend", *_CONFERENCE_JOINS):
            self._find_answers(message)
        if event == "hangup":
            self.give_up_waiting(channel.id)
            self._end(channel.id, "ended" if call.answered or call.gap or call.doubted else "abandoned")
        return waiting

    def _begin(self, channel: Channel, event: str, message: Message) -> Call:
        if len(self._calls) >= MOST_CALLS:
            self._forget_the_oldest()
        call = self._calls[channel.id] = Call.first_heard(channel, event, message)
        return call

    def _forget_the_oldest(self) -> None:
        """No PBX has this many at once, so their hang-ups are not being sent."""
        for id in list(self._calls)[: MOST_CALLS // 2]:
            if not (self._calls[id].reported or self._is_emergency(self._calls[id])):
                self._end(id, "ended")

    def _learn(self, channel: Channel, call: Call, event: str, message: Message) -> None:
        if call.learn_caller(message, self._directory):
            self._tell(call, "ringing")
        numbers = call.learn_destination(channel, event, message)
        if _is_conference(event, message) and self._directory.is_emergency("", numbers):
            self._conferences |= numbers
        # An operator who dials into the callers' conference, or is rung to join it, is there to answer them.
        invited = call.outbound and channel.linked == channel.id and not channel.was_bridged
        if (invited or channel.endpoint in self._desks) and numbers & self._conferences and not call.reported:
            call.took_a_call = True
        if call.inbound and (self._member in numbers or self._directory.is_emergency("", numbers)):
            self._reach(channel.id)

    def _reach(self, id: str) -> None:
        call = self._calls[id]
        if call.reached or call.took_a_call:
            return
        call.reached = True
        # Whoever answered it before it was passed to the center does not count.
        if call.reported and (call.answered or call.doubted):
            call.answered = call.doubted = False
            self._unanswered.add(id)
            self._tell(call, "ringing", passed_on=True)

    def _is_emergency(self, call: Call) -> bool:
        if call.carrier:
            return False
        placed = call.inbound and not call.outbound
        return call.reached or (placed and self._directory.is_emergency(call.number, call.dialled))

    def _judge(self, channel: Channel, event: str) -> str | None:
        """Reports the call that this channel is part of, if it has become an emergency."""
        if channel.name.endswith(";1") and channel.linked != channel.id:
            channel = self._channels.other_half(channel) or channel
        call = self._calls.get(channel.id)
        if not call or call.reported or not self._is_emergency(call):
            return None
        caller = self._trace(channel)
        if not caller:
            return channel.id
        # An operator's call may yet turn out to be into a conference.
        unsure = not self._calls[caller.id].number or caller.endpoint in self._desks
        if unsure and event not in _UNDER_WAY:
            return caller.id
        self._announce(caller.id)
        return None

    def _trace(self, channel: Channel) -> Channel | None:
        """Makes the emergency that of whoever is behind this channel, which may outlive them."""
        caller = self._caller_behind(channel)
        if caller and caller is not channel:
            self._calls[channel.id].carrier = True
            self._reach(caller.id)
        return caller

    def _caller_behind(self, channel: Channel) -> Channel | None:
        """A Local channel only carries someone's call. None while it is not known whose."""
        if not channel.is_local or channel.linked == channel.id:
            return channel
        chain = [channel, *self._channels.callers(channel)]
        if caller := next((c for c in chain if not c.is_local or c.linked == c.id), None):
            return caller
        # A transfer keyed in at a phone bridges a Local channel without dialling it.
        near = self._channels.joined(chain[-1], through_itself=False) if len(chain) > 1 else []
        if phones := [other for other in near if not other.is_machine]:
            return next((phone for phone in phones if self._calls[phone.id].reported), phones[0])
        first = self._channels.get(channel.linked)
        return first if first and not first.was_bridged else None

    def give_up_waiting(self, id: str) -> None:
        """Reports the call with what is known of it."""
        call, channel = self._calls.get(id), self._channels.get(id)
        if not call or not channel or call.reported or not self._is_emergency(call):
            return
        first = self._calls.get(channel.linked)
        if caller := self._trace(channel):
            self._announce(caller.id)
        elif not (call.took_a_call or (first and first.reported) or channel.linked.startswith(OURS)):
            self._announce(id)

    def _announce(self, id: str) -> None:
        call = self._calls[id]
        if call.reported or call.took_a_call or id.startswith(OURS):
            return
        call.reported = True
        self._unanswered.add(id)
        self._tell(call, "ringing")

    def _transfer(self, event: str, message: Message) -> None:
        transferee = message.get("transfereeuniqueid", "")
        if event == "blindtransfer":
            if transferee in self._calls and self._directory.is_emergency("", [message.get("extension", "")]):
                self._reach(transferee)
                self._announce(transferee)
            return
        self._hand_over(message.get("secondtransfereruniqueid", ""), transferee)
        self._hand_over(message.get("origtransfereruniqueid", ""), message.get("transfertargetuniqueid", ""))

    def _hand_over(self, id: str, to: str) -> None:
        """Someone rang the center, and then put another caller through in their own place."""
        call, heir = self._calls.get(id), self._calls.get(to)
        if not (call and heir and call.reported) or heir.took_a_call:
            return None
        if heir.reported:
            # It has an alarm already, and whoever transferred it has not abandoned a call by hanging up.
            call.doubted = True
            return self._reach(to)
        self._calls[id], self._calls[to] = Call(id=id, outbound=True, took_a_call=True), call
        call.moved_to = to
        if id in self._unanswered:
            self._unanswered ^= {id, to}
        if not is_hidden(heir.number):
            call.number, call.name = heir.number, heir.name
        return self._tell(call, "ringing")

    def _find_answers(self, message: Message) -> None:
        for id in list(self._unanswered):
            call, channel = self._calls[id], self._channels.add(id)
            for other in self._channels.answerers(channel, message):
                theirs = self._calls.get(other.id) or Call()
                caller = theirs.reported and other.endpoint not in self._desks
                # Callers who meet in a conference have not reached anyone, unless just one is staff.
                staff = self._directory.is_staff(theirs.number) and not self._directory.is_staff(call.number)
                if other.is_persons_phone and (staff or not caller):
                    theirs.took_a_call = True
                    self._answered(id, other.endpoint)
                    break
                phones = self._directory.phones
                if not call.doubted and not (caller and phones(theirs.number) and phones(call.number)):
                    call.doubted = True
                    who = other.outside_number or other.endpoint
                    kind = "another caller" if caller else "voicemail or a machine"
                    self._tell(call, "lost", doubt=f"The call was joined to {who}, which may be {kind}.")

    def _answered(self, id: str, by: str) -> None:
        self._calls[id].answered = True
        self._unanswered.discard(id)
        self._tell(self._calls[id], "answered", by=by)

    def _end(self, id: str, event: str) -> None:
        self._tell(self._calls.pop(id), event)
        self._unanswered.discard(id)
        self._channels.remove(id)

    def link_lost(self) -> None:
        self._listed = []
        for id in list(self._calls):
            self.give_up_waiting(id)
        for call in self._calls.values():
            if not call.gap:
                call.gap = True
                self._tell(call, "lost")

    def begin_roll_call(self) -> None:
        self._unlisted, self._listed = set(self._calls), []

    def end_roll_call(self) -> None:
        """A call that Asterisk no longer lists ended without our hearing of it."""
        for id in self._unlisted & set(self._calls):
            self._end(id, "ended")
        for message in self._listed:
            if channel := self._channels.get(message["uniqueid"]):
                self._judge(channel, "coreshowchannel")
        self._find_answers({})
        for message in self._listed:
            id, application = message["uniqueid"], message.get("application", "").lower()
            channel = self._channels.get(id)
            # Alone in a bridge that Dial or Queue made, it has been parked, which only a person does.
            parked = channel and channel.bridge and not self._channels.joined(channel)
            if (
                id in self._unanswered
                and parked
                and self._calls[id].gap
                and application not in _WAITING_ROOMS
            ):
                self._answered(id, "")
        self._unlisted, self._listed = set(), []

    def _tell(self, call: Call, event: Any, **more: Any) -> None:
        if call.reported:
            report = CallReport(
                route=ROUTE,
                id=call.id,
                event=event,
                tracked=True,
                age=call.age,
                number=call.number,
                name=call.name,
                aliases=tuple(sorted(call.aliases)),
                channel=call.moved_to,
                **more,
            )
            self._report(self._directory.signal(report, earlier=call.reported_as))
            call.reported_as.add(call.number)


def _is_conference(event: str, message: Message) -> bool:
    application = message.get("application", "").lower()
    return (
        event in _CONFERENCE_JOINS
        or application in ("confbridge", "meetme")
        or message.get("bridgecreator") == "ConfBridge"
    )
