"""The welfare callback through Twilio: ring the operator's phone, then bridge it to the alarm's."""

import re
import threading
import time
from collections.abc import Callable, Collection
from xml.etree.ElementTree import Element, SubElement, tostring

from alarmd.escalation.contacts import whole_number
from alarmd.escalation.settings import TwilioSettings
from alarmd.escalation.twilio_link import TwilioLink
from alarmd.helpers.clock import Clock
from alarmd.outbox import NotDelivered
from alarmd.site.network import DIRECT, NetworkSettings

Progress = Callable[[str, bool], object]

# Short, so that the operator's voicemail does not answer and get put through.
_RING_DESK_SECONDS = 15
_LONGEST_SECONDS = 80
_DESK_FAILED = {"busy": "Your phone is busy.", "no-answer": "Your phone rang, and was not picked up."}
_FAR_END = {
    "in-progress": "{} answered.",
    "completed": "{} answered.",
    "no-answer": "No answer at {}.",
    "busy": "{} is busy.",
    "canceled": "You hung up before {} answered.",
    "failed": "{} cannot be reached.",
}


class TwilioDialler:
    def __init__(
        self, settings: TwilioSettings, region: str, clock: Clock, network: NetworkSettings = DIRECT
    ) -> None:
        self._settings, self._region, self._clock, self._network = settings, region, clock, network

    @property
    def desks(self) -> Collection[str]:
        return self._settings.desks

    def call(self, desk: str, number: str, progress: Progress) -> None:
        if bridge := self._bridge(number):
            threading.Thread(target=self._place, args=[desk, number, bridge, progress], daemon=True).start()
        else:
            progress(f"Twilio has no way to reach extension {number}. Dial by hand.", True)

    def _bridge(self, number: str) -> str | None:
        settings, root = self._settings, Element("Response")
        prefixed = settings.extension_prefix and whole_number(
            settings.extension_prefix + number, self._region
        )
        direct = whole_number(number, self._region) or prefixed
        if not (direct or (settings.switchboard and re.fullmatch(r"[0-9*#]{1,28}", number))):
            return None
        SubElement(root, "Say").text = "Welfare callback. Connecting."
        leg = SubElement(
            SubElement(root, "Dial", timeout="40"),
            "Number",
            {} if direct else {"sendDigits": f"wwww{number}"},
        )
        leg.text = direct or settings.switchboard
        return tostring(root, "unicode")

    def _place(self, desk: str, number: str, bridge: str, progress: Progress) -> None:
        settings, link = self._settings, TwilioLink(self._settings, self._clock, self._network)
        # Through a switchboard, it is the switchboard that answers.
        far_end = "The switchboard" if "sendDigits" in bridge else number
        try:
            with link.use() as twilio:
                ours = twilio.calls.create(
                    to=settings.desks[desk], from_=settings.number, twiml=bridge, timeout=_RING_DESK_SECONDS
                )
                deadline, ringing = time.monotonic() + _LONGEST_SECONDS, False
                while time.monotonic() < deadline:
                    status = twilio.calls(ours.sid).fetch().status
                    legs = twilio.calls.list(parent_call_sid=ours.sid, limit=1)
                    if legs and legs[0].status in _FAR_END:
                        return _end(progress, _FAR_END[legs[0].status].format(far_end))
                    if status in ("completed", "failed", "canceled", *_DESK_FAILED):
                        return _end(
                            progress, _DESK_FAILED.get(status, f"The call ended before {number} answered.")
                        )
                    if legs and not ringing:
                        ringing = True
                        progress(f"Ringing {number}.", False)
                    time.sleep(0.7)
        except NotDelivered as error:
            return _end(progress, f"{error} If your phone is not ringing, dial by hand.")
        return _end(progress, "Twilio did not say how the call went.")


def _end(progress: Progress, text: str) -> None:
    progress(text, True)
