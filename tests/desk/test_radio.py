"""An officer in trouble, the channel, the response mode, and a unit that does not answer."""

import pytest

from alarmd.policy.loading import PRESETS, load_policy


def answer(desk, alarm, name):
    (prompt,) = [p["id"] for p in desk.alarm(alarm)["prompts"] if p["id"].startswith(f"{name}/")]
    return desk.act(alarm, "answer-prompt", prompt=prompt)


def test_an_officer_in_trouble_keeps_a_row_is_never_rung_and_is_where_the_operator_says(lite):
    lite.press("P-102")
    officer = lite.press("P-101", "officer_help")
    assert (officer["priority"], officer["alert_tone"], officer["incident"]) == (0, True, None)
    assert (officer["callback"]["status"], officer["callback"]["dial"]) == ("none", None)
    assert answer(lite, officer, "officer_channel")["channel_held"]
    lite.act(officer, "locate", location="Lot 9, north stairs")
    assert lite.press("P-101", "officer_help")["location"] == "Lot 9, north stairs"
    assert lite.cad(officer)["location"] == "Lot 9, north stairs"
    lite.advance(120)
    assert "officer_repeat" in lite.prompts(officer)
    assert not answer(lite, officer, "release_channel")["channel_held"]
    assert "officer_channel" not in lite.prompts(officer)


def test_a_listed_button_s_place_is_not_the_operator_s_to_change(lite):
    assert lite.attempt(lite.press(), "locate", location="Elsewhere").status_code == 409


def test_the_first_arrival_asks_for_the_channel_and_clearing_releases_it(make):
    desk = make(policy="verify-outside")
    alarm = desk.act(desk.press(), "dispatch", units=["236", "240"])
    assert "hold_channel" not in desk.prompts(alarm)
    desk.act(alarm, "arrive", unit="236")
    assert answer(desk, alarm, "hold_channel")["channel_held"]
    assert desk.attempt(alarm, "channel", held=True).status_code == 409
    assert not desk.finish(alarm)["channel_held"]


def test_a_changed_response_mode_is_on_the_air_and_in_the_cad_until_the_next_press(lite):
    alarm = lite.act(lite.press(), "response", mode="routine", unit="236")
    assert "Routine response." in alarm["air_line"]
    assert (
        lite.cad(alarm)["notes"][-1]["text"]
        == "Changed to routine response. Asked for by 236, and acknowledged."
    )
    assert "Emergency response." in lite.press()["air_line"]


def test_a_unit_that_does_not_answer_on_the_way_is_tried_three_times_and_then_reported(make):
    desk = make(policy="arrive-first")
    alarm = desk.act(desk.press(), "dispatch", units=["236"])
    desk.advance(600)
    assert "on_the_way" in desk.prompts(alarm)
    for expected in ("status_retry", "status_retry", "unit_lost"):
        desk.act(alarm, "check-unit", unit="236", answered=False)
        desk.advance(30)
        assert expected in desk.prompts(alarm)


def test_a_prompt_can_be_for_one_campus(make):
    prompt = (
        '[policy.prompts.city]\ntext = "Tell the city police."\nwhen = "received"\ncampuses = ["downtown"]\n'
    )
    desk = make(prompt, devices="id,kind,campus,building\nA,panic,Downtown,Annex\nB,panic,Main,Hall\n")
    assert [desk.prompts(desk.press(device)) for device in "AB"] == [["city"], []]


@pytest.mark.parametrize("preset", PRESETS)
def test_each_preset_has_what_its_order_asks(preset):
    policy = load_policy(preset)
    prompts = {name for name, rule in policy.prompts.items() if rule.enabled}
    own = {
        "dispatch-then-call": {"tell_chief"},
        "status-check": {"supervisor_responds", "hold_channel"},
        "verify-outside": {"stay_on_the_line", "hold_channel"},
        "arrive-first": {"ask_county", "officer_county", "on_the_way"},
    }
    assert own.get(preset, set()) | {"unit_lost", "campus_alert"} <= prompts
    assert ("tell_chief" in prompts) == (preset == "dispatch-then-call")
    two = {"general", "silent", "medical", "injured_person", "ill_person", "entrapment", "codeblue_call"}
    assert preset != "verify-outside" or {policy.call_types[name].units for name in two} == {2}
