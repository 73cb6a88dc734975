"""Twilio's status callbacks, signed by the twilio library."""

import pytest
from starlette.datastructures import FormData
from twilio.request_validator import RequestValidator

from alarmd.escalation.twilio_requests import is_signed
from tests.support.pbx import PHONES
from tests.support.peers import case

PUBLIC = "https://alarms.example/twilio/calls"


@pytest.fixture
def site(make):
    settings = '[twilio]\nauth_token = "t"\npublic_url = "https://alarms.example"\n'
    desk = make(settings + '[phones]\nemergency_numbers = ["202 555 0100"]', devices=PHONES)

    def post(signed_for=PUBLIC, **form):
        form = {"CallSid": "CA1", "From": "+12025550101", "To": "+12025550100", "ToCity": ""} | form
        signature = RequestValidator("t").compute_signature(signed_for, form)
        with desk.client() as twilio:
            return twilio.post(
                "/twilio/calls", data=form, headers={"x-twilio-signature": signature}
            ).status_code

    desk.post = post
    return desk


@pytest.mark.parametrize(
    "id", ["twilio-tls-proxy", "twilio-port-left-out", "twilio-port-kept", "twilio-query-reordered"]
)
def test_signatures_from_the_field(id):
    given, _ = case("phones.json", id)
    arguments = given["auth_token"], given["configured_public_url"]
    assert is_signed(*arguments, FormData(given["form"]), given["x_twilio_signature"])
    assert not is_signed(*arguments, FormData(given["form"] | {"From": "1"}), given["x_twilio_signature"])


def test_a_bad_signature_is_refused_and_counted(site):
    assert site.post(f"{site.url}/twilio/calls", CallStatus="ringing") == 403
    with site.client() as stranger:
        assert stranger.post("/twilio/calls", content=b"\xff%").status_code == 403
    assert site.post() == 422
    site.advance(0)
    assert [(a["condition"], a["count"]) for a in site.alarms()] == [("bad_input", 3)]


@pytest.mark.parametrize("id", ["twilio-anonymous-word", "twilio-anonymous-digits"])
def test_a_hidden_caller_is_an_alarm_with_no_callback(site, id):
    assert site.post(**case("phones.json", id)[0]["form"]) == 204
    alarm = site.act(site.alarms()[0], "spoke", spoke=False)
    assert (alarm["device"], alarm["location"]) == (None, "Unidentified caller, number hidden")
    assert (alarm["callback"]["status"], alarm["callback"]["dial"]) == ("none", None)


def test_statuses_out_of_order_are_one_ringing_call(site):
    for callback in case("phones.json", "twilio-call-status-out-of-order")[0]["callbacks"]:
        site.post(ParentCallSid="CA0", **callback)
    assert [(a["device"], a["count"], a["call"]["state"]) for a in site.alarms()] == [("CB-2", 1, "ringing")]


@pytest.mark.parametrize(
    ("callbacks", "state"),
    [
        ("a:ringing b:ringing b:canceled a:in-progress a:completed :completed", "answered"),
        ("a:completed a:ringing a:initiated", "answered"),
        ("a:ringing b:ringing a:busy", "ringing"),
        ("a:ringing b:ringing a:busy b:no-answer a:ringing", "abandoned"),
        ("a:ringing :completed", "abandoned"),
        (":ringing :in-progress :completed", "unknown"),
        (":completed", "unknown"),
        (":no-answer", "abandoned"),
    ],
)
def test_the_legs_of_a_call_decide_how_it_ended(site, callbacks, state):
    for leg, status in (callback.split(":") for callback in callbacks.split()):
        fields = {"CallSid": leg, "ParentCallSid": "CA1", "To": "+12025550150"} if leg else {}
        site.post(CallStatus=status, **fields)
    assert [(a["count"], a["call"]["state"], a["priority"]) for a in site.alarms()] == [
        (1, state, state != "abandoned")
    ]


def test_ordinary_and_outgoing_calls_are_not_stored_and_a_late_status_reopens_nothing(site):
    assert site.post(CallStatus="ringing", From="+12025550177", To="+12025550188") == 204
    assert site.post(CallStatus="ringing", Direction="outbound-api") == 204
    assert site.signals() == []
    site.post(CallStatus="ringing")
    site.finish(site.alarms()[0])
    site.post(CallStatus="completed")
    assert site.alarms() == []


@pytest.mark.parametrize("caller_first", [True, False])
def test_legs_that_carry_the_centers_own_caller_id_belong_to_the_callers_call(site, caller_first):
    leg = {"CallSid": "a", "ParentCallSid": "CA1", "From": "+12025550100", "To": "+12025550150"}
    for fields in ({}, leg) if caller_first else (leg, {}):
        site.post(CallStatus="ringing", **fields)
    site.post(CallStatus="in-progress", **leg)
    assert [(a["device"], a["call"]["state"]) for a in site.alarms()] == [("CB-2", "answered")]
