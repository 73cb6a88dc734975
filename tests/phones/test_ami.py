"""The link to Asterisk, against recordings of Asterisk 22 and inputs from public bug reports."""

import re
from functools import partial
from queue import Empty

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.transports.ami.messages import Splitter, action, parse
from tests.support.pbx import PHONES, answer, block, event, hang_up, ring
from tests.support.peers import case, recording
from tests.support.waiting import until

DESK = 'desks = { "Position 1" = "PJSIP/5001" }\n'


def as_a_real_phone_would(name):
    """The lab's phone is a pair of Local channels. The ;2 half stands for the inbound leg; ;1 is dropped."""
    kept = []
    for message in recording(f"ami/{name}.ami").split(b"\r\n\r\n"):
        lab_half = re.search(rb"(?m)^(Dest)?Uniqueid: %b\r?$" % name.encode(), message)
        kept += [] if lab_half else [message.replace(f"{name}-b".encode(), name.encode())]
    return b"\r\n\r\n".join(kept)


@pytest.mark.parametrize(
    ("name", "state", "by"),
    [
        ("ringgroup-answered", "answered", "ans"),
        ("ringgroup-abandoned", "abandoned", ""),
        ("queue-answered", "answered", "ans"),
        ("queue-abandoned", "abandoned", ""),
        ("dial-option-c-abandoned", "abandoned", ""),
    ],
)
def test_recorded_calls(phones, pbx, name, state, by):
    desk = phones()
    pbx.play(desk, as_a_real_phone_would(name))
    (alarm,) = desk.emergencies()
    assert (alarm["device"], alarm["count"], alarm["state"]) == ("CB-1", 1, "unacknowledged")
    assert alarm["call"] | {"state": state, "answered_by": by, "ended": True} == alarm["call"]


@pytest.mark.parametrize(
    ("name", "progress"),
    [
        ("callback-answered", ["Ringing 4302.", "4302 answered."]),
        ("callback-no-answer", ["Ringing 4302.", "No answer at 4302."]),
        ("callback-operator-busy", ["Your phone is busy."]),
        ("callback-operator-timeout", ["Your phone rang, and was not picked up."]),
    ],
)
def test_recorded_callbacks_are_logged_raise_no_alarm_and_are_no_welfare_check(phones, pbx, name, progress):
    desk = phones(DESK, devices=PHONES + "CB-8,codeblue,,,,,,4301\nCB-9,codeblue,,,,,,4302\n")
    alarm = desk.act(desk.press(), "dial")
    sent = pbx.originates.get(timeout=20)
    assert (sent["Channel"], sent["Exten"], sent["Async"]) == ("PJSIP/5001", "4302", "true")
    pbx.play(desk, recording(f"ami/{name}.ami").replace(name.encode(), sent["ActionID"].encode()))
    logged = [entry["text"] for entry in desk.alarm(alarm)["timeline"] if entry["kind"] == "dial_progress"]
    assert logged == [f"Callback: {text}" for text in progress]
    assert [(a["id"], a["callback"]["status"]) for a in desk.emergencies()] == [(alarm["id"], "due")]
    assert pbx.actions.count("Originate") == 1


@pytest.mark.parametrize("name", ["callback-answered", "callback-no-answer"])
def test_a_callback_that_someone_else_placed_raises_no_alarm_either(phones, pbx, name):
    desk = phones(devices=PHONES + "CB-8,codeblue,,,,,,4301\nCB-9,codeblue,,,,,,4302\n")
    pbx.play(desk, recording(f"ami/{name}.ami"))
    assert desk.emergencies() == []


