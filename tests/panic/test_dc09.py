"""DC-09 against the real listener."""

import socket
from dataclasses import asdict
from datetime import datetime

import pytest

from adapters.transports.dc09 import messages
from adapters.transports.dc09.framing import Framer
from alarmd.helpers.clock import system_clock
from tests.support.desk import Clock
from tests.support.dialler import KEY, cid, dial, framed, line, replies, send, sia, token
from tests.support.peers import cases
from tests.support.waiting import until

KEYED = 'keys = { "1234" = "text:0123456789ABCDEF" }'


def encrypted(event, time, sequence=1):
    digits = messages.encrypt(f"|#1234|{event}]_{time},03-01-2026".encode(), KEY).decode()
    return framed(f'"*SIA-DCS"{sequence:04d}L0#1234[{digits}')


@pytest.mark.parametrize("bytewise", [False, True], ids=["whole", "bytewise"])
@pytest.mark.parametrize("case", cases("panic.json", "dc09-tcp", "dc09-udp"))
def test_frames_from_the_field(make, case, bytewise):
    expected, data, now = (
        dict(case["expected"]),
        case["input"].encode("latin-1"),
        datetime.fromisoformat(case["now"]),
    )
    desk = make(dc09=f'keys = {{ "1234" = "{case["key"]}" }}' if "key" in case else "", clock=Clock(now))
    decoded = [messages.decode(f, {"1234": KEY} if "key" in case else {}, now) for f in Framer().feed(data)]
    udp = case["transport"] == "dc09-udp"
    with line(desk, udp) as connection:
        for chunk in [bytes([byte]) for byte in data] if bytewise and not udp else [data]:
            connection.sendall(chunk)
        answers = replies(connection, expected.pop("replies", len(decoded)))

    wanted = {"not ACK": "DUH"}.get(str(reply := expected.pop("reply")), reply)
    assert [token(a) for a in answers] == (wanted if isinstance(wanted, list) else [wanted] * len(answers))
    if "reply_exact" in expected:
        assert answers[0].decode("latin-1") == expected.pop("reply_exact")
    assert {message.account for message in decoded} == {expected.pop("account")}
    assert all(message.is_link_test for message in decoded) == expected.pop("heartbeat", False)
    events = list({repr(e): asdict(e) for message in decoded for e in message.events}.values())
    if "events" in expected:
        for event, fields in zip(events, expected.pop("events"), strict=True):
            assert fields.items() <= event.items()
    assert set(expected.pop("flags", ())) <= {flag for signal in desk.signals() for flag in signal["flags"]}
    panics = any(event["code"] in ("PA", "HA", "120") for event in events)
    assert [alarm["count"] for alarm in desk.emergencies()] == [1] * expected.pop("open_alarms", panics)
    assert len(desk.troubles()) == (case["id"] == "wrong-key")
    assert expected == {}


@pytest.mark.parametrize("key", [None, KEY, KEY * 2], ids=["plain", "aes128", "aes256"])
@pytest.mark.parametrize("transport", ["TCP", "UDP"])
def test_the_independent_dialler_is_acknowledged(make, transport, key):
    desk = make(dc09=f'keys = {{ "1234" = "hex:{key.hex()}" }}' if key else "", clock=system_clock)
    for n, message in enumerate(
        [("NULL", "]"), ("SIA-DCS", "#1234|Nri1PA12]"), ("ADM-CID", "#1234|1120 01 012]")]
    ):
        assert dial(desk, *message, sequence=n, key=key, transport=transport)
    assert [(a["device"], a["count"], a["unverified"]) for a in desk.alarms()] == [("P-101", 2, False)]


