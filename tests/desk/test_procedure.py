"""A call from the press to the clear, under the default policy."""

from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from tests.support.desk import Clock


def test_a_panic_is_handled_to_the_end_and_the_cad_event_has_every_field(desk):
    alarm = desk.press()
    assert alarm["location"] == "Library, floor 2, room 204"
    assert (alarm["state"], alarm["priority"], alarm["cad_number"]) == ("unacknowledged", 1, "26000001")
    assert alarm["callback"] | {"extension": "4101", "status": "due"} == alarm["callback"]

    for action, body in [
        ("acknowledge", {}),
        ("dispatch", {"units": ["236", "240"]}),
        ("callback", {"outcome": "no_answer"}),
        ("update-units", {}),
        ("arrive", {"unit": "240"}),
        ("clear", {"dispositions": ["report_made"]}),
    ]:
        assert desk.alarm(alarm)["next_step"] == action.replace("-", "_")
        desk.advance(10)
        desk.act(alarm, action, **body)

    event = desk.cad(alarm)
    assert [event[f"{name}_at"][11:] for name in ("received", "dispatched", "arrived", "cleared")] == [
        "12:00:02Z",
        "12:00:22Z",
        "12:00:52Z",
        "12:01:02Z",
    ]
    assert event["complainant"] == {
        "name": "Pat Sample",
        "address": "10 Example Way",
        "phone": "4101",
        "confidential": False,
    }
    assert (event["type"], event["type_code"], event["units"]) == ("panic", "PANIC", ["236", "240"])
    assert [unit["role"] for unit in event["unit_times"]] == ["primary", "backup"]
    assert event["dispositions"] == ["report_made"]
    assert [note["text"] for note in event["notes"]] == [
        "Callback: no answer.",
        "Units told how the callback went.",
    ]
    assert desk.alarms() == []
    assert [a["state"] for a in desk.alarms(state="all")] == ["cleared"]


def test_the_air_line_runs_unit_place_nature_complainant_response(lite):
    alarm = lite.act(lite.press(), "dispatch", units=["236"])
    assert alarm["air_line"] == (
        "236. 10 Example Way, Library, floor 2, room 204. Panic alarm, in progress. "
        "Complainant Pat Sample. Emergency response."
    )


def test_a_confidential_complainant_is_never_named_on_the_air(lite):
    alarm = lite.press("P-401")
    assert alarm["complainant"]["name"] == "Alex Fictional"
    assert "Alex" not in alarm["air_line"]


def test_clearing_needs_an_acknowledgment_a_disposition_and_a_reason_for_steps_left(desk):
    alarm = desk.press()
    assert desk.attempt(alarm, "clear", dispositions=["test"], reason="x").status_code == 409
    desk.act(alarm, "acknowledge")
    assert desk.attempt(alarm, "clear", reason="x").status_code == 422
    assert "report_made" in desk.attempt(alarm, "clear", dispositions=["report"], reason="x").json()["detail"]
    refusal = desk.attempt(alarm, "clear", dispositions=["test"], reason="  ")
    assert (refusal.status_code, "dispatch" in refusal.text) == (422, True)
    desk.act(alarm, "clear", dispositions=["accidental_press"], reason="Officer was standing there")
    assert desk.timeline(alarm).count("skipped") == 3
    assert "Officer was standing there" in desk.cad(alarm)["notes"][0]["text"]


def test_a_step_skipped_with_a_reason_needs_no_second_reason(lite):
    alarm = lite.act(lite.press(), "dispatch", units=["236", "240"])
    assert lite.attempt(alarm, "update-units").status_code == 409
    lite.act(alarm, "skip", step="callback", reason="Officer has them on the radio")
    assert lite.act(alarm, "clear", dispositions=["handled_by_officer"])["state"] == "cleared"


def test_a_new_press_sounds_again_and_stops_a_clear_that_crosses_it(desk):
    alarm = desk.act(desk.press(), "acknowledge")
    again = desk.press()
    assert (again["id"], again["state"], again["count"]) == (alarm["id"], "unacknowledged", 2)
    assert desk.attempt(alarm, "clear", dispositions=["test"], reason="x").status_code == 409


def test_a_press_after_the_clear_is_a_new_call(desk):
    first = desk.finish(desk.press())
    assert desk.press()["cad_number"] == "26000002"
    assert desk.attempt(first, "dispatch", units=["1"]).status_code == 409


