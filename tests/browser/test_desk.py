"""The dispatcher's workstation, in real Chromium."""

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from alarmd.helpers.clock import system_clock
from tests.browser.screen import at_step, look, sounding
from tests.support.desk import PASSWORD
from tests.support.dialler import KEY, dial, send, sia
from tests.support.waiting import until


@pytest.mark.parametrize("key", [None, KEY], ids=["plain", "encrypted"])
@pytest.mark.parametrize("transport", ["TCP", "UDP"])
def test_the_independent_diallers_panic_is_handled_to_the_end_in_seven_keys(make, sign_in, transport, key):
    desk = make(dc09=f'keys = {{ "1234" = "hex:{KEY.hex()}" }}' if key else "", clock=system_clock)
    page = sign_in(desk, whole=True)
    assert dial(desk, "SIA-DCS", "#1234|Nri1PA12]", key=key, transport=transport)
    expect(page.locator("#card-place")).to_have_text("Library Floor 2, room 204")
    (alarm,) = desk.alarms()
    expect(page.locator("#card-facts")).to_contain_text(alarm["cad_number"])
    sounding(page, "1")
    assert page.evaluate("notified") == ["Panic alarm: Library, floor 2, room 204"]

    page.keyboard.press("Enter")
    at_step(page, "dispatch")
    sounding(page, "")
    page.keyboard.type("236 adam 12\n")
    expect(page.get_by_role("link", name="Call Pat Sample")).to_have_attribute("href", "tel:4101")
    for step, keys in [("callback", "3"), ("update_units", "\n"), ("arrive", "\n"), ("clear", "2\n")]:
        at_step(page, step)
        page.keyboard.type(keys)
    expect(page.get_by_text("No open alarms")).to_be_visible()
    event = desk.cad(alarm)
    assert (event["units"], event["dispositions"]) == (["236", "ADAM 12"], ["report_made"])
    assert (
        event["arrived_at"]
        and event["notes"][0] | {"by": "dana", "text": "Callback: no answer."} == event["notes"][0]
    )


def test_a_holdup_offers_no_number_to_call_until_an_officer_is_there(lite, sign_in):
    page = sign_in(lite)
    lite.act(lite.press(condition="holdup"), "dispatch", units=["1", "2"])
    at_step(page, "arrive")
    page.keyboard.press("b")
    expect(page.get_by_text("Held until an officer is on scene")).to_be_visible()
    expect(page.locator("a[href^=tel]")).to_have_count(0)
    page.keyboard.press("Escape")
    page.keyboard.press("2")
    expect(page.locator("a[href^=tel]")).to_be_visible()


def test_a_sites_own_click_to_call_link_gets_only_the_digits_and_the_click_is_logged(make, sign_in):
    desk = make('[phones]\ncallback_link = "http://127.0.0.1:9/webdialer/Webdialer?destination={number}"')
    desk.import_devices("id,extension\nP-101,+1 (202) 555-0101\n")
    page = sign_in(desk)
    page.context.route("http://127.0.0.1:9/**", lambda route: route.fulfill(body="dialling"))
    desk.act(desk.press(), "dispatch", units=["1", "2"])
    at_step(page, "callback")
    with page.context.expect_page() as opened:
        page.keyboard.press("Enter")
    expect(opened.value).to_have_url("http://127.0.0.1:9/webdialer/Webdialer?destination=%2B12025550101")
    expect(page.locator("#timeline")).to_contain_text("Dialled +1 (202) 555-0101")


def test_a_new_alarm_takes_neither_the_focus_nor_the_text_nor_the_buttons_place(lite, sign_in):
    page = sign_in(lite)
    first = lite.act(lite.press(), "acknowledge")
    at_step(page, "dispatch")
    button = page.get_by_role("button", name="Dispatch")
    where = button.bounding_box()
    page.keyboard.type("nCaller says")
    lite.advance(1)
    lite.press("P-401")
    lite.advance(1)
    lite.press("P-201", "holdup")
    expect(page.locator("#banner")).to_contain_text("+1 more")
    page.keyboard.type(" a man")
    assert button.bounding_box() == where

    page.keyboard.press("F2")
    expect(page.locator("#card-place")).to_contain_text("322")
    expect(page.get_by_label("Note", exact=True)).to_have_value("")
    page.keyboard.press("ArrowUp")
    page.keyboard.press("n")
    page.keyboard.press("End")
    page.keyboard.type(" left\n")
    expect(page.locator("#timeline")).to_contain_text("Caller says a man left")
    assert lite.cad(first)["notes"][-1]["text"] == "Caller says a man left"


