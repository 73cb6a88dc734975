"""The welfare callback through Asterisk: ring the operator's desk phone, then the alarm's extension."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from adapters.phones.settings import PbxSettings
from adapters.transports.ami.messages import Message
from alarmd.signals import new_id

# Begins the id of every leg of a call that alarmd places, so that none of them raises an alarm.
OURS = "alarmd-"

_DESK_FAILED = {"3": "Your phone rang, and was not picked up.", "5": "Your phone is busy."}
_FAR_END = {
    "ANSWER": "{} answered.",
    "NOANSWER": "No answer at {}.",
    "BUSY": "{} is busy.",
    "CANCEL": "You hung up before {} answered.",
}


@dataclass
class Attempt:
    number: str
    progress: Callable[[str, bool], object]
    picked_up: bool = False
    settled: bool = False


class AmiDialler:
    def __init__(self, settings: PbxSettings, send: Callable[..., bool]) -> None:
        self._settings, self._send = settings, send
        self._attempts: dict[str, Attempt] = {}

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
            self._attempts[id] = Attempt(number, progress)
        else:
            progress("The phone system cannot be reached. Dial by hand.", True)

    def hear(self, message: Message) -> None:
        id = message.get("actionid") or message.get("uniqueid", "")
        attempt, event = self._attempts.get(id), message.get("event", "").lower()
        if not attempt:
            return
        failed = message.get("response", "").lower() in ("error", "failure")
        if failed and not event:
            self._end(id, f"The phone system refused the call ({message.get('message')}). Dial by hand.")
        elif failed:
            self._end(
                id, _DESK_FAILED.get(message.get("reason", ""), "Your phone could not be rung. Dial by hand.")
            )
        # This covers only the operator's leg. It says Success even if the far end never answers.
        elif event == "originateresponse":
            attempt.picked_up = True
            if not attempt.settled:
                attempt.progress(f"Ringing {attempt.number}.", False)
        elif event == "dialend":
            attempt.picked_up = attempt.settled = True
            text = _FAR_END.get(message.get("dialstatus", ""), "{} cannot be reached.")
            attempt.progress(text.format(attempt.number), True)
        elif event == "hangup" and attempt.picked_up:
            self._end(id, None if attempt.settled else f"The call ended before {attempt.number} answered.")

    def link_lost(self) -> None:
        for id, attempt in list(self._attempts.items()):
            self._end(
                id,
                None if attempt.settled else "Lost touch with the phone system. The call may not have gone.",
            )

    def _end(self, id: str, text: str | None) -> None:
        attempt = self._attempts.pop(id)
        if text:
            attempt.progress(text, True)
