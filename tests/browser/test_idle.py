"""The idle desk and the handover."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.browser.screen import at_step, look, sounding
from tests.support.desk import PASSWORD

MARKUP = "<img id=planted src=x>"


def change_to(page, name):
    page.get_by_role("button", name="Change operator").click()
    page.get_by_label("Username").fill(name)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.locator("#operator-name")).to_have_text(name)


def test_the_idle_desk_shows_the_shift_until_an_alarm_takes_the_screen(lite, sign_in):
    lite.http.post("/api/v1/devices/P-201/out-of-service", json={"reason": MARKUP, "hours": 8})
    lite.press("P-102", "check_in")
    page = sign_in(lite)
    expect(page.locator("#idle-title")).to_have_text("No emergencies")
    expect(page.locator("[data-count]")).to_have_text(["1", "3", "0", "1"])
    expect(page.locator("#shift-attention")).to_contain_text(
        f"Bursar, floor 1, room 118DownOut of service. {MARKUP}"
    )
    expect(page.locator("#shift-tonight")).to_contain_text("1 to do")
    look(page, "idle")
    assert [
        v["id"] for v in Axe().run(page).response["violations"] if v["impact"] in ("serious", "critical")
    ] == []

    lite.press("P-301", "low_battery")
    at_step(page, "acknowledge")
    expect(page.locator("#shift")).to_be_hidden()
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Overview").click()
    expect(page.locator("#shift-attention")).to_contain_text("Low battery")

    page.route("**/api/v1/shift", lambda route: route.abort())
    expect(page.get_by_text("could not be refreshed")).to_be_visible()
    expect(page.locator("[data-count=ready]")).to_be_hidden()
    lite.press()
    expect(page.locator("#card-place")).to_contain_text("Library")
    expect(page.locator("#idle")).to_be_hidden()
    sounding(page, "1")


def test_a_change_of_operator_offers_the_handover_which_gives_way_to_an_alarm(lite, sign_in):
    lite.add_user("robin")
    lite.act(lite.press("P-201", "tamper"), "shelve", reason="Painters", hours=8)
    page = sign_in(lite)
    dialog, note = page.locator("#handover-dialog"), page.get_by_label("Your note for the log")
    page.get_by_role("button", name="Handover").click()
    note.fill(f"Gate 4 is stuck. {MARKUP}")
    page.get_by_role("button", name="Log the handover").click()
    expect(page.locator("#shift-handovers")).to_contain_text(f"Gate 4 is stuck. {MARKUP}")

    change_to(page, "robin")
    expect(dialog).to_be_visible()
    for words in ("Handover from dana", "Painters", "Gate 4 is stuck."):
        expect(dialog).to_contain_text(words)
    note.fill("Half typed")
    alarm = lite.press()
    at_step(page, "acknowledge")
    page.keyboard.press("Enter")  # It was meant for the note.
    expect(page.get_by_text("turns the keys back on")).to_be_visible()
    assert lite.alarm(alarm)["state"] == "unacknowledged"
    page.keyboard.press("Escape")
    page.keyboard.press("Enter")
    at_step(page, "dispatch")

    page.get_by_role("button", name="Take the handover").click()
    expect(note).to_have_value("Half typed")
    expect(page.locator("#handover-calls")).to_contain_text("with robin")
    expect(page.get_by_label("I heard it")).to_be_disabled()
    page.get_by_role("button", name="Play the alarm").click()
    page.get_by_label("I heard it").check()
    look(page, "handover")
    page.set_viewport_size({"width": 390, "height": 844})
    look(page, "handover")
    page.get_by_role("button", name="Log the handover").click()
    expect(dialog).to_be_hidden()
    logged = lite.get("shift")["handovers"][0]
    assert [logged[name] for name in ("by", "relieved", "sound", "open_calls", "shelved")] == [
        "robin",
        "dana",
        "heard",
        1,
        1,
    ]
