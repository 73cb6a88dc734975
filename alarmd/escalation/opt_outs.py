"""The one-word replies by which Twilio stops, and starts again, all texts to a person."""

import re

from alarmd.escalation.contacts import Contact
from alarmd.signals import Key, Signal

_STOP = {"STOP", "STOPALL", "UNSUBSCRIBE", "CANCEL", "END", "QUIT", "REVOKE", "OPTOUT"}
_START = {"START", "UNSTOP", "YES"}


def opt_word(text: str) -> str | None:
    word = re.sub(r"^\W+|\W+$", "", text).upper()
    return word if word in _STOP | _START else None


def opt_out_signal(contact: Contact, sid: str, text: str, our_number: str) -> Signal | None:
    """Raises the trouble, or ends it. A supervisor who answers "Cancel" means something else entirely."""
    if not (word := opt_word(text)):
        return None
    stops = word in _STOP
    detail = f"Their reply {word} tells Twilio to stop texting them. Have them text START to {our_number}."
    return Signal(
        condition="opted_out",
        feed="alarmd",
        address=f"contact:{contact.id}",
        place=contact.name,
        detail=detail * stops,
        active=stops,
        routine=not stops,
        # The same reply is read again after a restart.
        keys=(Key.of("opt-out", contact.id, sid, seconds=None),),
    )
