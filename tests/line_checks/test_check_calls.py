"""Lift phones that ring a number which is set aside for it."""

import pytest
from twilio.request_validator import RequestValidator

from tests.line_checks.conftest import heard
from tests.support.pbx import PHONES, hang_up, invite, ring
from tests.support.waiting import until

NUMBERS = (
    '[phones]\ncheck_numbers = [5090]\n[twilio]\nauth_token = "t"\npublic_url = "https://alarms.example"\n'
)


@pytest.mark.parametrize("route", ["ami", "sip", "twilio"])
def test_a_check_call_is_a_check_in_and_any_other_call_is_still_an_alarm(site, exchange, proxy, route):
    desk = site(NUMBERS + proxy.settings, PHONES)

    def call(caller, dialled):
        id = caller + dialled
        if route == "ami":
            exchange.play(desk, ring(id, caller, dialled), hang_up(id))
        elif route == "sip":
            proxy.offer(desk, invite(caller, dialled))
        else:
            form = {"CallSid": id, "From": caller, "To": dialled, "CallStatus": "ringing"}
            signature = RequestValidator("t").compute_signature("https://alarms.example/twilio/calls", form)
            desk.http.post("/twilio/calls", data=form, headers={"x-twilio-signature": signature})

    call("4901", "5090"), call("4907", "5090")
    call("4101", "5091")
    assert [alarm["device"] for alarm in until(desk.emergencies)] == ["CB-1"]
    desk.center.bus.flush().result(20)
    assert (bool(heard(desk, "EL-7")), heard(desk, "EL-1")) == (True, None)