@pytest.mark.parametrize(
    "id", ["ami-late-caller-id", "ami-ring-all-duplicates", "ami-utf8-split-across-reads"]
)
def test_streams_from_the_field(phones, pbx, id):
    desk, (given, expected) = phones(), case("phones.json", id)
    chunks = (
        map(bytes.fromhex, given["tcp_chunks_hex"])
        if "tcp_chunks_hex" in given
        else [given["stream"].encode()]
    )
    pbx.play(desk, *chunks)
    (alarm,) = desk.emergencies()
    assert (alarm["device"], alarm["count"], alarm["call"]["caller_name"]) == (
        "CB-1",
        1,
        expected.get("caller_name", ""),
    )
    assert pbx.logins == 1


def test_a_silent_link_is_a_loud_trouble_and_heals(phones, pbx):
    desk, (given, _) = phones("ping_seconds = 0.5\n"), case("phones.json", "ami-deaf-after-restart")
    with pbx.reconnecting():
        pbx.mute = True
    pbx.play(desk, given["then_stream"].encode())
    assert [(t["state"], t["loud"]) for t in desk.troubles("link_lost")] == [("returned", True)]
    assert len(desk.emergencies()) == 1


def test_nothing_is_sent_before_the_login_is_answered(phones, pbx):
    desk = phones("ping_seconds = 0.05\n" + DESK)
    reply, pbx.login_reply = pbx.login_reply, b""
    pbx.drop()
    until(lambda: pbx.actions.count("Login") >= 2)
    alarm = desk.act(desk.press(), "dial")
    until(lambda: "cannot be reached" in desk.alarm(alarm)["callback"]["progress"])
    desk.finish(alarm)
    with pytest.raises(Empty):
        pbx.originates.get(timeout=0.3)
    assert pbx.actions[-1] == "Login"
    with pbx.reconnecting():
        pbx.send(reply)
    assert "Originate" not in pbx.actions


def test_a_refused_login_says_why(pbx, make):
    pbx.login_reply = block(Response="Error", Message="Authentication failed")
    assert "Authentication failed" in until(make(pbx.settings).troubles)[0]["detail"]


def test_calls_are_heard_while_a_callback_rings_and_one_that_fails_is_not_retried(phones, pbx):
    desk = phones(DESK)
    alarm = desk.act(desk.press(), "dial")
    id = pbx.originates.get(timeout=20)["ActionID"]
    assert desk.attempt(alarm, "dial").status_code == 409
    pbx.play(desk, case("phones.json", "ami-sync-originate-stalls-events")[0]["then_stream"].encode())
    assert len(desk.emergencies()) == 2
    pbx.play(
        desk, case("phones.json", "ami-originate-queued-then-failed")[0]["stream"].replace("cb1", id).encode()
    )
    callback = desk.alarm(alarm)["callback"]
    assert (callback["progress"], callback["status"]) == (
        "Your phone could not be rung. Dial by hand.",
        "due",
    )
    desk.act(alarm, "dial")
    with pbx.reconnecting():
        until(lambda: pbx.actions.count("Originate") == 2)
        pbx.drop()
    with pbx.reconnecting():
        desk.restart()
    assert "Lost touch" in desk.alarm(alarm)["callback"]["progress"]
    assert pbx.actions.count("Originate") == 2


def test_a_callback_obeys_the_hold_and_takes_only_dial_characters(phones, pbx):
    desk = phones('desks = { A = "PJSIP/5001", B = "PJSIP/5002" }\n')
    desk.import_devices('id,kind,extension,callback\nN,panic,4303,never\nX,panic,"1\nAction: Hangup",\n')
    held = desk.act(desk.press(condition="holdup"), "dispatch", units=["1"])
    for alarm in (held, desk.press("N"), desk.press("X")):
        assert (desk.attempt(alarm, "dial", desk="A").status_code, alarm["callback"]["dial"]) == (409, None)
    desk.act(held, "arrive", unit="1")
    assert (
        desk.attempt(held, "dial").status_code
        == desk.attempt(held, "dial", desk="SIP/evil").status_code
        == 422
    )
    desk.act(held, "dial", desk="B")
    assert pbx.originates.get(timeout=20)["Channel"] == "PJSIP/5002"
    assert pbx.originates.empty()
    with pytest.raises(ValueError, match="line break"):
        action("Originate", Exten="1\r\nAction: Hangup")


