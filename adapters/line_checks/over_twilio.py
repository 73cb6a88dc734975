"""One check through Twilio. It hears no audio, so it proves an answer alone."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from adapters.line_checks.records import Finding
from adapters.line_checks.safety import Line
from alarmd.escalation.contacts import whole_number
from alarmd.escalation.settings import TwilioSettings
from alarmd.escalation.twilio_link import TwilioLink
from alarmd.helpers.clock import Clock
from alarmd.outbox import NotDelivered
from alarmd.site.network import NetworkSettings

RING_SECONDS = 20
_LONGEST_SECONDS = 60
_ASK_SECONDS = 0.7
# Twilio ends the call itself, even if alarmd has stopped.
_TWIML = '<Response><Pause length="1"/><Hangup/></Response>'
_FINDINGS = {
    "completed": Finding("answered", "It answered. Through Twilio, its audio is not tried."),
    "busy": Finding("busy", "It is busy."),
    "no-answer": Finding("no_answer", "It rang, and did not answer."),
    "failed": Finding("no_answer", "Twilio could not ring it."),
    "canceled": Finding("not_checked", "The call was cancelled at Twilio."),
}


class TwilioChecks:
    def __init__(self, settings: TwilioSettings, region: str, clock: Clock, network: NetworkSettings) -> None:
        self._settings, self._region, self._clock, self._network = settings, region, clock, network

    def number_of(self, line: Line) -> str | None:
        """Never through a switchboard, which takes DTMF and answers for the phone."""
        prefix, listed = self._settings.extension_prefix, line.phones[0].extension.split("|")
        written = [*listed, *([prefix + line.number] if prefix else [])]
        return next(filter(None, (whole_number(number, self._region) for number in written)), None)

    async def ring(self, line: Line, stop: asyncio.Event) -> Finding:
        try:
            return await asyncio.to_thread(self._place, self.number_of(line), stop.is_set)
        except NotDelivered as error:
            return Finding("not_checked", str(error))

    def _place(self, number: str | None, stopped: Callable[[], bool]) -> Finding:
        with TwilioLink(self._settings, self._clock, self._network).use() as twilio:
            if stopped():
                return Finding("stopped", "")
            sid = twilio.calls.create(
                to=number, from_=self._settings.number, twiml=_TWIML, timeout=RING_SECONDS, time_limit=10
            ).sid
            began = asked = time.monotonic()
            while not stopped() and time.monotonic() - began < _LONGEST_SECONDS:
                if time.monotonic() - asked >= _ASK_SECONDS:
                    asked = time.monotonic()
                    if found := _FINDINGS.get(twilio.calls(sid).fetch().status):
                        return found
                time.sleep(0.02)
            with suppress(Exception):  # It may be over already, and its own limits end it in any case.
                twilio.calls(sid).update(status="completed")
        return Finding("stopped" if stopped() else "not_checked", "Twilio did not say how the call went.")
