"""Working a call list, by the API and in a browser."""

from datetime import UTC, datetime, timedelta

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from adapters.panic.panels import Panels
from adapters.transports.panel_events import parse_cid, parse_sia
from alarmd.devices import Device, Inventory
from tests.browser.screen import at_step, look, sounding
from tests.support.waiting import until

EVERYONE = {
    "Pat Sample": "202 555 0161",
    "Lee Example": "mobile 202 555 0162, home 202 555 0199",
    "Jo Example": "202 555 0163",
}


def call_list(desk, alarm):
    return desk.get(f"alarms/{alarm['id']}/call-list")


def numbers(desk, alarm):
    return {person["name"]: person["numbers"] for person in call_list(desk, alarm)["people"]}


def test_a_device_has_its_own_people_and_then_its_building_s(listed):
    desk = listed()
    alarm = desk.press()
    assert list(numbers(desk, alarm).items()) == list(EVERYONE.items())
    assert call_list(desk, alarm)["departments"] == ["Circulation"]
    trouble = desk.press("P-102", "low_battery")
    assert call_list(desk, trouble)["departments"] == ["Library Services"]
    assert numbers(desk, trouble) == {"Jo Example": "202 555 0163"}
    assert numbers(desk, desk.press("P-201")) == {}


def test_numbers_reach_no_viewer_and_no_journal_and_end_with_the_alarm(listed):
    desk = listed('[escalation]\nhome_numbers_role = "supervisor"\n')
    alarm = desk.press()
    assert numbers(desk, alarm)["Lee Example"] == "mobile 202 555 0162"
    desk.act(alarm, "call-try", who="Pat Sample", outcome="coming", eta_minutes=15)
    assert "Call list: Pat Sample, coming. ETA 15 min." in str(desk.cad(alarm)["notes"])
    desk.boss.post("/api/v1/devices/P-101/edit", json={"call_list": "Pat: 202 555 0188"}).raise_for_status()
    with desk.client(desk.add_token("v", "viewer")) as viewer:
        paths = (
            f"/api/v1/alarms/{alarm['id']}/call-list",
            "/api/v1/devices",
            "/devices/P-101",
            "/call-lists",
        )
        seen = [viewer.get(path).raise_for_status().text for path in paths]
    seen.append(desk.boss.get("/api/v1/journal").raise_for_status().text)
    assert not [text for text in seen if "555 01" in text]
    desk.finish(alarm)
    assert desk.http.get(paths[0]).status_code == 404


def test_a_held_callback_holds_every_list_in_the_building_until_an_officer_is_there(listed):
    desk = listed()
    tamper, holdup = desk.press("P-101", "tamper"), desk.press("P-102", "holdup")
    assert call_list(desk, holdup)["held"] == "Held until an officer is on scene."
    assert call_list(desk, tamper)["held"] == "Held until an officer is on scene at Library, room 310."
    assert numbers(desk, tamper) == dict.fromkeys(EVERYONE)
    assert numbers(desk, desk.press("F-1", "freezer"))["Max Mock"] == "x4172"
    desk.act(holdup, "dispatch", units=["236"])
    desk.act(holdup, "arrive", unit="236")
    assert numbers(desk, tamper) == EVERYONE


def test_a_reason_opens_a_held_list_until_the_next_press(listed):
    desk = listed()
    alarm = desk.press("P-401")
    assert "never phoned" in call_list(desk, alarm)["held"]
    assert desk.attempt(alarm, "open-call-list", reason=" ").status_code == 422
    desk.act(alarm, "open-call-list", reason="The officer needs a key.")
    assert numbers(desk, alarm) == {"Alex Fictional": "202 555 0164"}
    desk.advance(30)
    assert numbers(desk, desk.press("P-401")) == {"Alex Fictional": None}


def test_the_list_shows_and_is_worked_with_the_database_down(listed):
    desk = listed()
    with desk.locked_database():
        alarm = desk.press()
        assert not alarm["recorded"] and numbers(desk, alarm) == EVERYONE
        assert desk.act(alarm, "call-try", who="Pat Sample", outcome="no_answer")["tries"]
    desk.recovered()
    until(lambda: desk.timeline(alarm).count("call_try") == 1)


def test_a_freezer_sounds_and_needs_someone_reached_and_no_unit(listed):
    desk = listed()
    alarm = desk.press("F-1", "freezer")
    assert alarm["loud"] and alarm["cad_number"] is None
    assert desk.act(alarm, "acknowledge")["next_step"] == "call_list"
    assert desk.attempt(alarm, "dispatch", units=["236"]).status_code == 409
    assert desk.act(alarm, "call-try", who="Ada Notional", outcome="left_message")["next_step"] == "call_list"
    assert desk.act(alarm, "call-try", who="Max Mock", outcome="reached")["next_step"] == "clear"


