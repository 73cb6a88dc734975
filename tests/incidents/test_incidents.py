"""Many presses in one building are worked once, and hide nobody."""

import pytest

from alarmd.rules.calls import relocate
from alarmd.rules.change import Change
from alarmd.site import create_site
from tests.incidents.day import DEVICES, HOLDS, ROOMS, acknowledge, act, attempt, members, press
from tests.support.outside import calls, settle, texts
from tests.support.waiting import until


@pytest.fixture
def library(make):
    return make(devices=DEVICES)


def test_thirty_presses_are_one_incident_worked_once_with_a_record_each(make_on_both):
    desk = make_on_both(HOLDS, devices=DEVICES)
    id, gym = press(desk, *ROOMS), desk.press("G-1")
    (listed,) = desk.get("incidents")["items"]
    alarms = members(desk, id)
    assert [alarm["device"] for alarm in alarms] == ROOMS
    assert (listed["location"], listed["floors"], gym["incident"]) == ("Library", ["1", "2", "3"], None)
    assert (listed["first"], listed["latest"]) == ("Library, floor 1, room 101", "Library, floor 3, room 310")
    assert len({alarm["cad_number"] for alarm in alarms}) == 30
    assert {desk.cad(alarm)["incident"] for alarm in alarms} == {alarms[0]["cad_number"]}
    assert desk.cad(gym)["incident"] is None

    desk.restart()
    acknowledge(desk, id)
    act(desk, id, "dispatch", units=["236", "240"])
    act(desk, id, "arrive", unit="236")
    act(desk, id, "note", text="Shots heard on the second floor.")
    for alarm in alarms[1:]:
        act(desk, id, "check-room", alarm=alarm["id"])
    ended = act(desk, id, "clear", dispositions=["report_made"])
    assert (ended["state"], ended["unchecked"]) == ("cleared", ["Library, floor 1, room 101"])
    assert [alarm["id"] for alarm in desk.emergencies()] == [gym["id"]]
    last = desk.cad(alarms[-1])
    assert last["units"] == ["236", "240"] and last["arrived_at"] and last["dispositions"] == ["report_made"]
    assert "Shots heard on the second floor." in [note["text"] for note in last["notes"]]
    assert "room_not_checked" in desk.timeline(alarms[0]) and "room_not_checked" not in desk.timeline(
        alarms[1]
    )

    assert desk.get("incidents")["items"] == [] and desk.get(f"incidents/{id}")["alarms"] == listed["alarms"]
    assert attempt(desk, id, "note", text="Late").status_code == 409
    review = desk.http.get(f"/incidents/{id}").text
    assert review.count("Dispatched 236, 240.") == 1 and "29 of 30" in review and "room 310" in review


def test_nothing_but_an_acknowledgment_that_names_a_press_silences_it(library):
    id = press(library, "L-1", "L-2")
    seen = {alarm["id"]: alarm["count"] for alarm in members(library, id)}
    press(library, "L-3", "L-2")
    act(library, id, "acknowledge", alarms=[*seen, "unknown"], counts=seen)
    act(library, id, "dispatch", units=["236"])
    act(library, id, "take-over")
    assert [a["state"] for a in members(library, id)] == ["acknowledged", "unacknowledged", "unacknowledged"]
    assert attempt(library, id, "clear", dispositions=["test"], reason="A test.").status_code == 409
    assert len(library.emergencies()) == 3


def test_a_refused_clear_clears_none(library):
    id = press(library, "L-1", "L-2")
    acknowledge(library, id)
    library.act(members(library, id)[0], "skip", step="dispatch", reason="A drill.")
    library.act(members(library, id)[0], "skip", step="callback", reason="A drill.")
    assert attempt(library, id, "clear", dispositions=["test"]).status_code == 422
    assert len(library.emergencies()) == 2


def test_a_later_press_takes_the_units_once_it_is_seen_and_they_are_to_be_told(library):
    id = press(library, "L-1", "L-2")
    acknowledge(library, id)
    act(library, id, "dispatch", units=["236", "240"])
    act(library, id, "release-unit", unit="240", reason="Needed elsewhere.")
    late = library.press("L-3")
    assert (late["state"], late["units"]) == ("unacknowledged", [])
    acknowledge(library, id)
    assert library.cad(late)["units"] == ["236"] and "incident_grew" in library.prompts(late)