def test_call_signs_being_typed_survive_a_second_press_and_another_operators_clear(lite, sign_in):
    page = sign_in(lite)
    alarm = lite.act(lite.press(), "acknowledge")
    at_step(page, "dispatch")
    page.keyboard.type("d23")
    lite.press()
    sounding(page, "1")
    page.keyboard.type("6")
    lite.finish(alarm)
    expect(page.locator("#timeline")).to_contain_text("Cleared")
    expect(page.get_by_label("Call signs")).to_have_value("236")
    page.keyboard.press("Enter")
    expect(page.locator("#action-error")).to_contain_text("already been cleared")


def test_keys_typed_ahead_of_a_slow_server_are_not_lost_or_taken_as_shortcuts(lite, sign_in):
    page = sign_in(lite)
    alarm = lite.press()
    at_step(page, "acknowledge")
    with lite.locked_database():
        page.keyboard.type("\nB12 C4\n")
        at_step(page, "callback")
    assert [unit["unit"] for unit in lite.alarm(alarm)["units"]] == ["B12", "C4"]


def test_two_workstations_stay_in_step_and_a_viewer_cannot_act(lite, sign_in):
    first, second, viewer = sign_in(lite), sign_in(lite, "ravi"), sign_in(lite, "vic", "viewer")
    lite.press()
    sounding(second, "1")
    expect(viewer.get_by_role("button", name="Acknowledge")).to_be_disabled()
    first.get_by_role("button", name="Acknowledge").click()
    expect(second.locator("#card-facts")).to_contain_text("dana")
    sounding(second, "")
    at_step(second, "dispatch")
    second.get_by_label("Call signs").fill("236")
    second.get_by_role("button", name="Dispatch").click()
    expect(first.locator("#unit-list")).to_have_text("236 dispatched")


def test_each_priority_has_its_own_sound_and_maintenance_sits_apart(lite, sign_in):
    page = sign_in(lite)
    for device, condition, sound in [
        ("P-301", "low_battery", "4"),
        ("P-201", "burglary", "2"),
        ("P-101", "panic", "1"),
        ("P-102", "panic", "0"),
    ]:
        lite.press(device, condition)
        sounding(page, sound)
    expect(page.locator("#emergency-list .title")).to_have_text(["Incident of 2 alarms", "Burglary alarm"])
    expect(page.locator("#trouble-list .title")).to_have_text(["Low battery"])


def test_a_timed_prompt_chimes_and_is_answered_from_the_keyboard(lite, sign_in):
    page = sign_in(lite)
    lite.act(lite.press(), "acknowledge")
    lite.advance(300)
    for prompt in ("nobody has been sent", "Broadcast it again"):
        expect(page.locator("#banner")).to_contain_text(prompt)
        sounding(page, "prompt")
        at_step(page, "dispatch")
        page.keyboard.press("Escape")
        page.keyboard.type("p\n")
    sounding(page, "")


def test_an_alarm_is_entered_by_hand_notified_and_cleared_with_a_reason_from_the_keyboard(lite, sign_in):
    page = sign_in(lite)
    page.keyboard.type("e")
    page.keyboard.type("Fi")
    page.keyboard.press("Tab")
    page.keyboard.type("Chemistry dock\n")
    at_step(page, "dispatch")
    page.keyboard.press("Escape")
    page.keyboard.type("p\n")
    at_step(page, "notify")
    page.keyboard.press("Enter")
    expect(page.locator("#timeline")).to_contain_text("Notified: Fire department")
    at_step(page, "dispatch")
    page.keyboard.press("Escape")
    page.keyboard.type("c8\n")
    page.keyboard.type("Company rang back\n")
    expect(page.get_by_text("No open alarms")).to_be_visible()
    assert "Company rang back" in lite.cad(lite.alarms(state="all")[0])["notes"][-1]["text"]


