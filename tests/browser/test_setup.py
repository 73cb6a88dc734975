"""Maps, users and the checklist, in the browser."""

import base64

import pytest
from playwright.sync_api import expect

from alarmd.maps.pictures import read_picture
from tests.browser.screen import at_step
from tests.browser.test_devices import accessible
from tests.panic.test_dc09 import send, sia
from tests.support.desk import PASSWORD
from tests.support.roles import add_map, fetch, png
from tests.support.waiting import until


def pins(desk):
    return {pin["device"]: (pin["x"], pin["y"]) for pin in fetch(desk, "maps")["items"][0]["pins"]}


def near(x, y):
    return pytest.approx((x, y), abs=0.005)


def test_a_plan_is_uploaded_and_pinned_and_a_real_panic_shows_its_pin(lite, sign_in):
    page = sign_in(lite, "sue", "supervisor")
    page.goto(f"{lite.url}/maps")
    for name, content, words in (("a.pdf", b"%PDF-1.7", "That is a PDF"), ("Library_2.png", png(), "")):
        page.get_by_label("Floor plan").set_input_files({"name": name, "mimeType": "", "buffer": content})
        page.get_by_role("button", name="Add the map").click()
        expect(page.locator("#said")).to_contain_text(words)
    expect(page.get_by_role("heading", level=1)).to_contain_text("Library 2")

    page.get_by_role("button", name="Front desk").click()
    box = page.locator("#plan").bounding_box()

    def at(x, y):
        return box["x"] + x * box["width"], box["y"] + y * box["height"]

    page.mouse.click(*at(0.2, 0.3))
    until(lambda: pins(lite) == {"P-101": near(0.2, 0.3)})
    page.mouse.down()
    page.mouse.move(*at(0.8, 0.25), steps=3)
    page.mouse.up()
    until(lambda: pins(lite) == {"P-101": near(0.8, 0.25)})

    page.get_by_role("button", name="Reading room").focus()
    for key in ("Enter", "ArrowRight", "ArrowRight", "Shift+ArrowUp", "Enter"):
        page.keyboard.press(key)
    until(lambda: pins(lite).get("P-102") == near(0.5 + 32 / box["width"], 0.5 - 2 / box["height"]))
    expect(page.get_by_role("button", name="Reading room")).to_be_focused()
    accessible(page)
    page.keyboard.press("Enter")
    page.keyboard.press("Delete")
    until(lambda: list(pins(lite)) == ["P-101"])

    page.goto(lite.url)
    send(lite, sia("Nri1/PA12"))
    pin = page.locator("#card-map .core").first
    for part in (pin, page.locator("#card-place"), page.locator("#air")):
        expect(part).to_be_in_viewport(ratio=1)
    offsets = pin.evaluate("""pin => {
        const dot = pin.getBoundingClientRect();
        const { x, y, width, height } = pin.closest("figure").querySelector("image").getBoundingClientRect();
        return [(dot.x + dot.width / 2 - x) / width, (dot.y + dot.height / 2 - y) / height];
    }""")
    assert tuple(offsets) == near(0.8, 0.25)
    accessible(page)
    lite.press("P-201")
    page.locator("#emergency-list a", has_text="Bursar").click()
    expect(page.locator("#card-place")).to_contain_text("Bursar")
    assert page.locator("#card-map figure").count() == 0


def test_a_late_or_broken_map_moves_no_button_takes_no_focus_and_stops_no_step(lite, sign_in):
    add_map(lite, P_101=(0.5, 0.5))
    page, held = sign_in(lite), []
    page.route("**/map", lambda route: held.append(route))
    page.route("**/picture?*", lambda route: held.append(route))
    lite.press()
    at_step(page, "acknowledge")
    page.keyboard.press("Enter")
    at_step(page, "dispatch")
    page.keyboard.type("236")
    layout = """() => [document.activeElement.name, ...[...document.querySelectorAll("button, #air")]
        .map((node) => JSON.stringify(node.getBoundingClientRect()))]"""
    before = page.evaluate(layout)
    held.pop().continue_()
    expect(page.locator("#card-map figure")).to_have_count(2)
    assert page.evaluate(layout) == before
    page.route("**/picture?*", lambda route: route.abort())
    until(lambda: page.evaluate("1") and held)
    for route in held:
        route.abort()
    expect(page.locator("#card-map")).to_have_text("The map could not be loaded.")
    page.keyboard.press("Enter")
    expect(page.locator("#unit-list")).to_have_text("236 dispatched")