def test_a_hangup_never_seen_is_found_by_the_roll_call(phones, pbx, monkeypatch):
    monkeypatch.setattr("adapters.phones.ami_feed.ROLL_CALL_SECONDS", 0.1)
    desk = phones()
    pbx.play(desk, case("phones.json", "ami-hangup-never-seen")[0]["stream"].encode())
    until(lambda: desk.emergencies()[0]["call"]["ended"])
    assert [(a["state"], a["call"]["state"]) for a in desk.emergencies()] == [("unacknowledged", "unknown")]


@pytest.mark.parametrize("gap", ["reconnect", "restart"])
def test_calls_are_reconciled_after_a_gap(phones, pbx, gap):
    desk = phones()
    pbx.play(desk, ring("gone"), ring("talking", "4102"), ring("cleared", "4555"), answer("cleared"))
    desk.finish(next(alarm for alarm in desk.emergencies() if not alarm["device"]))
    pbx.channels = b"".join(
        event("CoreShowChannel", id, CallerIDNum=number, Exten="5000", BridgeId=bridge, Duration="00:00:20")
        for id, number, bridge in [("talking", "4102", "b1"), ("new", "4907", ""), ("cleared", "4555", "b2")]
    )
    with pbx.reconnecting():
        pbx.drop() if gap == "reconnect" else desk.restart()
    pbx.play(desk)
    now = {a["device"]: (a["count"], a["call"]["state"], a["call"]["ended"]) for a in desk.emergencies()}
    assert now == {
        "CB-1": (1, "unknown", True),
        "CB-2": (1, "answered", False),
        "EL-7": (1, "ringing", False),
    }


def test_ordinary_calls_are_neither_alarms_nor_stored(phones, pbx):
    desk = phones()
    to_the_phone = event("Newchannel", "2.1", Linkedid="2", CallerIDNum="4101", Exten="s")
    placed_by_the_pbx = ring("4", dialled="s", ChannelState="0") + block(Event="DialBegin", DestUniqueid="4")
    pbx.play(
        desk,
        ring("1", "4555", "6000"),
        ring("2", "5001", "4101"),
        to_the_phone,
        ring("3", "4907", "7000"),
        placed_by_the_pbx,
    )
    pbx.play(
        desk,
        event("Newstate", "4", ChannelState="6", CallerIDNum="4101"),
        *map(answer, "1234"),
        *map(hang_up, "1234"),
    )
    assert {signal["condition"] for signal in desk.signals()} == {"bad_input"}


def test_a_caller_with_no_number_is_an_alarm_even_if_nothing_more_is_heard(phones, pbx, monkeypatch):
    monkeypatch.setattr("adapters.phones.ami_feed.CALLER_ID_SECONDS", 0.05)
    desk = phones()
    pbx.send(ring("1", "<unknown>"))
    (alarm,) = until(desk.emergencies)
    assert (alarm["location"], alarm["callback"]["extension"]) == ("Unidentified caller, number hidden", None)


def test_a_call_that_reaches_an_emergency_number_through_a_menu_keeps_its_first_number(phones, pbx):
    desk = phones()
    pbx.play(desk, ring("1", "4555", "6000"), event("DialBegin", "1", CallerIDNum="2025550199", Exten="5000"))
    assert [alarm["location"] for alarm in desk.emergencies()] == ["Unlisted phone 4555"]


