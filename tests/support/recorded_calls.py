"""The site that the recordings in cases/ami-live were made at, and ways to play them and read the result."""

import re

from tests.support.peers import recording

DEVICES = """\
id,kind,name,building,extension
CB-1,codeblue,Blue light 1,Lot 1,4101
CB-2,codeblue,Blue light 2,Lot 2,4102
CB-3,codeblue,Quad tower,Quad,4103
CB-4,codeblue,Blue light 4,Lot 4,4104
EL-1,elevator,Car 1,Tower,4201
EL-2,elevator,Car 2,Tower,4201
P-1,panic,Office 1,Library,4301
P-3,panic,Office 3,Library,4303
P-4,panic,Office 4,Library,4304
"""
_EMERGENCY = [5000, 5010, 5011, 5012, 5020, 5021, 5022, 5030, *range(5040, 5045), 5050, 5070, 5080]
NUMBERS = f"[phones]\nemergency_numbers = {_EMERGENCY}\nordinary_numbers = [7000]\n"


def recorded(name):
    return recording(f"ami-live/{name}.ami")


def split_at(stream, pattern):
    """Before the first message that matches, and from it on."""
    start = stream.rfind(b"\r\n\r\n", 0, re.search(pattern, stream).start()) + 4
    return stream[:start], stream[start:]


def outcomes(desk):
    """Each alarm's caller, what became of its call, and who answered."""
    return sorted(
        (a["device"] or a["callback"]["extension"] or "hidden", a["call"]["state"], a["call"]["answered_by"])
        for a in desk.emergencies()
    )


def callback_lines(desk, alarm):
    entries = desk.alarm(alarm)["timeline"]
    return [e["text"].removeprefix("Callback: ") for e in entries if e["kind"] == "dial_progress"]