def test_a_late_answer_to_an_entry_takes_no_focus_once_its_dialog_is_closed(lite, sign_in):
    page, slow = sign_in(lite), []
    page.route("**/api/v1/alarms", lambda route: slow.append((route, route.fetch())))
    page.keyboard.type("eFi")
    page.keyboard.press("Tab")
    page.keyboard.type("Chemistry dock\n")
    expect(page.locator("#card-place")).to_have_text("Chemistry dock")
    page.keyboard.press("Escape")
    at_step(page, "dispatch")
    page.get_by_label("Note", exact=True).fill("Smoke at")
    ((route, response),) = until(lambda: page.evaluate("1") and slow)
    route.fulfill(response=response)
    expect(page.locator("#enter-form .primary")).to_be_enabled()
    expect(page.get_by_label("Note", exact=True)).to_be_focused()


def test_a_panel_opened_while_a_step_is_on_its_way_stays_open_and_gets_the_keys(lite, sign_in):
    page, slow = sign_in(lite), []
    page.route("**/acknowledge", lambda route: slow.append((route, route.fetch())))
    lite.press()
    at_step(page, "acknowledge")
    page.keyboard.press("Enter")
    ((route, response),) = until(lambda: page.evaluate("1") and slow)
    page.get_by_role("button", name="Notify").click()
    page.keyboard.type("Dean")
    route.fulfill(response=response)
    at_step(page, "notify")
    expect(page.locator("[data-panel=notify] [name=who]")).to_have_value("Dean")


def test_a_shift_change_leaves_no_moment_without_alarms(lite, sign_in):
    page = sign_in(lite)
    lite.add_user("relief")
    lite.press()
    sounding(page, "1")
    page.evaluate("""window.gaps = 0; setInterval(() => {
        const showing = document.querySelector("#emergency-list li") && audible();
        if (!showing || !document.querySelector("#warnings").hidden) gaps++; }, 5)""")
    page.get_by_role("button", name="Change operator").click()
    page.get_by_label("Username").fill("relief")
    page.get_by_label("Password").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_text("Wrong username or password")).to_be_visible()
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.locator("#operator-name")).to_have_text("relief")
    lite.press("P-201")
    expect(page.locator("#emergency-list li")).to_have_count(2)
    assert page.evaluate("gaps") == 0
    page.keyboard.press("Enter")
    assert until(lambda: lite.alarms()[0]["handler"]) == "relief"


def test_history_leads_to_a_printable_record_and_alarms_sound_there_too(lite, sign_in):
    page = sign_in(lite)
    lite.finish(lite.press()), lite.finish(lite.press("P-201"))
    page.get_by_role("link", name="History").click()
    page.get_by_role("searchbox").fill("bursar")
    page.keyboard.press("Enter")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.locator("tbody a").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("CAD 26000002: Panic alarm")
    expect(page.locator("main")).to_contain_text("2026-03-01 06:00:02")
    lite.press("P-301")
    sounding(page, "1")
    page.emulate_media(media="print")
    expect(page.locator("#top")).to_be_hidden()
    page.emulate_media(media="screen")
    page.keyboard.press("F2")
    expect(page.locator("#card-place")).to_have_text("Parking deck Booth")


def test_text_from_devices_and_users_stays_text_on_every_page(lite, sign_in):
    markup = "<img id=planted src=x>{{7*7}}"
    lite.import_devices(f"id,name,building,person,notes\nP-101,{markup},{markup},{markup},{markup}\n")
    page = sign_in(lite)
    send(lite, sia(f"NPA12^{markup}^/XT12"))
    alarm = lite.act(lite.act(lite.alarms()[0], "note", text=markup), "dispatch", units=["<img id=planted>"])
    for path in (
        "/",
        "/history",
        "/devices",
        "/signals",
        f"/alarms/{alarm['id']}",
        "/health",
        "/repairs",
        "/devices/P-101",
    ):
        page.goto(lite.url + path)
        expect(page.locator("main")).to_contain_text(markup)
        expect(page.locator("#planted, #PLANTED")).to_have_count(0)


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_axe_finds_nothing_serious_and_the_desk_fits_a_small_monitor(lite, sign_in, scheme):
    page = sign_in(lite, color_scheme=scheme, reduced_motion="reduce")
    alarm = lite.act(lite.press(), "dispatch", units=["236"])
    lite.press("P-102"), lite.press("P-201", "burglary"), lite.press("P-301", "tamper")
    for path in (
        "/sign-in",
        "/history",
        "/devices",
        "/signals",
        f"/alarms/{alarm['id']}",
        "/health",
        "/repairs",
        f"/repairs/{lite.get('repairs')['items'][0]['id']}",
        "/devices/P-301",
        "/power",
        "/",
    ):
        page.goto(lite.url + path)
        if path == "/":
            expect(page.locator("#timeline")).to_contain_text("Dispatched")
        found = Axe().run(page).response["violations"]
        assert [
            (path, v["id"], v["nodes"][0]["html"]) for v in found if v["impact"] in ("serious", "critical")
        ] == []
    assert page.evaluate("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]") == [
        1366,
        768,
    ]