def test_a_phone_that_drops_off_is_a_maintenance_alarm_until_it_is_back(phones, pbx, monkeypatch):
    def contact(status, port):
        return block(
            Event="ContactStatus", EndpointName="4101", URI=f"sip:4101@127.0.0.1:{port}", ContactStatus=status
        )

    desk = phones()
    pbx.play(desk, contact("Reachable", 1), contact("NonQualified", 2), contact("Removed", 1))
    pbx.play(desk, contact("Unreachable", 2), contact("Reachable", 2))
    assert desk.troubles("unreachable") == []
    monkeypatch.setattr("adapters.phones.ami_feed.BLIP_SECONDS", 0)
    pbx.play(
        desk,
        contact("Unreachable", 2),
        *(block(Event="PeerStatus", Peer=f"SIP/{n}", PeerStatus="Unregistered") for n in (4907, 6000)),
    )
    until(lambda: len(desk.troubles("unreachable")) == 2)
    assert sorted((t["device"], t["cad_number"]) for t in desk.troubles("unreachable")) == [
        ("CB-1", None),
        ("EL-7", None),
    ]
    for trouble in desk.troubles("unreachable"):
        desk.act(trouble, "acknowledge")
    pbx.play(
        desk, contact("Reachable", 2), block(Event="PeerStatus", Peer="SIP/4907", PeerStatus="Registered")
    )
    assert desk.troubles("unreachable") == []


def test_junk_is_counted_and_bytes_that_are_not_utf8_cost_no_alarm(phones, pbx):
    desk = phones()
    pbx.send(
        b"\xff\x00junk\r\n\r\n",
        b"x" * 400_000 + b"\r\n\r\n",
        ring("1", CallerIDName="Caf@").replace(b"@", b"\xe9\r\nno colon"),
    )
    assert until(desk.emergencies)[0]["call"]["caller_name"] == "Café"
    assert until(desk.troubles)[0]["condition"] == "bad_input"
    assert pbx.logins == 1


@given(st.binary(max_size=50), st.integers(0, 160))
def test_any_junk_and_any_split_leave_the_next_event_whole(junk, cut):
    stream, splitter = junk + b"\r\n\r\n" + ring("1", CallerIDName="Café"), Splitter()
    assert parse((splitter.feed(stream[:cut]) + splitter.feed(stream[cut:]))[-1])["calleridname"] == "Café"


def test_a_call_passed_on_to_the_center_is_answered_only_when_the_center_answers(phones, pbx):
    desk = phones()
    pbx.play(desk, ring("1", "4555", "6000"), answer("1"), event("DialBegin", "1", Exten="5000"))
    pbx.play(desk, ring("2", "4556", "6000"), answer("2"), event("DialBegin", "2", Exten="5000"))
    pbx.play(desk, answer("1"), hang_up("1"), hang_up("2"))
    assert [a["call"]["state"] for a in sorted(desk.emergencies(), key=lambda a: a["location"])] == [
        "answered",
        "abandoned",
    ]


def test_callers_found_waiting_in_a_queue_or_alone_in_a_conference_are_not_answered(phones, pbx):
    pbx.channels = event(
        "CoreShowChannel", "1", CallerIDNum="4555", Exten="s", Application="Queue", ApplicationData="5000,t"
    ) + event(
        "CoreShowChannel", "2", CallerIDNum="4101", Exten="5000", Application="ConfBridge", BridgeId="b"
    )
    desk = phones()
    pbx.play(desk)
    assert [alarm["call"]["state"] for alarm in desk.emergencies()] == ["ringing", "ringing"]


def test_a_phone_that_failed_while_the_link_was_down_is_found(phones, pbx, monkeypatch):
    monkeypatch.setattr("adapters.phones.ami_feed.BLIP_SECONDS", 0)
    desk = phones()
    assert "DeviceStateList" in pbx.actions
    state = partial(block, Event="DeviceStateChange", ActionID="phones", Device="PJSIP/4101")
    pbx.play(desk, state(State="UNAVAILABLE"))
    until(lambda: desk.troubles("unreachable"))
    pbx.play(desk, block(Event="ContactStatus", EndpointName="4101", URI="sip:a", ContactStatus="Updated"))
    assert [t["state"] for t in desk.troubles("unreachable")] == ["unacknowledged"]
    pbx.play(desk, state(State="NOT_INUSE"))
    assert [t["state"] for t in desk.troubles("unreachable")] == ["returned"]