@pytest.mark.parametrize("by_policy", [False, True])
def test_held_callbacks_ring_no_phone_until_a_unit_is_on_scene(make, by_policy):
    desk = make(HOLDS * by_policy, devices=DEVICES)
    id = press(desk, "L-1", "L-1", "L-2")
    assert [alarm["callback"]["status"] for alarm in members(desk, id)] == ["due", "due"]
    press(desk, "L-3")
    if not by_policy:
        assert {alarm["callback"]["status"] for alarm in members(desk, id)} == {"due"}
        act(desk, id, "hold-callbacks")
    desk.import_devices(DEVICES.replace("4101", "4999"))
    press(desk, "L-4", "L-1")
    assert [(a["callback"]["status"], a["callback"]["dial"]) for a in members(desk, id)] == [
        ("held", None)
    ] * 4
    assert desk.attempt(members(desk, id)[-1], "dial").status_code == 409
    assert desk.press("G-1")["callback"]["status"] == "due"
    act(desk, id, "dispatch", units=["236"])
    act(desk, id, "arrive", unit="236")
    assert {alarm["callback"]["status"] for alarm in members(desk, id)} == {"due"}


def test_a_new_site_holds_them_by_itself(tmp_path):
    assert create_site(tmp_path).settings.policy.incidents.hold_callbacks


def test_an_alarm_is_added_from_elsewhere_and_one_taken_out_stays_out(library):
    id, gym = press(library, "L-1", "L-2"), library.press("G-1")
    first, second = members(library, id)
    act(library, id, "hold-callbacks")
    assert act(library, id, "add", alarm=gym["id"])["location"] == "Library, Gym"
    assert library.alarm(gym)["callback"]["status"] == "held"
    assert attempt(library, id, "add", alarm=gym["id"]).status_code == 409
    assert act(library, id, "remove", alarm=first["id"])["alarms"] == [second["id"], gym["id"]]
    assert library.cad(gym)["incident"] == second["cad_number"]
    assert library.press("L-1")["incident"] is None
    act(library, id, "remove", alarm=gym["id"])
    assert library.get("incidents")["items"] == []
    joined = library.http.post(f"/api/v1/alarms/{gym['id']}/add", json={"alarm": first["id"]})
    assert set(joined.json()["alarms"]) == {first["id"], gym["id"]}


def test_a_press_unticks_its_room_and_a_much_later_one_is_a_call_of_its_own(library):
    id = press(library, "L-1", "L-2")
    assert len(act(library, id, "check-room", alarm=members(library, id)[0]["id"])["unchecked"]) == 1
    library.press("L-1")
    assert len(library.get(f"incidents/{id}")["unchecked"]) == 2
    library.advance(121)
    assert library.press("L-3")["incident"] is None


def test_the_campus_alert_is_asked_once_and_the_record_names_who_decided(make):
    desk = make('[policy.prompts.campus_alert]\nlink = "https://alerts.example.edu/"\n', devices=DEVICES)
    id = press(desk, *ROOMS[:5])
    (prompt,) = [p for alarm in members(desk, id) for p in alarm["prompts"] if "campus" in p["id"]]
    assert prompt["link"] == "https://alerts.example.edu/"
    assert attempt(desk, id, "answer-prompt", prompt=prompt["id"], answers=["", "Send"]).status_code == 422
    act(desk, id, "answer-prompt", prompt=prompt["id"], answers=["Sgt Sample", "Send it"])
    assert "Who decided: Sgt Sample." in desk.http.get(f"/incidents/{id}").text


def test_it_is_formed_and_worked_with_the_database_down_and_stored_as_it_was(make_on_both):
    desk = make_on_both(HOLDS, devices=DEVICES)
    desk.press("L-1")
    with desk.locked_database():
        id = press(desk, "L-2", "L-3")
        acknowledge(desk, id)
        act(desk, id, "dispatch", units=["236"])
        assert {alarm["callback"]["status"] for alarm in desk.emergencies()} == {"held"}
    desk.recovered()
    until(lambda: all(alarm["recorded"] for alarm in desk.emergencies()))
    alarms = members(desk, id)
    assert [(a["state"], desk.cad(a)["units"]) for a in alarms] == [("acknowledged", ["236"])] * 3
    assert {desk.cad(alarm)["incident"] for alarm in alarms} == {alarms[0]["cad_number"]}