def test_a_freezer_sounds_again_until_someone_is_reached(listed):
    desk = listed()
    alarm, other = desk.press("F-1", "freezer"), desk.press("P-101", "low_battery")

    def after(minutes):
        desk.advance(minutes * 60)
        return desk.alarm(alarm)["state"]

    desk.act(other, "acknowledge")
    desk.act(alarm, "acknowledge")
    assert after(14) == "acknowledged"
    desk.act(alarm, "call-try", who="Ada Notional", outcome="left_message")
    assert after(14) == "acknowledged"
    # The freezer's own repeats do not put it off.
    desk.press("F-1", "freezer")
    assert after(1) == "unacknowledged"
    assert "Nobody has been reached" in desk.alarm(alarm)["timeline"][-1]["text"]
    # However late the acknowledgment, the time starts again from it.
    after(30)
    desk.act(alarm, "acknowledge")
    assert [after(14), after(1)] == ["acknowledged", "unacknowledged"]
    desk.act(alarm, "shelve", hours=1, reason="Being defrosted")
    assert [after(59), after(1)] == ["shelved", "unacknowledged"]
    desk.act(alarm, "acknowledge")
    desk.act(alarm, "call-try", who="Max Mock", outcome="coming")
    assert after(120) == desk.alarm(other)["state"] == "acknowledged"


@pytest.mark.parametrize(
    ("on", "off", "condition"),
    [
        ("1152", "3152", "freezer"),
        ("1154", "3154", "leak"),
        ("WA", "WR", "leak"),
        ("ZA", "ZH", "environment"),
    ],
)
def test_a_panel_s_zone_that_is_listed_as_equipment_is_worked_by_phone(on, off, condition):
    def heard(kind, code):
        panels = Panels(inventory=lambda: Inventory([Device(id="A", kind=kind, sources=("zone:1234/7",))]))
        events = parse_cid(f"{code} 01 007") if len(code) == 4 else parse_sia(f"N{code}7")
        return [(s.condition, s.active) for s in panels.signals("dc09", "1234", events, b"")]

    assert heard("equipment", on) == [(condition, True)] and (condition, False) in heard("equipment", off)
    assert heard("panic", on) == [("building_alarm", True)]


def test_a_dispatcher_works_a_freezer_s_list_from_the_keyboard(listed, sign_in):
    desk = listed()
    page, alarm = sign_in(desk, role="supervisor"), desk.press("F-1", "freezer")
    expect(page.locator("#card-call-list")).to_contain_text("Biology: Ada Notional · Max Mock")
    sounding(page, "fault")
    at_step(page, "acknowledge")
    page.keyboard.press("Enter")
    at_step(page, "call_list")
    in_turn = page.locator("#call-list-people [aria-pressed=true]")
    expect(in_turn).to_contain_text("202 555 0171")
    # Another desk's try does not change whom this one's key logs.
    desk.act(alarm, "call-try", who="Ada Notional", outcome="no_answer")
    expect(in_turn).to_contain_text("Ada NotionalNo answer")
    page.keyboard.press("Enter")
    page.keyboard.press("4")
    expect(in_turn).to_contain_text("Max Mock")
    expect(page.locator("#trouble-list")).to_contain_text("Next: phone the call list")
    look(page, "call-list")
    assert Axe().run(page, context="#procedure").violations_count == 0
    at_step(page, "call_list")
    page.get_by_label("ETA, min", exact=True).fill("20")
    page.keyboard.press("Enter")
    page.keyboard.press("2")
    at_step(page, "clear")
    tries = [entry["text"] for entry in desk.alarm(alarm)["timeline"] if entry["kind"] == "call_try"]
    assert tries[1:] == [
        "Call list: Ada Notional, left a message.",
        "Call list: Max Mock, coming. ETA 20 min.",
    ]

    # The lists were imported by the real clock.
    desk.clock.now = datetime.now(UTC) + timedelta(days=366)
    page.goto(f"{desk.url}/call-lists")
    expect(page.get_by_text("Stale", exact=True)).to_have_count(4)
    page.get_by_role("button", name="Still right").first.click()
    expect(page.get_by_text("Stale", exact=True)).to_have_count(3)
    look(page, "call-lists")


def test_an_incident_has_one_list_which_a_hold_takes_off_the_screen(listed, sign_in):
    desk = listed()
    page, first = sign_in(desk), desk.press("P-101")
    desk.press("P-102")
    expect(page.locator("#card-title")).to_contain_text("Incident")
    expect(page.locator("#card-call-list")).to_contain_text("Lee Example")
    at_step(page, "acknowledge")
    page.keyboard.press("Enter")
    at_step(page, "dispatch")
    page.locator("#card-call-list").click()
    at_step(page, "call_list")
    page.keyboard.type("33")
    until(lambda: len(desk.alarm(first)["tries"]) == 2)
    assert [each["who"] for each in desk.alarm(first)["tries"]] == ["Jo Example", "Pat Sample"]
    expect(page.locator("#call-list-people [aria-pressed=true]")).to_contain_text("Lee Example")
    desk.http.post(f"/api/v1/incidents/{desk.alarm(first)['incident']}/hold-callbacks").raise_for_status()
    expect(page.locator("#call-list-warning")).to_have_text("Held until an officer is on scene.")
    expect(page.locator("#desk")).not_to_contain_text("555 016")
    look(page, "call-list-held")
    page.get_by_role("button", name="Show the numbers anyway").click()
    page.keyboard.type("The officer needs a key.\n")
    expect(page.locator("#call-list-people")).to_contain_text("202 555 0161")
    at_step(page, "call_list")