def test_a_restore_and_a_cancel_are_notes_and_end_nothing(desk):
    alarm = desk.press()
    desk.press(active=False)
    desk.press(condition="cancel")
    assert desk.alarm(alarm)["state"] == "unacknowledged"
    assert desk.timeline(alarm)[-2:] == ["restored", "panel_cancel"]


def test_a_repeated_id_is_ignored_for_good_but_only_for_its_own_device(desk):
    desk.press(id="7")
    desk.finish(desk.press(id=7))
    desk.restart()
    assert desk.press(id="7") is None
    assert desk.press("P-201", id="7")
    assert [a["count"] for a in desk.alarms(state="all")] == [1, 1]
    assert [s["outcome"] for s in desk.signals(device="P-101")] == ["raised", "repeat", "repeat"]


def test_an_unknown_device_is_still_an_emergency(desk):
    desk.press("NOBODY-9")
    (alarm,) = desk.emergencies()
    assert (alarm["device"], alarm["cad_number"]) == (None, "26000001")
    assert "NOBODY-9" in alarm["location"]


def test_a_trouble_has_no_cad_event_and_ends_once_seen_and_mended(desk):
    trouble = desk.press(condition="low_battery")
    assert (trouble["category"], trouble["cad_number"], trouble["priority"]) == ("trouble", None, 4)
    assert desk.attempt(trouble, "dispatch", units=["1"]).status_code == 409
    assert desk.press(condition="low_battery", active=False)["state"] == "returned"
    assert desk.act(trouble, "acknowledge")["state"] == "cleared"


def test_the_queue_runs_by_priority_then_age_and_pages(desk):
    for device, condition in [
        ("P-101", "low_battery"),
        ("P-301", "burglary"),
        ("P-201", "panic"),
        ("P-401", "panic"),
    ]:
        desk.advance(1)
        desk.press(device, condition)
    for state, expected in [
        ("open", ["P-201", "P-401", "P-301", "P-101"]),
        ("all", ["P-401", "P-201", "P-301", "P-101"]),
    ]:
        first = desk.get("alarms", state=state, limit=3)
        second = desk.get("alarms", state=state, limit=3, cursor=first["next"])
        assert [a["device"] for a in first["items"] + second["items"]] == expected
        assert (first["total"], second["total"], second["next"]) == (4, 4, None)


def test_history_is_searched_by_words_which_stay_text(desk):
    desk.act(desk.press(), "note", text="Café door 100% ajar")
    desk.press("P-201")
    found = {
        q: [a["device"] for a in desk.alarms(state="all", q=q)]
        for q in ("CAFÉ library", "26000002", "%", "_", "' OR 1=1")
    }
    assert found == {
        "CAFÉ library": ["P-101"],
        "26000002": ["P-201"],
        "%": ["P-101"],
        "_": [],
        "' OR 1=1": [],
    }


def test_of_operators_acting_at_once_one_wins_and_no_unit_is_lost(desk):
    alarm = desk.press()
    with ThreadPoolExecutor(6) as pool:
        statuses = list(pool.map(lambda _: desk.attempt(alarm, "acknowledge").status_code, range(6)))
        list(pool.map(lambda unit: desk.act(alarm, "dispatch", units=[unit]), "123456"))
    assert sorted(statuses) == [200] + [409] * 5
    assert sorted(desk.cad(alarm)["units"]) == list("123456")


def test_the_first_to_acknowledge_handles_it_until_another_takes_over(lite):
    alarm = lite.act(lite.press(), "acknowledge")
    with lite.client(lite.add_token("ravi", "operator")) as other:
        assert "olive" in other.post(f"/api/v1/alarms/{alarm['id']}/acknowledge").json()["detail"]
        assert other.post(f"/api/v1/alarms/{alarm['id']}/take-over").json()["handler"] == "ravi"


def test_an_unknown_call_sign_just_works_and_its_status_follows_the_call(desk):
    def statuses():
        return {unit["unit"]: unit["status"] for unit in desk.get("units")["items"]}

    alarm = desk.act(desk.press(), "dispatch", units=[" adam  12", 240, "240"])
    desk.act(alarm, "arrive", unit="Adam 12")
    assert desk.attempt(alarm, "arrive", unit="204").status_code == 409
    assert statuses() == {"ADAM 12": "on_scene", "240": "dispatched"}
    desk.finish(alarm)
    assert statuses() == {"ADAM 12": "available", "240": "available"}


