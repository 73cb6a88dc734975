"""Callbacks recorded from a live Asterisk 22 with PJSIP phones."""

import re

import pytest

from tests.support.recorded_calls import callback_lines, recorded

CALLBACKS = {
    "cb-forwarded": ("4301", ["Ringing 4301.", "4301 was forwarded, and 5003 answered."]),
    "cb-two-contacts": ("4303", ["Ringing 4303.", "4303 answered."]),
    "cb-dead-phone": ("4104", ["4104 cannot be reached."]),
    "cb-desk-busy": ("4101", ["Your phone is busy."]),
    "cb-voicemail": ("4304", ["Ringing 4304.", "No answer at 4304."]),
    "cb-desk-dnd": ("4301", ["Your phone could not be rung. Dial by hand."]),
    "cb-desk-forwarded": (
        "4301",
        ["Your phone forwarded the call to 5003.", "Ringing 4301.", "4301 answered."],
    ),
    "cb-picked-up": ("4301", ["Ringing 4301.", "5003 picked up the call to 4301."]),
    "cb-forwarded-to-voicemail": (
        "4301",
        ["Ringing 4301.", "The call to 4301 went to voicemail or a recording."],
    ),
}


@pytest.mark.parametrize("name", CALLBACKS)
def test_a_callbacks_lines_say_what_happened(recorded_site, pbx, name):
    desk, (number, lines) = recorded_site, CALLBACKS[name]
    desk.import_devices(f"id,kind,extension\nP-9,panic,{number}\n")
    alarm = desk.act(desk.press("P-9"), "dial")
    id = pbx.originates.get(timeout=20)["ActionID"]
    pbx.play(desk, re.sub(rb"alarmd-[0-9a-f]+", id.encode(), recorded(name)))
    assert callback_lines(desk, alarm) == lines
    assert len(desk.emergencies()) == 1
    assert desk.attempt(alarm, "dial").status_code == 200
