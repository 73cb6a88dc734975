"""Testing a button or a phone. A test never hides an emergency."""

from datetime import timedelta

import pytest

from tests.scheduler.conftest import DAY, attempt, begin, do, due, listed, mails
from tests.support.dialler import cid, send
from tests.support.pbx import answer, hang_up, invite, ring

PRESS = "1120 01 012"


def test_a_confirmed_press_is_evidence_and_no_alarm_and_the_next_press_is_real(desk):
    test = begin(desk)
    assert (test["status"], test["evidence"]) == ("running", None)
    assert send(desk, cid(PRESS, 1), cid(PRESS, 1)) == ["ACK", "ACK"]
    assert (due(desk)["evidence"], due(desk)["progress"]["presses"]) == ("signal", 1)
    do(desk, test, "confirm")
    desk.advance(60)
    passed = do(desk, test, "result", result="pass")
    assert (passed["status"], passed["evidence"], passed["tester"]) == ("passed", "signal", "Unit 236")
    assert desk.alarms(state="all") == []
    assert [signal["outcome"] for signal in desk.signals()] == ["test", "repeat"]
    assert "Held during a test" in desk.http.get("/signals").text
    assert desk.press()["cad_number"] == "26000001"
    assert desk.get("alarms", state="all", limit=1)["total"] == 1
    assert attempt(desk, test, "result", result="fail").status_code == 409


@pytest.mark.parametrize(
    "ending", ["silence", "restart", "late confirm", "fail", "skip", "stop", "real", "expiry"]
)
def test_a_press_that_nobody_owns_to_becomes_a_real_alarm(desk, ending):
    test = begin(desk)
    desk.advance(290 if ending == "expiry" else 0)
    desk.press(id="only-once")
    desk.advance(9)
    assert desk.emergencies() == []
    if ending in ("fail", "skip"):
        do(desk, test, "result", result=ending, note="Why.")
    elif ending in ("stop", "real"):
        do(desk, test, ending)
    elif ending == "late confirm":
        desk.clock.now += timedelta(seconds=21)
        assert attempt(desk, test, "confirm").status_code == 409
    else:
        if ending == "restart":
            desk.restart()
        desk.advance(1 if ending == "expiry" else 21)
    (alarm,) = desk.emergencies()
    assert (alarm["device"], alarm["state"], alarm["count"]) == ("P-101", "unacknowledged", 1)
    assert (alarm["cad_number"], "Unit 236" in alarm["detail"]) == ("26000001", True)
    assert listed(desk, "P-101")[0]["evidence"] is None
    assert f'/alarms/{alarm["id"]}">Held, then a real alarm' in desk.http.get("/signals").text


@pytest.mark.parametrize("then", ["confirm", "pass"])
def test_each_press_needs_its_own_confirmation(desk, then):
    test = begin(desk)
    desk.press(), desk.press()
    do(desk, test, "confirm") if then == "confirm" else do(desk, test, "result", result="pass")
    desk.advance(30)
    assert [alarm["count"] for alarm in desk.emergencies()] == [1]


def test_a_pass_that_was_held_up_does_not_confirm_a_later_press(lite):
    test = begin(lite)
    lite.press(), do(lite, test, "confirm")
    at = lite.clock().isoformat()
    lite.advance(20), lite.press()
    assert do(lite, test, "result", result="pass", at=at)["late"]
    assert len(lite.emergencies()) == 1


def test_a_test_covers_one_device_for_minutes(lite):
    test = begin(lite)
    assert attempt(lite, due(lite, "P-102"), "start", tester="unit 236").status_code == 409
    assert attempt(lite, test, "start", tester="Unit 240").status_code == 409
    assert attempt(lite, test, "confirm").status_code == 409
    assert lite.press("P-101", "low_battery")["category"] == "trouble"
    lite.clock.now += timedelta(minutes=5)
    assert lite.press()["cad_number"]
    assert due(lite)["status"] == "due"
    assert "real alarm open" in attempt(lite, test, "start").json()["detail"]