def test_cad_numbers_restart_at_the_sites_new_year_not_utcs(make_on_both):
    desk = make_on_both(clock=Clock(datetime(2027, 1, 1, 5, 59, 59, tzinfo=UTC)))
    assert [desk.press(device)["cad_number"] for device in ("P-101", "P-201")] == ["26000001", "26000002"]
    desk.advance(1)
    assert desk.press("P-301")["cad_number"] == "27000001"


def test_two_devices_in_one_building_are_related_and_raised_once(desk):
    first, elsewhere = desk.press(), desk.press("P-201")
    desk.advance(120)
    second = desk.press("P-102", "burglary")
    desk.press("P-102", "burglary")
    now = [desk.alarm(alarm) for alarm in (first, second, elsewhere)]
    assert [(a["related"], a["priority"]) for a in now] == [(True, 0), (True, 1), (False, 1)]
    assert desk.cad(first)["priority"] == 0


def test_alarms_are_not_related_by_one_device_a_trouble_a_cleared_call_or_after_two_minutes(desk):
    desk.finish(desk.press("P-102"))
    desk.press(), desk.press(), desk.press(condition="medical"), desk.press("P-102", "low_battery")
    desk.advance(121)
    desk.press("P-102")
    assert [a["related"] for a in desk.alarms()] == [False] * 4


def test_an_alarm_entered_by_hand_is_a_call_like_any_other(desk):
    entry = {
        "type": "fire",
        "location": "Chemistry, loading dock",
        "complainant": {"name": "Example Monitoring"},
    }
    first, second = (
        desk.http.post("/api/v1/alarms", json=entry | {"note": "Zone 4"}).json() for _ in range(2)
    )
    assert (first["state"], first["handler"], first["condition"]) == ("acknowledged", "olive", "fire")
    assert (first["cad_number"], second["cad_number"]) == ("26000001", "26000002")
    assert desk.cad(first)["notes"][0]["text"] == "Zone 4"
    assert desk.prompts(first) == ["notify_fire"]
    assert desk.http.post("/api/v1/alarms", json={"type": "fire"}).status_code == 422
    escort = desk.http.post("/api/v1/alarms", json={"type": "escort", "device": "P-201"}).json()
    assert (escort["priority"], escort["location"]) == (3, "Bursar, floor 1, room 118")


def test_a_record_keeps_the_place_as_it_was_and_a_new_alarm_has_the_new_one(desk):
    old = desk.finish(desk.press())
    desk.import_devices("id,room\nP-101,999\n")
    assert desk.press()["location"] == "Library, floor 2, room 999"
    assert desk.cad(old)["location"] == "Library, floor 2, room 204"


def test_a_cleared_call_is_corrected_by_a_note(desk):
    alarm = desk.finish(desk.press())
    desk.act(alarm, "note", text="Correction: the report number is 17.")
    assert desk.cad(alarm)["notes"][-1]["by"] == "olive"
    assert desk.alarms() == []


def test_a_new_press_undoes_all_is_well_and_a_skipped_dispatch(lite):
    alarm = lite.act(lite.press(), "skip", step="dispatch", reason="They say it was a mistake")
    assert lite.act(alarm, "callback", outcome="all_is_well")["left_undone"] == []
    assert lite.press()["left_undone"] == ["dispatch", "callback", "update_units"]


@pytest.mark.parametrize("order", [("duress", "panic"), ("panic", "duress")])
def test_duress_holds_the_callback_of_a_panic_at_the_same_device(lite, order):
    for condition in order:
        lite.press(condition=condition)
    assert [alarm["callback"]["status"] for alarm in lite.alarms()] == ["held", "held"]


def test_a_press_from_a_device_listed_or_moved_meanwhile_shows_where_it_is_now(lite):
    lite.press("NEW")
    lite.import_devices("id,kind,building\nNEW,panic,Gym\n")
    assert [(a["location"], a["count"]) for a in [lite.press("NEW")]] == [("Gym", 2)]


def test_a_caller_who_reports_a_panic_can_be_called_back_and_is_kept_when_it_joins_an_alarm(lite):
    entry = {"type": "panic", "complainant": {"name": "Jo Example", "phone": "4999"}}
    assert (
        lite.http.post("/api/v1/alarms", json=entry | {"location": "Gym"}).json()["callback"]["dial"]
        == "4999"
    )
    alarm = lite.press()
    lite.http.post("/api/v1/alarms", json=entry | {"device": "P-101"})
    assert "Reported by Jo Example, 4999" in lite.cad(alarm)["notes"][-1]["text"]