def test_keys_meant_for_a_field_never_act_on_what_took_its_place(lite, sign_in):
    page = sign_in(lite)
    alarm = lite.press()
    at_step(page, "acknowledge")
    page.keyboard.press("Enter")
    at_step(page, "dispatch")
    lite.press()
    sounding(page, "1")
    page.keyboard.type("Adam 12\n")
    at_step(page, "acknowledge")
    page.keyboard.type("\nd")
    at_step(page, "dispatch")
    assert lite.cad(alarm)["units"] == ["ADAM 12"]

    other = lite.press("P-201")
    lite.finish(alarm)
    at_step(page, "acknowledge")
    page.keyboard.type("112\n")
    expect(page.get_by_text("turns the keys back on")).to_be_visible()
    page.keyboard.press("Escape")
    page.keyboard.press("n")
    assert lite.alarm(other)["state"] == "unacknowledged"

    lite.press("P-301"), lite.finish(other)
    expect(page.locator("#card-flags")).to_contain_text("Cleared")
    page.keyboard.type("left north\n")
    until(lambda: lite.cad(other)["notes"][-1]["text"] == "left north")


def test_a_fault_is_shelved_at_the_desk_and_its_repair_is_tracked_to_closure(lite, sign_in):
    page = sign_in(lite)
    trouble = lite.press(condition="tamper")
    at_step(page, "acknowledge")
    page.keyboard.type("vPainters are in\n")
    at_step(page, "unshelve")
    sounding(page, "")
    page.get_by_role("link", name="Health").click()
    expect(page.get_by_role("row", name="Painters are in")).to_contain_text("dana")

    page.get_by_role("button", name="More").click()
    page.get_by_role("link", name="Messages").click()
    page.get_by_text("Tamper: Library").first.click()
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    assert b"Subject: [Test Campus] Tamper: Library" in download.value.path().read_bytes()
    page.get_by_role("link", name="Repairs").click()
    page.get_by_role("link", name="Tamper", exact=True).click()
    page.get_by_label("Service desk reference").fill("INC-42")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("tbody")).to_contain_text("Reference: INC-42.")
    page.get_by_label("What was done").fill("Cover refitted")
    page.get_by_role("button", name="Close the repair").click()
    expect(page.get_by_text("Its alarm is still open")).to_be_visible()
    lite.press(condition="tamper", active=False), lite.act(trouble, "unshelve")
    page.get_by_role("button", name="Close the repair").click()
    expect(page.locator("dl")).to_contain_text("Cover refitted")

    page.get_by_role("link", name="P-101").click()
    page.get_by_label("Reason").fill("Rewiring")
    page.get_by_role("button", name="Take out of service").click()
    page.get_by_role("button", name="Put back in service").click()
    expect(page.get_by_role("button", name="Take out of service")).to_be_visible()


def test_a_form_sent_before_the_pages_scripts_have_loaded_is_not_lost(lite, sign_in):
    page, slow = sign_in(lite), []
    page.route("**/page.js", lambda route: slow.append(route))
    page.goto(f"{lite.url}/devices/P-101", wait_until="commit")
    page.get_by_label("Reason").fill("Rewiring")
    page.get_by_role("button", name="Take out of service").click()
    slow[0].continue_()
    page.unroute("**/page.js")
    expect(page.get_by_role("button", name="Put back in service")).to_be_visible()


def test_the_bar_fits_screens_of_every_width(lite, sign_in):
    page = sign_in(lite)
    for width in (375, 768, 1024, 1210):
        page.set_viewport_size({"width": width, "height": 768})
        look(page, "bar")
        expect(page.locator("#operator")).to_be_in_viewport(ratio=1)
