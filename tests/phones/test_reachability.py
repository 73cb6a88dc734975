"""Which phones are dead, by what Asterisk says of them."""

from tests.support.pbx import block
from tests.support.recorded_calls import recorded, split_at
from tests.support.waiting import until

LISTED = block(Event="DeviceStateListComplete", ActionID="phones")


def state(endpoint, state):
    return block(Event="DeviceStateChange", ActionID="phones", Device=f"PJSIP/{endpoint}", State=state)


def contact(endpoint, status):
    return block(Event="ContactStatus", EndpointName=endpoint, URI=f"sip:{endpoint}", ContactStatus=status)


def booted(seconds_ago):
    return block(Event="FullyBooted", Uptime=seconds_ago)


def dead(desk, pbx):
    # The second round trip is behind any timer that the first one started.
    pbx.play(desk)
    pbx.play(desk)
    return sorted(t["device"] for t in desk.troubles("unreachable") if t["state"] != "returned")


def test_a_restart_marks_no_live_phone_as_dead_and_still_finds_the_dead_one(recorded_site, pbx):
    desk = recorded_site
    before, after = split_at(recorded("restart-false-unreachable"), rb"Uptime: 0")
    pbx.play(desk, before)
    with pbx.reconnecting():
        pbx.drop()
    listed, qualified = split_at(after, rb"Event: PeerStatus")
    pbx.play(desk, listed)
    desk.advance(35)
    assert dead(desk, pbx) == []
    pbx.play(desk, qualified)
    desk.advance(120)
    assert dead(desk, pbx) == ["CB-4"]
    assert (len(desk.troubles("unreachable")), len(desk.troubles("link_lost"))) == (1, 1)


def test_a_phone_that_fails_just_after_a_restart_is_found_at_once(recorded_site, pbx):
    desk = recorded_site
    pbx.play(desk, booted(0), *(state(n, "UNAVAILABLE") for n in (4101, 4102, 4104)), LISTED)
    pbx.play(desk, contact(4101, "Unreachable"), contact(4102, "Reachable"), contact(4102, "Removed"))
    assert dead(desk, pbx) == ["CB-1", "CB-2"]


def test_a_phone_that_is_seldom_qualified_gets_its_whole_period_after_a_restart(recorded_site, pbx):
    desk = recorded_site
    pbx.play(desk, booted(0), state(4101, "UNAVAILABLE"), LISTED)
    until(lambda: "Getvar" in pbx.actions)
    dead(desk, pbx)
    pbx.play(desk, block(Response="Success", ActionID="qualify:4101", Value=300))
    desk.advance(300)
    assert dead(desk, pbx) == []
    desk.advance(30)
    assert dead(desk, pbx) == ["CB-1"]


def test_a_named_endpoint_is_known_by_its_call(recorded_site, pbx):
    pbx.play(recorded_site, recorded("named-endpoint"))
    assert [alarm["device"] for alarm in recorded_site.emergencies()] == ["CB-3"]
    assert dead(recorded_site, pbx) == ["CB-3"]


def test_a_named_endpoint_that_never_called_is_known_by_its_caller_id(recorded_site, pbx):
    pbx.play(recorded_site, state("quad-tower", "UNAVAILABLE"), state("office", "UNAVAILABLE"), LISTED)
    assert dead(recorded_site, pbx) == []
    pbx.play(recorded_site, block(Response="Success", ActionID="callerid:quad-tower", Value='"Quad" <4103>'))
    assert dead(recorded_site, pbx) == ["CB-3"]


def test_a_phone_that_is_ringing_when_the_link_returns_is_back(recorded_site, pbx):
    before, after = split_at(recorded("back-while-ringing"), rb"Event: FullyBooted")
    pbx.play(recorded_site, before)
    assert dead(recorded_site, pbx) == ["CB-1"]
    with pbx.reconnecting():
        pbx.drop()
    pbx.play(recorded_site, after)
    assert dead(recorded_site, pbx) == []
    assert recorded_site.emergencies() == []
