"""Guarantee 12: a new emergency is never taken for one that has been handled."""

import json
from datetime import UTC, datetime

import pytest

from tests.support.desk import Clock
from tests.support.dialler import KEY, cid, send, sia
from tests.support.outside import (
    cad,  # noqa: F401
    settle,
    staffed,  # noqa: F401
    texts,
    twilio,  # noqa: F401
)
from tests.support.waiting import until

MOVABLE = "id,kind,building,room,person,extension,callback,latitude,longitude\n"
KEYED = f'keys = {{ "1234" = "text:{KEY.decode()}" }}'


def step(alarm, name):
    return next(each["status"] for each in alarm["steps"] if each["id"] == name)


def come_and_go(desk, alarm, unit="236"):
    desk.act(alarm, "dispatch", units=[unit])
    desk.act(alarm, "arrive", unit=unit)
    return desk.act(alarm, "release-unit", unit=unit)


def cad_says(desk, alarm, status, unit="236"):
    headers = {"authorization": f"Bearer {desk.add_token(f'cad{len(desk.timeline(alarm))}{status}', 'cad')}"}
    path = f"/api/v1/cad-events/{alarm['cad_number']}/status"
    desk.http.post(path, json={"status": status, "units": [unit]}, headers=headers).raise_for_status()
    return desk.alarm(alarm)


def told(cad):  # noqa: F811
    return [json.loads(body)["data"] for body in cad.bodies()]


@pytest.mark.parametrize(
    ("press", "reset"), [(sia("NPA12"), sia("NPR12")), (cid("1120 01 012"), cid("3120 01 012"))]
)
@pytest.mark.parametrize("restarting", [False, True])
def test_each_press_of_a_panel_that_never_changes_its_sequence_sounds(lite, press, reset, restarting):
    for count in range(1, 5):
        send(lite, press)
        (alarm,) = lite.emergencies()
        assert (alarm["count"], alarm["state"]) == (count, "unacknowledged")
        lite.act(alarm, "acknowledge")
        if restarting and count == 2:
            lite.restart()
        send(lite, reset)


def test_such_a_panel_needs_no_reset_between_presses_and_its_prompt_copy_is_still_known(lite):
    send(lite, sia("NPA12"), sia("NPA13"), sia("NPA12"), sia("NPA12"))
    assert [a["count"] for a in lite.emergencies()] == [2, 1]
    lite.advance(60)
    send(lite, sia("NPA12"))
    assert [a["count"] for a in lite.emergencies()] == [3, 1]


def test_a_press_after_the_units_have_left_needs_a_unit_at_its_own_priority_with_the_phone_held(lite):
    alarm = lite.press(condition="holdup")
    assert come_and_go(lite, alarm)["callback"]["dial"] == "4101"
    lite.act(alarm, "callback", outcome="no_answer")
    lite.act(alarm, "priority", priority=3, approved_by="Sgt Sample")
    lite.advance(600)
    again = lite.act(lite.press(condition="holdup"), "acknowledge")
    assert (again["next_step"], step(again, "arrive"), again["priority"]) == ("dispatch", "todo", 1)
    assert (again["callback"]["status"], again["callback"]["dial"]) == ("held", None)
    assert lite.attempt(alarm, "clear", dispositions=["test"]).status_code == 422
    assert lite.cad(alarm)["dispatched_at"] == "2026-03-01T12:00:02Z"
    assert cad_says(lite, alarm, "arrived")["callback"]["dial"] is None, "it may be a late copy"
    assert step(cad_says(lite, alarm, "dispatched"), "dispatch") == "done"
    assert cad_says(lite, alarm, "arrived")["callback"]["dial"] == "4101"


def test_a_unit_that_is_still_there_answers_for_the_new_press(lite):
    alarm = lite.act(lite.press(condition="holdup"), "dispatch", units=["236"])
    lite.act(alarm, "arrive", unit="236")
    again = lite.press(condition="holdup")
    assert (again["state"], step(again, "dispatch")) == ("unacknowledged", "done")
    assert again["callback"]["dial"] == "4101"


@pytest.mark.parametrize("out_of_service", [False, True])
def test_no_shelf_silences_a_refused_message_that_reports_a_panic(make, out_of_service):
    desk = make(dc09=KEYED, devices="id,kind,building,source\nPANEL,panic,Library,zone:1234\n")
    send(desk, sia("NRP0"))
    (trouble,) = desk.troubles("bad_input")
    shelf = {"reason": "The installer is coming.", "hours": 8}
    if out_of_service:
        desk.http.post("/api/v1/devices/PANEL/out-of-service", json=shelf).raise_for_status()
    else:
        desk.act(trouble, "shelve", **shelf)
    assert desk.alarm(trouble)["state"] == "shelved"
    send(desk, sia("NPA12", 2))
    if out_of_service:
        desk.http.post("/api/v1/devices/PANEL/out-of-service", json=shelf | {"hours": 9})
    loud = desk.alarm(trouble)
    assert (loud["state"], loud["loud"], loud["shelf"]) == ("unacknowledged", True, None)
    assert "panic" in loud["detail"]