@pytest.mark.parametrize(
    ("condition", "pairs"),
    [
        ("panic", ["PA PR", "PA PH", "QA QR", "120", "123", "101"]),
        ("holdup", ["HA HR", "122", "126"]),
        ("duress", ["121", "124", "125"]),
        ("medical", ["MA MH", "100"]),
        ("fire", ["FA FR", "110", "115"]),
        ("burglary", ["BA BR", "130", "134"]),
        ("general", ["UA UH", "140"]),
        ("zone_trouble", ["PT PJ", "HT HJ", "375", "380"]),
        ("low_battery", ["XT XR", "YT YR", "YM YR", "384", "302", "311"]),
        ("missing", ["UY UJ", "UZ UR", "PS PJ", "381", "382", "147"]),
        ("module_failed", ["ET ER", "EM EN", "143", "333"]),
        ("tamper", ["TA TR", "ES EJ", "137", "383", "145"]),
        ("jamming", ["XQ XH", "344"]),
        ("ac_lost", ["AT AR", "301", "342"]),
        ("comm_fault", ["YC YK", "350", "354"]),
        ("bypassed", ["PB PU", "570"]),
    ],
)
def test_each_code_raises_its_condition_and_its_restore_finds_it(lite, condition, pairs):
    for n, pair in enumerate(pairs):
        frames = (
            [cid(f"{q}{pair} 01 012", 0) for q in "13"]
            if pair.isdigit()
            else [sia(f"N{code}12", 0) for code in pair.split()]
        )
        lite.advance(3600)
        send(lite, frames[0])
        (alarm,) = lite.alarms()
        assert (n, alarm["condition"], alarm["restored_at"]) == (n, condition, None)
        send(lite, frames[1])
        (alarm,) = lite.alarms()
        assert alarm["restored_at"]
        lite.finish(alarm) if alarm["category"] == "emergency" else lite.act(alarm, "acknowledge")


def test_a_retry_is_not_a_press_but_never_hides_one(desk):
    assert send(desk, sia("NPA12", 7), sia("NPA12", 7)) == ["ACK", "ACK"]
    alarm = desk.act(desk.emergencies()[0], "acknowledge")
    desk.restart()
    send(desk, sia("NPA12", 7, after="_12:00:09,03-01-2026"))
    assert (desk.alarm(alarm)["state"], desk.alarm(alarm)["count"]) == ("acknowledged", 1)
    desk.advance(151)
    send(desk, sia("NPA12", 7), sia("NPA12", 0), sia("NPA12", 0))
    assert desk.alarm(alarm)["count"] == 4
    desk.finish(alarm)
    send(desk, sia("NPA12", 7))
    assert len(desk.emergencies()) == 1


def test_still_present_opens_an_alarm_and_is_not_a_second_press(lite):
    send(lite, cid("6120 01 012", 1), cid("6120 01 012", 2))
    assert [alarm["count"] for alarm in lite.emergencies()] == [1]


def test_a_user_number_and_an_area_are_not_zones(lite):
    send(lite, cid("1121 01 012", 1), sia("Nri12/PA", 2))
    assert [alarm["device"] for alarm in lite.emergencies()] == [None, None]


def test_an_unlisted_zone_shows_what_is_known_and_an_account_can_take_the_rest(lite):
    send(lite, sia("NPA77^ANNEX^"))
    (alarm,) = lite.emergencies()
    assert alarm["location"] == "Unknown device: account 1234, zone 77"
    assert "ANNEX" in alarm["detail"] and "Library" in alarm["detail"]
    lite.import_devices("id,kind,building,source\nPANEL,panic,Gym,zone:1234\n")
    send(lite, sia("NPA78/PA79/PA012", 2))
    assert sorted(a["device"] or "" for a in lite.emergencies()) == ["", "P-101", "PANEL", "PANEL"]


def test_a_panels_cancel_is_noted_on_its_own_alarms_alone(lite):
    send(lite, sia("NPA12"), sia("NPA1", account="5678"), cid("1406 01 003", 2))
    assert {a["device"]: "panel_cancel" in lite.timeline(a) for a in lite.emergencies()} == {
        "P-101": True,
        "P-201": False,
    }


def test_a_site_can_give_a_code_its_own_meaning_for_one_account(make):
    desk = make('[[panel]]\naccount = "1234"\ncodes = { JC = "duress" }')
    send(desk, sia("NJC12"), sia("NJC1", account="5678"))
    assert [alarm["condition"] for alarm in desk.alarms()] == ["duress"]
    assert "Code JC" in desk.signals(device="P-201")[0]["detail"]


def test_a_late_frame_sounds_once_unverified_and_the_operator_can_confirm_it(make_on_both):
    desk = make_on_both(dc09=KEYED)
    assert send(desk, encrypted("NPA12", "09:00:00")) == ["NAK"]
    (alarm,) = desk.alarms()
    assert (alarm["unverified"], alarm["cad_number"], alarm["state"]) == (True, None, "unacknowledged")
    desk.act(alarm, "acknowledge")
    send(desk, encrypted("NPA12", "09:00:00"), encrypted("NPA12", "09:00:10"))
    assert desk.alarm(alarm)["state"] == "acknowledged"
    assert desk.act(alarm, "confirm")["cad_number"] == "26000001"