def test_presses_at_two_nodes_are_one_incident_that_either_can_work(make, postgres):
    one = make(HOLDS, process=True, database=postgres.new_database(), devices=DEVICES)
    two = one.second_node()
    one.press("L-1")
    id = press(two, "L-2")
    assert press(one, "L-3") == id
    until(lambda: len(two.get(f"incidents/{id}")["alarms"]) == 3)
    acknowledge(two, id)
    assert act(one, id, "dispatch", units=["236"])["state"] == "acknowledged"


def test_a_supervisor_gets_one_message_then_updates(staffed, twilio):
    desk = staffed(attended=False, devices=DEVICES)
    for room in ROOMS:
        id = desk.press(room)["incident"]
        settle(desk, 0.5)
    assert (len(texts(twilio)), len(calls(twilio))) == (1, 1)
    settle(desk, 10)
    assert "30 alarms in Library. Latest: Library, floor 3, room 310" in texts(twilio)[-1]
    desk.press("G-1")
    settle(desk, 1)
    assert "Gym" in texts(twilio)[-1]
    acknowledge(desk, id)
    act(desk, id, "dispatch", units=["236"])
    settle(desk, 1)
    assert len(texts(twilio)) == 4 and "A unit has been sent." in texts(twilio)[-1]


def test_an_unknown_incident_is_not_found(lite):
    for id in ("nothing", "ffffffffffff", "-1"):
        assert lite.http.get(f"/api/v1/incidents/{id}").status_code == 404
        assert attempt(lite, id, "hold-callbacks").status_code == 404


def test_a_press_too_late_to_join_is_not_rung_while_its_building_is_held(make):
    desk = make(HOLDS, devices=DEVICES)
    id = press(desk, *ROOMS[:3])
    desk.advance(121)
    late = desk.press("L-4")
    assert (late["incident"], late["callback"]["status"]) == (None, "held")
    assert desk.attempt(late, "dial").status_code == 409
    act(desk, id, "dispatch", units=["236"])
    act(desk, id, "arrive", unit="236")
    desk.advance(121)
    assert desk.press("L-5")["callback"]["status"] == "due"


def test_a_unit_in_one_building_is_not_on_scene_in_another(library):
    id = press(library, "L-1", "L-2")
    act(library, id, "hold-callbacks")
    act(library, id, "dispatch", units=["236"])
    act(library, id, "arrive", unit="236")
    gym, near = library.press("G-1"), library.press("L-3")
    act(library, id, "add", alarm=gym["id"])
    acknowledge(library, id)
    assert library.cad(near)["arrived_at"]
    assert (library.cad(gym)["units"], library.cad(gym)["arrived_at"]) == (["236"], None)
    assert library.alarm(gym)["callback"]["status"] == "held"


def test_a_better_number_for_a_call_does_not_end_its_incident_s_hold(library):
    id, gym = press(library, "L-1", "L-2"), library.press("G-1")
    act(library, id, "hold-callbacks")
    board = library.center.board
    change = Change(board.members(id)[0], library.clock())
    relocate(change, board.get(gym["id"]))
    assert (change.alarm.place.building, change.alarm.callback_bar) == ("Gym", "after_arrival")


def test_a_supervisor_is_not_told_that_the_desk_has_an_incident_with_a_press_unseen(staffed, twilio):
    desk = staffed(devices=DEVICES)
    id = press(desk, "L-1", "L-2")
    settle(desk, 120)
    assert len(texts(twilio)) == 1
    act(desk, id, "acknowledge", alarms=[members(desk, id)[0]["id"]])
    settle(desk, 1)
    (reassuring,) = [text for text in texts(twilio) if "The desk has acknowledged it." in text]
    assert "Another press there is not acknowledged." in reassuring and len(texts(twilio)) == 3