def test_such_a_message_climbs_the_ladder_when_the_desk_is_empty(staffed, twilio):  # noqa: F811
    desk = staffed(dc09=KEYED, attended=False)
    send(desk, sia("NRP0"))
    settle(desk, 120)
    assert not any("Message refused" in text for text in texts(twilio))
    send(desk, sia("NPA12", 2))
    settle(desk, 1)
    assert any("Message refused" in text for text in texts(twilio))


@pytest.mark.parametrize(
    "messages",
    [
        (cid("1121 01 005", 1), cid("1121 02 007", 2), cid("1121 01 005", 3)),
        (cid("1121 01 005", 1), cid("1121 02 005", 2), cid("1121 01 005", 3)),
        (cid("1120 01 000", 1), cid("1120 02 000", 2), cid("1120 01 000", 3)),
        (sia("Nri1/id5/HA0", 1), sia("Nri2/id7/HA0", 2), sia("Nri1/id5/HA0", 3)),
    ],
)
def test_two_people_at_two_keypads_are_two_calls(make, messages):
    desk = make(devices="id,kind,building,source\nPANEL,panic,Library,zone:1234\n")
    send(desk, *messages)
    assert sorted(a["count"] for a in desk.emergencies()) == [1, 2]


def test_an_edit_waits_for_the_next_press_which_takes_place_person_and_rule_together(make, cad):  # noqa: F811
    devices = f"{MOVABLE}P,panic,Library,204,Pat Sample,4101,,40.1,-88.1\n"
    desk = make(cad.settings + 'format = "cap"\n', devices=devices)
    alarm = desk.act(desk.press("P"), "dispatch", units=["236"])
    desk.import_devices(f"{MOVABLE}P,panic,Union,322,Alex Fictional,4401,never,41.9,-87.9\n")
    desk.act(alarm, "arrive", unit="236")
    until(lambda: len(cad.bodies()) == 3)
    assert b"room 204" in cad.bodies()[-1] and b"40.1" in cad.bodies()[-1]
    again = desk.press("P")
    assert (again["location"], again["complainant"]["name"]) == ("Union, room 322", "Alex Fictional")
    assert (again["callback"]["rule"], again["callback"]["dial"]) == ("never", None)
    assert (step(again, "dispatch"), step(again, "arrive")) == ("done", "todo")
    assert [u["arrived_at"] for u in again["units"] if not u["cleared_at"]] == [None]
    until(lambda: b"room 322" in cad.bodies()[-1])
    assert b"41.9" in cad.bodies()[-1] and b"Pat Sample" not in cad.bodies()[-1]


def test_a_number_that_the_list_comes_to_bar_is_withdrawn_at_once(make):
    desk = make(devices=f"{MOVABLE}P,panic,Library,204,Pat Sample,4101,,,\n")
    alarm = desk.press("P")
    desk.import_devices(f"{MOVABLE}P,panic,Library,204,Pat Sample,4101,never,,\n")
    until(lambda: desk.alarm(alarm)["callback"]["dial"] is None)


@pytest.mark.parametrize("pause", [0, 2])
def test_a_button_listed_by_import_while_its_alarm_is_open_has_one_call(lite, pause):
    send(lite, sia("NPA77"))
    lite.import_devices("id,kind,building,room,source\nP-77,panic,Gym,12,zone:1234/77\n")
    if pause:
        until(lambda: lite.emergencies()[0]["location"] == "Gym, room 12")
    send(lite, sia("NPA77", 2))
    assert [(a["device"], a["location"], a["count"]) for a in lite.emergencies()] == [
        ("P-77", "Gym, room 12", 2)
    ]


def test_the_cad_hears_of_every_press_and_of_a_hold_and_the_call_stays_small(make, cad):  # noqa: F811
    desk = make(cad.settings, clock=Clock(datetime.now(UTC)))
    for _ in range(30):
        alarm = desk.press()
    until(lambda: told(cad) and told(cad)[-1]["presses"] == 30)
    assert {event["presses"] for event in told(cad)} == set(range(1, 31))
    assert "30 in all" in told(cad)[-1]["notes"][-1]["text"] and len(told(cad)[-1]["notes"]) == 21
    desk.press(condition="holdup")
    held = until(lambda: [e for e in told(cad) if e["alarm"] == alarm["id"] and e["callback_rule"] != "now"])
    assert any("Callback held" in note["text"] for note in held[0]["notes"])


def test_a_new_hold_up_holds_the_phone_again_for_the_other_alarm_too(lite):
    panic, holdup = lite.press(), lite.press(condition="holdup")
    come_and_go(lite, holdup)
    come_and_go(lite, panic)
    lite.press(condition="holdup")
    assert [a["callback"]["dial"] for a in lite.emergencies()] == [None, None]