def test_a_device_that_keeps_signalling_is_real_at_once(lite):
    begin(lite)
    assert [bool(lite.press()) for _ in range(21)] == [False] * 20 + [True]
    assert lite.emergencies()[0]["count"] == 21


def test_the_deadline_and_this_is_real_work_with_the_database_locked(desk):
    begin(desk)
    other = begin(desk, "P-201", "Unit 240")
    with desk.watch() as stream, desk.locked_database():
        assert [test["tester"] for test in stream.snapshot["tests"]] == ["Unit 236", "Unit 240"]
        assert stream.snapshot["alarms"] == []
        desk.press(), desk.press("P-201")
        do(desk, other, "real")
        stream.alarm(device="P-201", recorded=False)
        desk.advance(30)
        stream.alarm(device="P-101", recorded=False)
    desk.recovered()
    assert sorted((a["device"], a["count"]) for a in desk.emergencies()) == [("P-101", 1), ("P-201", 1)]


def test_another_device_is_real_and_one_action_records_the_mix_up_against_both(desk):
    test = begin(desk)
    assert attempt(desk, test, "crossed").status_code == 409
    alarm = desk.press("P-102")
    assert (alarm["cad_number"], "may be crossed" in alarm["detail"]) == ("26000001", True)
    assert do(desk, test, "crossed")["status"] == "failed"
    assert sorted(repair["device"] for repair in desk.get("repairs")["items"]) == ["P-101", "P-102"]
    assert desk.alarm(alarm)["state"] == "unacknowledged"


def test_an_unannounced_test_can_be_credited_once(desk):
    alarm = desk.act(desk.press(), "credit-test")
    assert [(t["status"], t["evidence"]) for t in listed(desk, "P-101")] == [("passed", "signal")]
    assert (alarm["state"], desk.attempt(alarm, "credit-test").status_code) == ("unacknowledged", 409)
    assert desk.attempt(desk.press("P-102", "tamper"), "credit-test").status_code == 409


def test_a_pass_with_no_signal_and_a_skip_need_reasons_and_nothing_is_dated_ahead(lite):
    test = begin(lite)
    for body in ({"result": "pass"}, {"result": "skip"}, {"result": "fail", "at": "2026-03-02T00:00"}):
        assert attempt(lite, test, "result", **body).status_code == 422
    assert due(lite)["status"] == "running"
    entry = {"result": "pass", "reason": "From paper.", "at": "2026-03-01T01:30", "entry": "x"}
    passed = do(lite, test, "result", **entry)
    assert (passed["evidence"], passed["done_at"], passed["entered_at"]) == (
        "attested",
        "2026-03-01T01:30:00-06:00",
        "2026-03-01T12:00:02Z",
    )
    assert do(lite, test, "result", **entry) == passed


def test_a_failure_opens_a_repair_and_a_retest_and_both_results_stay(desk):
    do(desk, begin(desk), "result", result="fail", note="Button is loose.")
    (repair,) = desk.get("repairs")["items"]
    assert (repair["device"], "Button is loose." in repair["detail"]) == ("P-101", True)
    assert mails(desk) == [("manager", "Failed its test: Library, floor 2, room 204")]
    desk.advance(DAY)
    retest = begin(desk)
    desk.press(), do(desk, retest, "result", result="pass")
    assert [test["status"] for test in listed(desk, "P-101")] == ["failed", "passed"]
    assert desk.get("repairs")["items"][0]["normal_since"]


def test_a_viewer_cannot_test_and_a_tester_cannot_credit(lite):
    test, alarm = due(lite), lite.press("P-102")
    with (
        lite.client(lite.add_token("v", "viewer")) as viewer,
        lite.client(lite.add_token("t", "tester")) as tester,
    ):
        assert viewer.post(f"/api/v1/tests/{test['id']}/start").status_code == 403
        assert tester.post(f"/api/v1/tests/{test['id']}/start").status_code == 200
        assert tester.post(f"/api/v1/alarms/{alarm['id']}/credit-test").status_code == 403


