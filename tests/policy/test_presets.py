"""How the five presets differ, and a site's own overrides."""

import pytest

from alarmd.policy.loading import PRESETS

CANCEL_LIST = "id,cancel_names,code_word\nP-101,Jo Example; Max Mock,Blue Heron\n"


@pytest.fixture
def under(make_on_both):
    return lambda policy, settings="": make_on_both(settings, policy=policy)


def answer(desk, alarm, **fields):
    return desk.act(alarm, "answer-prompt", prompt=desk.alarm(alarm)["prompts"][0]["id"], **fields)


@pytest.mark.parametrize(
    ("policy", "panic", "holdup", "fire", "trouble", "tone"),
    [
        ("dispatch-then-call", "due", "held", 1, 4, False),
        ("verify-outside", "due", "due", 2, 3, False),
        ("arrive-first", "held", "held", 1, 4, True),
        ("two-unit", "due", "held", 1, 4, False),
        ("status-check", "due", "held", 1, 4, True),
    ],
)
def test_callbacks_priorities_and_tones_differ(make, policy, panic, holdup, fire, trouble, tone):
    desk = make(policy=policy)
    assert len(PRESETS) == 5
    alarm = desk.press()
    assert (alarm["callback"]["status"], alarm["alert_tone"]) == (panic, tone)
    assert desk.press("P-201", "holdup")["callback"]["status"] == holdup
    assert desk.press("P-301", "fire")["priority"] == fire
    assert desk.press("P-301", "low_battery")["priority"] == trouble


def test_a_priority_1_call_with_no_unit_prompts_after_five_minutes_even_across_a_restart(desk):
    alarm = desk.press()
    desk.advance(299)
    assert desk.prompts(alarm) == []
    desk.restart()
    desk.advance(1)
    assert desk.prompts(alarm) == ["second_broadcast"]
    desk.act(alarm, "dispatch", units=["236", "240"])
    assert desk.prompts(alarm) == []


def test_an_answered_prompt_does_not_come_back(desk):
    alarm = desk.press()
    desk.advance(300)
    answer(desk, alarm)
    desk.advance(3000)
    assert desk.prompts(alarm) == []
    assert desk.timeline(alarm).count("prompted") == 1


def test_a_held_priority_2_prompts_at_once_and_a_priority_3_after_twenty_minutes(desk):
    burglary = desk.act(desk.press("P-201", "burglary"), "hold")
    escort = desk.http.post("/api/v1/alarms", json={"type": "escort", "location": "Lot 4"}).json()
    desk.act(escort, "hold")
    desk.advance(1199)
    assert (desk.prompts(burglary), desk.prompts(escort)) == (["held_call"], [])
    desk.advance(1)
    assert desk.prompts(escort) == ["waiting_call"]


def test_one_unit_prompts_for_a_backup_and_a_second_press_prompts_a_word_to_the_units(desk):
    alarm = desk.act(desk.press(), "dispatch", units=["236"])
    assert desk.prompts(alarm) == ["no_backup"]
    desk.act(alarm, "dispatch", units=["240"])
    desk.advance(1)
    desk.press()
    assert desk.prompts(alarm) == ["pressed_again"]


def test_a_medical_alarm_logs_who_was_told_and_a_major_incident_goes_up_the_chain(desk):
    alarm = desk.press(condition="medical")
    answer(desk, alarm, eta_minutes=6)
    assert desk.cad(alarm)["notes"][-1]["text"] == "Notified: EMS. ETA 6 min."
    assert desk.prompts(desk.act(alarm, "major-incident")) == ["major_incident"]


def test_lowering_a_priority_records_the_supervisor_and_raising_needs_none(desk):
    alarm = desk.act(desk.press(), "priority", priority=0)
    assert desk.attempt(alarm, "priority", priority=2).status_code == 422
    desk.act(alarm, "priority", priority=2, approved_by="Sgt Example")
    assert "Approved by Sgt Example" in desk.cad(alarm)["notes"][-1]["text"]


def test_by_default_even_a_verified_cancel_does_not_end_the_response(desk):
    desk.import_devices(CANCEL_LIST)
    alarm = desk.act(desk.press(), "dispatch", units=["236", "240"])
    alarm = desk.act(alarm, "cancel", name="Jo Example", code_word="Blue Heron")
    assert (alarm["cancel"], alarm["next_step"]) == ("requested", "callback")


def test_a_device_can_override_the_callback_either_way(under):
    desk = under("arrive-first")
    desk.import_devices("id,callback\nP-201,now\n")
    assert desk.press("P-201", "holdup")["callback"]["status"] == "due"
    never = desk.act(desk.press("P-401"), "dispatch", units=["1", "2"])
    assert never["callback"]["status"] == "none"
    assert desk.attempt(never, "callback", outcome="no_answer").status_code == 409
    assert desk.act(never, "clear", dispositions=["report_made"])["state"] == "cleared"


def test_verify_outside_goes_on_whatever_the_callback_finds(under):
    desk = under("verify-outside")
    alarm = desk.act(desk.press(), "dispatch", units=["236", "240"])
    assert desk.prompts(alarm) == ["supervisor_responds"]
    answer(desk, alarm)
    assert desk.prompts(desk.act(alarm, "callback", outcome="all_is_well")) == ["meet_outside"]
    assert desk.prompts(desk.act(alarm, "callback", outcome="needs_help")) == ["callback_confirms"]
    burglary = desk.act(desk.press("P-301", "burglary"), "dispatch", units=["300"])
    assert desk.prompts(burglary) == ["no_backup", "no_callback_number"]