def test_a_good_frame_confirms_an_unverified_alarm(make):
    desk = make(dc09=KEYED)
    assert send(desk, encrypted("NPA12", "09:00:00"), encrypted("NPA12", "12:00:00")) == ["NAK", "*ACK"]
    assert [(a["unverified"], a["cad_number"], a["count"]) for a in desk.alarms()] == [(False, "26000001", 1)]


def test_a_replay_of_a_handled_frame_does_not_sound_and_a_late_restore_is_only_a_trouble(make_on_both):
    desk, frame = make_on_both(dc09=KEYED), encrypted("NPA12", "12:00:00")
    send(desk, frame)
    desk.finish(desk.emergencies()[0])
    desk.advance(3600)
    assert send(desk, frame) == ["NAK"]
    assert desk.alarms() == []
    assert send(desk, encrypted("NXR12", "12:00:00")) == ["NAK"]
    assert "clock is wrong" in desk.troubles("bad_input")[0]["detail"]


def test_plaintext_from_a_keyed_account_is_refused_and_the_trouble_says_what_it_claimed(make):
    desk = make(dc09=KEYED)
    assert send(desk, sia("NPA12"), framed('"SIA-DCS"0002L0[#1234|NPA12]')) == ["DUH", "DUH"]
    (trouble,) = desk.alarms()
    assert (trouble["condition"], trouble["count"], "panic" in trouble["detail"]) == ("bad_input", 2, True)


@pytest.mark.parametrize("udp", [False, True])
def test_bad_frames_are_one_counted_trouble_and_cost_no_neighbour(lite, udp):
    damaged = sia("NPA13").replace(b"PA13", b"PA14")
    with line(lite, udp) as connection:
        for n, bad in enumerate([damaged, b"GET / HTTP/1.1\r\n\r\n", sia("NPA13")[:20]], 1):
            connection.sendall(bad + sia("NPA12", n))
            assert f'"ACK"000{n}'.encode() in replies(connection)[0]
    until(lambda: [trouble["count"] for trouble in lite.troubles()] == [3])
    assert [(alarm["device"], alarm["count"]) for alarm in lite.emergencies()] == [("P-101", 3)]


def test_an_intact_frame_that_cannot_be_read_gets_duh(lite):
    assert (
        send(lite, framed('"ADM-41E"0001L0#1234[123]'), cid("nonsense"), encrypted("NPA1", "12:00:00"))
        == ["DUH"] * 3
    )
    assert [(trouble["location"], trouble["count"]) for trouble in lite.alarms()] == [("Alarm panel 1234", 3)]


def test_a_sender_that_closes_its_half_still_gets_its_ack(lite):
    with line(lite) as connection:
        connection.sendall(sia("NPA12"))
        connection.shutdown(socket.SHUT_WR)
        assert token(replies(connection)[0]) == "ACK"
        assert connection.recv(1) == b""


def test_a_panel_with_no_usable_time_alarms_every_time(make):
    desk = make(dc09=KEYED)
    for _ in range(2):
        assert send(desk, encrypted("NPA12", "99:99:99")) == ["NAK"]
        desk.finish(desk.emergencies()[0])


def test_a_panel_that_never_varies_its_sequence_sounds_again_after_a_reset(lite):
    send(lite, sia("NPA12"), sia("NPR12"))
    lite.act(lite.alarms()[0], "acknowledge")
    send(lite, sia("NPA12"))
    assert [(a["state"], a["count"]) for a in lite.alarms()] == [("unacknowledged", 2)]


def test_a_refused_panic_sounds_even_if_its_sources_trouble_was_acknowledged(make):
    desk = make(dc09=KEYED)
    send(desk, sia("NRP"))
    assert not desk.act(desk.alarms()[0], "acknowledge")["loud"]
    send(desk, sia("NPA12"), sia("NRP"))
    assert [(a["state"], a["loud"], "panic" in a["detail"]) for a in desk.alarms()] == [
        ("unacknowledged", True, True)
    ]