def test_pictures_that_a_browser_saves_are_measured_right(chromium):
    with chromium.new_page() as page:
        for type, quality, opaque in [
            ("jpeg", 0.8, True),
            *(("webp", q, o) for q in (0.8, 1) for o in (True, False)),
        ]:
            saved = page.evaluate(
                """([type, quality, opaque]) => {
                    const canvas = document.createElement("canvas");
                    Object.assign(canvas, { width: 321, height: 123 });
                    canvas.getContext("2d", { alpha: !opaque }).fillRect(0, 0, 50, 50);
                    return canvas.toDataURL(`image/${type}`, quality).split(",")[1];
                }""",
                [type, quality, opaque],
            )
            assert read_picture(base64.b64decode(saved)) == (f"image/{type}", 321, 123)


def test_the_checklist_leads_to_adding_a_user_who_can_then_change_their_password(lite, sign_in):
    page = sign_in(lite, "ann", "admin")
    page.goto(f"{lite.url}/setup")
    page.get_by_text("The setting for Mail server").click()
    expect(page.get_by_text("smtp+starttls://")).to_be_visible()
    accessible(page)
    page.get_by_role("link", name="Add users").click()
    page.get_by_label("Name to sign in with").fill("<i>eve</i>")
    page.get_by_label("Password, 8").fill(PASSWORD)
    page.get_by_role("button", name="Add the user").click()
    expect(page.get_by_role("cell", name="<i>eve</i>", exact=True)).to_be_visible()
    page.get_by_role("button", name="Remove <i>eve</i>").click()
    accessible(page)
    page.get_by_role("button", name="Cancel").click()
    page.goto(f"{lite.url}/setup")
    expect(page.locator(".checklist .done", has_text="Users")).to_contain_text("2 users")

    eve = sign_in(None, "<i>eve</i>", url=f"{lite.url}/password")
    eve.get_by_label("Current password").fill(PASSWORD)
    for again, words in (("a slip of the hand", "not the same"), ("a new password", "is changed")):
        eve.get_by_label("New password").fill("a new password")
        eve.get_by_label("The new one again").fill(again)
        eve.get_by_role("button", name="Change it").click()
        expect(eve.locator("#said")).to_contain_text(words)
    lite.press()
    expect(eve.locator("#banner")).to_contain_text("Library")


def test_a_token_units_and_a_plan_are_added_from_their_pages(lite, sign_in):
    page = sign_in(lite, "ann", "admin")
    page.goto(f"{lite.url}/setup/tokens")
    page.get_by_label("What will use it").fill("Desk key")
    page.get_by_role("button", name="Make a token").click()
    expect(page.get_by_label("Role of Desk key", exact=True)).to_have_value("sender")
    with lite.client(page.get_by_label("Copy it now").input_value()) as key:
        assert key.post("/api/v1/signals", json={"device": "P-101", "condition": "panic"}).status_code == 202

    page.goto(f"{lite.url}/setup/units")
    page.get_by_label("Call signs").fill("236, adam 12, 9")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Remove 9").click()
    expect(page.locator(".chips b")).to_have_text(["236", "ADAM 12"])

    page.goto(f"{lite.url}/setup/plan")
    page.get_by_label("Name").fill("Button cleaning")
    page.get_by_label("Panic button").check()
    page.get_by_label("What the tester checks").fill("Wiped, and dry\nLabel is legible\n")
    page.get_by_role("button", name="Add the plan").click()
    page.get_by_role("button", name="Switch on Backup equipment check").click()
    expect(page.get_by_role("button", name="Switch off Backup equipment check")).to_be_visible()
    checklists = {test["name"]: test["checklist"] for test in lite.get("tests")["items"]}
    assert checklists["Button cleaning"] == ["Wiped, and dry", "Label is legible"]
    assert "Backup equipment check" in checklists
