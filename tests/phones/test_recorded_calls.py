"""Calls recorded from a live Asterisk 22 with PJSIP phones."""

import re

import pytest

from tests.support.pbx import invite
from tests.support.recorded_calls import outcomes, recorded, split_at

CALLS = {
    "group-local-voicemail": ("CB-1", "abandoned", ""),
    "local-into-queue-abandoned": ("CB-1", "abandoned", ""),
    "panel-pickup": ("CB-1", "answered", "5003"),
    "conference": ("CB-1", "answered", "5001"),
    "forwarded-to-emergency": ("6001", "abandoned", ""),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_is_one_alarm_and_is_answered_only_by_a_persons_phone(recorded_site, pbx, name):
    pbx.play(recorded_site, recorded(name))
    assert outcomes(recorded_site) == [CALLS[name]]
    (alarm,) = recorded_site.emergencies()
    assert (alarm["count"], alarm["call"]["ended"]) == (1, True)
    assert (alarm["priority"] == 0) == (CALLS[name][1] == "abandoned")


def test_a_call_joined_to_an_older_one_stays_up_until_its_caller_hangs_up(recorded_site, pbx):
    talking, rest = split_at(recorded("linkedid-changes"), rb"Event: Hangup\r\n.*\r\nChannel: PJSIP/4101")
    listed = re.findall(rb"(?s)Event: CoreShowChannel\r\n.*?\r\n\r\n", talking)
    pbx.channels = next(each for each in reversed(listed) if b"\nChannel: PJSIP/4101" in each)
    pbx.play(recorded_site, talking)
    with pbx.reconnecting():
        pbx.drop()
    pbx.play(recorded_site)
    assert [a["call"]["ended"] for a in recorded_site.emergencies()] == [False]
    pbx.play(recorded_site, rest)
    assert [(a["call"]["state"], a["call"]["ended"]) for a in recorded_site.emergencies()] == [
        ("answered", True)
    ]


@pytest.mark.parametrize("offer_first", [False, True])
def test_a_withheld_offer_of_a_followed_call_is_that_call(recorded_site, pbx, proxy, offer_first):
    stream = recorded("both-withheld-listed")
    before, after = (b"", stream) if offer_first else split_at(stream, rb"Event: DialEnd")
    pbx.play(recorded_site, before)
    proxy.offer(recorded_site, invite("anonymous", "5099"))
    pbx.play(recorded_site, after)
    assert outcomes(recorded_site) == [("CB-1", "answered", "5001")]


def test_a_withheld_offer_that_no_followed_call_explains_is_an_alarm(recorded_site, pbx, proxy):
    pbx.play(recorded_site, recorded("both-withheld-listed"))
    recorded_site.advance(5)
    proxy.offer(recorded_site, invite("anonymous", "5099"))
    pbx.play(recorded_site)
    assert [caller for caller, *_ in outcomes(recorded_site)] == ["CB-1", "hidden"]


@pytest.mark.parametrize("caller", ["4201", "4101"])
def test_a_group_that_loops_offers_one_call_many_times(recorded_site, pbx, proxy, caller):
    stream = recorded("both-loop-group-shared").replace(b"4201", caller.encode())
    *passes, rest = re.split(rb"(?=Event: Hangup\r\n.*\r\nChannel: PJSIP/5099)", stream)
    assert len(passes) == 3
    for each in passes:
        pbx.play(recorded_site, each)
        proxy.offer(recorded_site, invite(caller, "5099"))
        recorded_site.advance(3)
    pbx.play(recorded_site, rest)
    (alarm,) = recorded_site.emergencies()
    assert (alarm["count"], alarm["priority"], alarm["call"]["state"]) == (1, 1, "answered")


def test_a_call_is_abandoned_when_every_desk_is_down(recorded_site, pbx, proxy):
    before, after = split_at(recorded("both-failover"), rb"Event: DialEnd")
    pbx.play(recorded_site, before)
    proxy.offer(recorded_site, invite("4101", "5099"))
    pbx.play(recorded_site, after)
    assert outcomes(recorded_site) == [("CB-1", "abandoned", "")]
    assert recorded_site.emergencies()[0]["count"] == 2


def test_the_member_can_decline_with_the_status_that_leaves_dialstatus_alone(proxy, make):
    desk = make(proxy.settings + "decline = 404\n")
    assert proxy.offer(desk, invite()).startswith(b"SIP/2.0 404 Not Found\r\n")