def test_arrive_first_holds_the_callback_until_an_officer_is_there(under):
    desk = under("arrive-first")
    alarm = desk.act(desk.press(), "dispatch", units=["236", "240"])
    assert alarm["air_line"].startswith("236, 240. Library,")
    assert alarm["next_step"] == "arrive"
    assert desk.attempt(alarm, "callback", outcome="all_is_well").status_code == 409
    assert desk.act(alarm, "arrive", unit="236")["callback"]["status"] == "due"
    forced = desk.act(desk.press("P-201"), "callback", outcome="no_answer", reason="Sergeant's order")
    assert "Sergeant's order" in desk.cad(forced)["notes"][-1]["text"]


def test_arrive_first_gives_the_alert_tone_to_a_burglary_only_with_several_zones(under):
    desk = under("arrive-first")
    alone = desk.press(condition="burglary")
    assert (alone["alert_tone"], "Routine response" in alone["air_line"]) == (False, True)
    assert desk.press("P-102", "burglary")["alert_tone"]


def test_arrive_first_lets_only_a_verified_cancel_end_the_response(under):
    desk = under("arrive-first")
    desk.import_devices(CANCEL_LIST)
    alarm = desk.act(desk.press(), "dispatch", units=["236", "240"])
    for name, word in [("Jo Example", "grey heron"), ("Stranger", "Blue Heron"), ("Jo Example", "")]:
        assert desk.prompts(desk.act(alarm, "cancel", name=name, code_word=word)) == ["cancel_attempt"]
    assert desk.attempt(alarm, "clear", dispositions=["cancelled"]).status_code == 422

    alarm = desk.act(alarm, "cancel", name="max  mock", code_word="blue heron")
    assert (alarm["state"], alarm["next_step"], desk.prompts(alarm)) == (
        "acknowledged",
        "clear",
        ["cancel_verified"],
    )
    assert "heron" not in str(desk.alarm(alarm)).lower() + str(desk.get("devices/P-101")).lower()
    desk.act(alarm, "clear", dispositions=["cancelled"])


def test_a_press_after_a_verified_cancel_undoes_it(under):
    desk = under("arrive-first")
    desk.import_devices(CANCEL_LIST)
    desk.act(desk.press(), "cancel", name="Pat Sample", code_word="Blue Heron")
    assert desk.press()["left_undone"] == ["dispatch", "callback", "update_units"]


@pytest.mark.parametrize(("policy", "status"), [("two-unit", 200), ("dispatch-then-call", 422)])
def test_two_unit_leaves_the_backup_to_the_officer_and_the_priority_to_the_operator(under, policy, status):
    desk = under(policy)
    alarm = desk.act(desk.press(), "dispatch", units=["236", "240"])
    assert desk.prompts(alarm) == (["crime_in_progress"] if policy == "two-unit" else [])
    assert desk.attempt(alarm, "release-unit", unit="240").status_code == 422
    desk.act(alarm, "arrive", unit="236")
    assert desk.attempt(alarm, "release-unit", unit="240").status_code == status
    assert desk.attempt(alarm, "priority", priority=3).status_code == status


def test_status_check_tries_a_quiet_unit_three_times_then_sends_help(under):
    desk = under("status-check")
    alarm = desk.act(desk.press(), "dispatch", units=["236", "240"])
    desk.act(alarm, "arrive", unit="236")
    assert desk.prompts(alarm) == ["hold_channel"]
    answer(desk, alarm)
    desk.act(alarm, "channel", held=False)
    desk.advance(600)
    answer(desk, alarm)
    desk.advance(599)
    assert desk.prompts(alarm) == []
    desk.advance(1)
    for expected in ("status_check", "status_retry", "status_retry"):
        assert desk.prompts(alarm) == [expected]
        desk.act(alarm, "check-unit", unit="236", answered=False)
        desk.advance(29)
        assert "status_retry" not in desk.prompts(alarm)
        desk.advance(1)
    (prompt,) = desk.alarm(alarm)["prompts"]
    assert prompt["text"] == "Unit 236 is not answering. Tell the supervisor and send another unit."
    assert desk.act(alarm, "clear", dispositions=["false_alarm_bank"], reason="x")["state"] == "cleared"


def test_a_site_overrides_any_value_of_its_preset(make):
    desk = make(
        '[policy]\ncad_number = "{yyyy}-{seq:04d}"\n'
        '[policy.call_types.panic]\ncode = "10-90"\npriority = 0\n'
        "[policy.prompts.second_broadcast]\nafter_seconds = 60\n"
        '[policy.dispositions]\ntest = ""\ndrill = "Drill"\n'
    )
    alarm = desk.press()
    desk.advance(60)
    assert (alarm["cad_number"], alarm["priority"], desk.cad(alarm)["type_code"]) == ("2026-0001", 0, "10-90")
    assert desk.prompts(desk.act(alarm, "acknowledge")) == ["second_broadcast"]
    assert desk.attempt(alarm, "clear", dispositions=["test"], reason="x").status_code == 422
    desk.act(alarm, "clear", dispositions=["drill"], reason="x")
