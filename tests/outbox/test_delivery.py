"""Guarantee 8: outgoing messages are sent at least once, in order, under one key."""

from datetime import UTC, datetime

import pytest
from standardwebhooks import Webhook

from tests.support.cad import SECRET, Cad
from tests.support.desk import Clock
from tests.support.waiting import until


@pytest.fixture
def cads():
    with Cad() as first, Cad() as second:
        yield first, second


def test_each_change_to_the_cad_event_is_sent_signed_and_troubles_are_not(cads, make_on_both):
    cad = cads[0]
    desk = make_on_both(cad.settings, clock=Clock(datetime.now(UTC)))
    desk.press(condition="low_battery")
    alarm = desk.act(desk.press(), "acknowledge")
    desk.finish(desk.act(alarm, "dispatch", units=["236"]))
    until(lambda: "cad_event.cleared" in cad.types())
    assert cad.types() == ["cad_event.created", "cad_event.updated", "cad_event.cleared"]
    _, headers, body = cad.posts[-1]
    assert Webhook(SECRET).verify(body, headers)["data"] == desk.cad(alarm)


def test_a_failing_cad_is_a_trouble_and_gets_everything_in_order_after_a_restart(cads, make_on_both):
    cad = cads[0]
    cad.status = 503
    desk = make_on_both(cad.settings)
    desk.finish(desk.press())
    until(lambda: cad.posts)
    until(lambda: desk.advance(10) or "503" in str(desk.troubles("undelivered")))
    assert set(cad.types(503)) == {"cad_event.created"}
    desk.restart()
    cad.status = 200
    until(lambda: desk.advance(10) or desk.troubles("undelivered")[0]["state"] == "returned")
    assert cad.types() == ["cad_event.created", "cad_event.cleared"]
    assert len({headers["webhook-id"] for _, headers, _ in cad.posts}) == 2


def test_a_hung_destination_delays_no_other(cads, make):
    hung, working = cads
    hung.awake.clear()
    desk = make(hung.settings + working.settings)
    desk.press()
    assert until(working.types) == ["cad_event.created"]
    assert hung.posts == []
    hung.awake.set()
