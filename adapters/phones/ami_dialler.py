"""The welfare callback through Asterisk: ring the operator's desk phone, then the alarm's extension."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from adapters.phones.ami_channels import Channel, Channels, dialled_number
from adapters.phones.settings import PbxSettings
from adapters.transports.ami.messages import Message
from alarmd.signals import new_id

# Begins the id of every leg of a call that alarmd places, so that none of them raises an alarm.
OURS = "alarmd-"

_DESK_BUSY, _DESK_RANG = "Your phone is busy.", "Your phone rang, and was not picked up."
# By the Reason of an OriginateResponse, and by the Cause of a Hangup.
_DESK_FAILED = {"3": _DESK_RANG, "5": _DESK_BUSY}
_DESK_CAUSES = {"17": _DESK_BUSY, "19": _DESK_RANG, "21": "Your phone declined the call."}
_MACHINE = "The call to {} went to voicemail or a recording."
_UNREACHABLE = "{} cannot be reached."
# Where several phones were rung, the first of these that any of them gave is the outcome.
_FAR_END = {"NOANSWER": "No answer at {}.", "BUSY": "{} is busy."}
_FAR_CAUSES = dict.fromkeys(("1", "2", "3", "20", "27", "34", "38", "41", "42"), _UNREACHABLE) | {
    "17": _FAR_END["BUSY"]
}


@dataclass
class Attempt:
    number: str
    progress: Callable[[str, bool], object]
    # The id of the operator's channel. It changes if the desk phone is forwarded.
    leg: str
    picked_up: bool = False
    settled: bool = False
    answered: bool = False
    forwarded: bool = False
    taken_elsewhere: bool = False
    rang: bool = False
    # The far end's channels that are still being tried, and how the others ended.
    trying: set[str] = field(default_factory=set)
    statuses: set[str] = field(default_factory=set)
    # The desk's failure and its cause come in two events, in either order.
    desk_failed: bool = False
    desk_cause: str | None = None
    said: str = ""

    def say(self, text: str, over: bool) -> None:
        text, self.settled = text.replace("{}", self.number), over
        if text != self.said:
            self.said = text
            self.progress(text, over)


class AmiDialler:
    def __init__(self, settings: PbxSettings, send: Callable[..., bool]) -> None:
        self._settings, self._send = settings, send
        self._attempts: dict[str, Attempt] = {}
        self._channels = Channels()
        # The latest channel that the PBX has dialled on its own account.
        self._placed: Message = {}

    @property
    def desks(self) -> Collection[str]:
        return self._settings.desks

    def call(self, desk: str, number: str, progress: Callable[[str, bool], object]) -> None:
        id, settings = f"{OURS}{new_id()}", self._settings
        sent = self._send(
            "Originate",
            ActionID=id,
            ChannelId=id,
            Channel=settings.desks[desk],
            Context=settings.context,
            Exten=number,
            Priority="1",
            Timeout="30000",
            CallerID=settings.caller_id,
            # Otherwise Asterisk sends no events at all until the desk phone is picked up.
            Async="true",
        )
        if sent:
            self._attempts[id] = Attempt(number, progress, id)
            self._channels.add(id)
        else:
            progress("The phone system cannot be reached. Dial by hand.", True)

    def hear(self, message: Message) -> None:
        if not self._attempts:
            return
        channel, event = self._channels.hear(message), message.get("event", "").lower()
        if event == "dialbegin" and "uniqueid" not in message:
            self._placed = message
        for id, attempt in list(self._attempts.items()):
            if id == message.get("actionid"):
                self._hear_reply(id, attempt, message)
            elif message.get("forward") and message.get("destuniqueid") == attempt.leg:
                self._desk_forwarded(attempt, message["forward"])
            elif channel and channel.id == attempt.leg and event == "hangup":
                self._hear_hang_up(id, attempt, message.get("cause", ""))
            elif channel and not attempt.answered:
                self._follow(self._channels.add(attempt.leg), attempt, channel, message)
        if channel and event == "hangup" and all(a.leg != channel.id for a in self._attempts.values()):
            self._channels.remove(channel.id)

    def _desk_forwarded(self, attempt: Attempt, to: str) -> None:
        """Asterisk has just dialled the new number, on a channel that has no tie to ours."""
        attempt.say(f"Your phone forwarded the call to {to}.", False)
        if dialled_number(self._placed) == dialled_number({"dialstring": to}):
            attempt.leg = self._placed.get("destuniqueid", attempt.leg)

    def _hear_reply(self, id: str, attempt: Attempt, message: Message) -> None:
        """This covers only the operator's leg. It says Success even if the far end never answers."""
        failed = message.get("response", "").lower() in ("error", "failure")
        if "event" not in message:
            if failed:
                self._end(id, f"The phone system refused the call ({message.get('message')}). Dial by hand.")
        elif failed and message.get("reason") in _DESK_FAILED:
            self._end(id, _DESK_FAILED[message["reason"]])
        else:
            attempt.desk_failed, attempt.picked_up = failed, not failed
            # With no channel made, there will be no hang-up to wait for.
            if attempt.desk_cause is not None or (failed and not self._channels.add(attempt.leg).name):
                self._hear_hang_up(id, attempt, attempt.desk_cause or "")

    def _hear_hang_up(self, id: str, attempt: Attempt, cause: str) -> None:
        attempt.desk_cause = cause
        if attempt.desk_failed:
            # A phone on do-not-disturb gives the same cause as one that rang out.
            silent = cause == "19" and not self._channels.add(attempt.leg).rang
            text = None if silent else _DESK_CAUSES.get(cause)
            self._end(id, text or "Your phone could not be rung. Dial by hand.")
        elif attempt.settled:
            self._end(id, None)
        elif attempt.picked_up:
            text = _FAR_CAUSES.get(cause, "The call ended, and {} never rang.")
            text = "You hung up before {} answered." if attempt.rang else text
            self._end(id, text.format(attempt.number))

    def _follow(self, desk: Channel, attempt: Attempt, channel: Channel, message: Message) -> None:
        event, called = message.get("event", "").lower(), message.get("destuniqueid", "")
        if event == "pickup" and message.get("targetuniqueid") in attempt.trying:
            attempt.taken_elsewhere = True
        if answerers := self._channels.answerers(desk, message, through_itself=False):
            attempt.answered = True
            return attempt.say(_answer(attempt, answerers[0]), True)
        # A desk that is a Local channel dials the operator's phone from its other half.
        chain = [channel, *self._channels.callers(channel)]
        if desk not in chain or self._channels.other_half(desk) in chain:
            return None
        if event == "dialbegin":
            if attempt.settled:  # The dialplan is trying somewhere else.
                attempt.forwarded = True
                attempt.statuses.clear()
            attempt.picked_up = True
            attempt.trying.add(called)
        elif message.get("application", "").lower() == "voicemail" and not attempt.settled:
            attempt.say(_MACHINE, True)
        far = (self._channels.get(called) or Channel(called)) if event == "dialbegin" else channel
        if far.id in attempt.trying and event != "hangup" and (far.rang or not far.is_local):
            attempt.rang = True
            attempt.say("Ringing {}.", False)
        if event == "dialend":
            self._dial_ended(attempt, called, message)
        return None

    def _dial_ended(self, attempt: Attempt, called: str, message: Message) -> None:
        """One phone's failure is not the call's, while another is being tried."""
        status, far = message.get("dialstatus", ""), self._channels.get(called)
        attempt.picked_up = True
        attempt.trying.discard(called)
        attempt.forwarded = attempt.forwarded or bool(message.get("forward"))
        # A Local channel's answer may be voicemail. A cancelled phone may have lost to one that answered.
        if status == "CANCEL":
            return
        if not (status == "ANSWER" and far and far.is_local):
            attempt.statuses.add(status)
        elif not (attempt.statuses or attempt.trying):
            attempt.say(_MACHINE, True)
        if attempt.statuses and not attempt.trying and "ANSWER" not in attempt.statuses:
            attempt.say(
                next((text for s, text in _FAR_END.items() if s in attempt.statuses), _UNREACHABLE), True
            )

    def link_lost(self) -> None:
        for id, attempt in list(self._attempts.items()):
            self._end(
                id,
                None if attempt.settled else "Lost touch with the phone system. The call may not have gone.",
            )

    def _end(self, id: str, text: str | None) -> None:
        attempt = self._attempts.pop(id)
        self._channels.remove(attempt.leg)
        if not self._attempts:
            self._channels = Channels()
        if text:
            attempt.progress(text, True)


def _answer(attempt: Attempt, far: Channel) -> str:
    if attempt.taken_elsewhere:
        return f"{far.endpoint} picked up the call to {{}}."
    forwarded = attempt.forwarded and far.endpoint != attempt.number
    who = (far.outside_number or far.endpoint) if forwarded else "{}"
    text = f"{who} answered." if far.is_persons_phone else f"{who}, or its voicemail, answered."
    return f"{{}} was forwarded, and {text}" if forwarded else text