@pytest.mark.parametrize(("device", "number"), [("CB-1", "4101"), ("EL-2", "4901")])
def test_a_call_by_two_routes_is_one_press_and_its_end_raises_nothing(phones, pbx, proxy, device, number):
    desk = phones()
    test = begin(desk, device)
    proxy.offer(desk, invite(number))
    pbx.play(desk, ring("1", number), answer("1"))
    assert do(desk, test, "result", result="pass")["evidence"] == "signal"
    pbx.play(desk, hang_up("1"))
    desk.advance(60)
    assert desk.emergencies() == []


def test_a_call_that_nobody_owns_to_is_real_and_keeps_how_it_ended(phones, pbx):
    desk = phones()
    begin(desk, "CB-1")
    pbx.play(desk, ring("1"), hang_up("1"))
    desk.advance(30)
    assert [(a["count"], a["call"]["state"], a["priority"]) for a in desk.emergencies()] == [
        (1, "abandoned", 0)
    ]


@pytest.mark.parametrize("code", ["1110", "6110", "1122", "6122"])
def test_a_different_emergency_from_the_device_under_test_is_real(lite, code):
    test = begin(lite)
    send(lite, cid(PRESS, 1)), do(lite, test, "confirm")
    send(lite, cid(f"{code} 01 012", 2))
    assert [alarm["condition"] for alarm in lite.emergencies()] == ["fire" if "110" in code else "holdup"]


def test_a_fire_is_never_held(lite):
    begin(lite)
    assert lite.press(condition="fire")["cad_number"]


def test_a_panel_that_never_varies_its_sequence_loses_no_press(lite):
    test = begin(lite)
    send(lite, cid(PRESS, 1)), do(lite, test, "confirm")
    lite.advance(20)
    send(lite, cid(PRESS, 1), cid("3120 01 012", 1))
    lite.advance(30)
    (alarm,) = lite.emergencies()
    assert lite.act(alarm, "acknowledge")["restored_at"]
    send(lite, cid(PRESS, 1))
    assert lite.alarm(alarm)["state"] == "unacknowledged"


@pytest.mark.parametrize("how", ["confirmed twice", "pass", "credit"])
def test_what_was_meant_for_an_earlier_press_does_not_confirm_a_later_one(lite, how):
    old = lite.finish(lite.press())
    test = begin(lite)
    lite.press()
    first = due(lite)["progress"]["pressed_at"]
    do(lite, test, "confirm", pressed_at=first)
    lite.advance(1), lite.press()
    if how == "confirmed twice":
        assert attempt(lite, test, "confirm", pressed_at=first).status_code == 409
    else:
        do(lite, test, "result", result="pass", confirms=False) if how == "pass" else lite.act(
            old, "credit-test"
        )
    lite.advance(30)
    assert len(lite.emergencies()) == 1


def test_a_confirmed_call_can_still_be_called_real(phones, pbx):
    desk = phones()
    test = begin(desk, "CB-1")
    pbx.play(desk, ring("1")), do(desk, test, "confirm"), pbx.play(desk, answer("1"), hang_up("1"))
    do(desk, test, "real")
    assert [(a["call"]["state"], a["call"]["ended"]) for a in desk.emergencies()] == [("answered", True)]
    assert due(desk, "CB-1")["evidence"] is None


def test_a_retest_cannot_be_dated_before_its_failure(lite):
    lite.advance(5 * DAY)
    do(lite, due(lite), "result", result="fail", at="2026-03-03T02:00")
    for at, status in (("2026-03-02T02:00", 422), ("2026-03-04T02:00", 200)):
        assert attempt(lite, due(lite), "result", result="pass", reason="Paper.", at=at).status_code == status
