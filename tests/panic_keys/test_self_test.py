"""The person at the desk does its monthly test, and the test hides no emergency."""

import pytest

from tests.panic_keys.conftest import key_token, post
from tests.scheduler.conftest import begin, do, due, listed
from tests.support.dialler import send, sia

PATH = "/api/v1/press/self-test"


def step(key, action, status=200, **body):
    reply = key.post(f"{PATH}/{action}", json=body)
    assert reply.status_code == status, reply.text
    return reply.json()


def confirm(key, status=200):
    return step(key, "confirm", status, pressed_at=step(key, "poll")["pressed_at"])


@pytest.fixture
def pressed(key):
    assert step(key, "start")["stage"] == "press" and post(key) == 202
    return key


def test_a_self_test_passes_on_its_signal_and_the_room_and_only_once(lite, pressed):
    assert due(lite, "P-301")["progress"]["tester"] == "Self-test by booth"
    step(pressed, "result", 409)
    assert confirm(pressed)["stage"] == "room"
    step(pressed, "start", 409)
    assert step(pressed, "result")["stage"] == "none"
    (test,) = listed(lite, "P-301")
    assert (test["status"], test["evidence"], test["tester"]) == ("passed", "signal", "Self-test by booth")
    step(pressed, "start", 409)
    lite.advance(300)
    assert lite.emergencies() == []


def test_it_cannot_pass_with_no_press(key):
    step(key, "result", 409)
    step(key, "start")
    step(key, "result", 409)
    step(key, "confirm", 409, pressed_at="2026-03-01T12:00:02Z")


def test_a_press_that_is_not_confirmed_becomes_real_even_over_a_restart(lite, pressed):
    pressed_at = step(pressed, "poll")["pressed_at"]
    lite.restart()
    lite.advance(29)
    assert lite.emergencies() == []
    lite.advance(2)
    assert [alarm["device"] for alarm in lite.emergencies()] == ["P-301"]
    step(pressed, "confirm", 409, pressed_at=pressed_at)
    step(pressed, "start", 409)


@pytest.mark.parametrize("steps", [(post, confirm), (confirm, post), (lambda key: step(key, "stop"),)])
def test_a_second_press_or_a_call_for_help_is_real_at_once(lite, pressed, steps):
    for each in steps:
        each(pressed)
    assert [alarm["device"] for alarm in lite.emergencies()] == ["P-301"]


def test_after_the_desk_has_confirmed_one_press_the_key_cannot_confirm_another(lite, pressed):
    do(lite, due(lite, "P-301"), "confirm")
    assert step(pressed, "poll")["stage"] == "room"
    post(pressed)
    assert confirm(pressed)["alarm_open"] and len(lite.emergencies()) == 1


def test_a_wrong_room_opens_a_repair_and_the_retest_is_left_to_a_tester(lite, pressed):
    confirm(pressed)
    assert step(pressed, "result", problem="Gatehouse 2")["stage"] == "none"
    assert "Gatehouse 2" in lite.troubles("test_failed")[0]["detail"]
    assert [test["status"] for test in listed(lite, "P-301")] == ["failed", "due"]
    step(pressed, "start", 409)


def test_it_has_no_say_in_a_tester_s_test_and_a_wide_token_has_no_self_test(lite, key):
    begin(lite, "P-301")
    post(key)
    step(key, "confirm", 409, pressed_at=due(lite, "P-301")["progress"]["pressed_at"])
    for action in ("start", "stop", "result"):
        step(key, action, 409)
    with lite.client(lite.add_token("all", "sender")) as wide:
        step(wide, "start", 403)


def test_a_wired_button_is_tested_by_its_own_press_and_the_page_s_is_real(lite):
    with lite.client(key_token(lite, "P-101")) as key:
        step(key, "start")
        post(key, "P-101")
        confirm(key)
        (alarm,) = lite.emergencies()
        lite.finish(alarm)
        step(key, "start")
        assert send(lite, sia("NPA12")) == ["ACK"]
        assert confirm(key)["stage"] == "room" and lite.emergencies() == []
