"""Calls recorded from a live Asterisk 22 with PJSIP phones."""

import re

import pytest

from tests.support.pbx import answer, invite, ring
from tests.support.recorded_calls import outcomes, recorded, split_at
from tests.support.waiting import until

CALLS = {
    "group-local-voicemail": ("CB-1", "abandoned", ""),
    "local-into-queue-abandoned": ("CB-1", "abandoned", ""),
    "panel-pickup": ("CB-1", "answered", "5003"),
    "conference": ("CB-1", "answered", "5001"),
    "forwarded-to-emergency": ("6001", "abandoned", ""),
    "directed-pickup": ("CB-1", "answered", "5003"),
    "unparked": ("CB-1", "answered", "5003"),
    "conference-desk-second": ("CB-1", "answered", "5001"),
    "conference-desk-invited": ("CB-1", "answered", "5002"),
    "desk-forwards-to-mobile": ("CB-1", "unknown", ""),
    "unknown-number": ("CB-1", "abandoned", ""),
    "listed-passed-on": ("CB-1", "abandoned", ""),
    "goto-through-number": ("6001", "abandoned", ""),
    "blind-transfer": ("6001", "abandoned", ""),
    "attended-into-conference": ("6001", "answered", "5001"),
    "attended-into-conference-told-late": ("6001", "answered", "5001"),
    "attended-into-queue-abandoned": ("6001", "abandoned", ""),
    "keyed-attended-early": ("6001", "answered", "5001"),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_call_is_one_alarm_and_is_answered_only_by_a_persons_phone(recorded_site, pbx, name):
    pbx.play(recorded_site, recorded(name))
    assert outcomes(recorded_site) == [CALLS[name]]
    (alarm,) = recorded_site.emergencies()
    assert (alarm["count"], alarm["call"]["ended"]) == (1, True)
    assert (alarm["priority"] == 0) == (CALLS[name][1] == "abandoned")


def test_an_ordinary_call_whose_handler_runs_at_an_emergency_number_is_no_alarm(recorded_site, pbx):
    pbx.play(recorded_site, recorded("predial-handler"))
    assert outcomes(recorded_site) == []


def test_whoever_transfers_a_call_is_not_its_answer_while_leaving(recorded_site, pbx):
    before, after = split_at(recorded("blind-transfer"), rb"Event: BridgeLeave")
    assert b"Event: BlindTransfer" in before
    pbx.play(recorded_site, before, ring("other", "6003", "7000"), answer("other"), after)
    assert outcomes(recorded_site) == [("6001", "abandoned", "")]


def test_a_cleared_call_that_is_then_passed_to_the_center_is_an_alarm_again(recorded_site, pbx):
    before, after = split_at(recorded("listed-passed-on"), rb"Event: BlindTransfer")
    pbx.play(recorded_site, before)
    recorded_site.finish(recorded_site.emergencies()[0])
    pbx.play(recorded_site, after)
    assert outcomes(recorded_site) == [("CB-1", "abandoned", "")]


def test_a_transferred_call_is_still_one_call_after_a_restart(recorded_site, pbx):
    before, after = split_at(recorded("alarmd-restarts-after-transfer"), rb"Event: FullyBooted")
    pbx.channels = b"".join(re.findall(rb"(?s)Event: CoreShowChannel\r\n.*?\r\n\r\n", after))
    pbx.play(recorded_site, before)
    with pbx.reconnecting():
        recorded_site.restart()
    pbx.play(recorded_site, after)
    assert outcomes(recorded_site) == [("6001", "answered", "5001")]
    assert recorded_site.emergencies()[0]["count"] == 1


def test_an_offer_that_outruns_the_news_of_its_rewritten_number_is_that_call(recorded_site, pbx, proxy):
    before, after = split_at(recorded("both-rewritten-office"), rb"Event: NewCallerid")
    pbx.play(recorded_site, before)
    pbx.on_its_way = after
    proxy.offer(recorded_site, invite("2025550100", "5099"))
    until(lambda: "call_seen" in recorded_site.timeline(recorded_site.emergencies()[0]))
    assert outcomes(recorded_site) == [("6001", "answered", "5001")]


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
