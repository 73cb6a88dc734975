"""The press page at a desktop and on a phone, with the desk beside it."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.browser.screen import look
from tests.browser.test_demo import demo  # noqa: F401
from tests.panic_keys.conftest import key_token
from tests.scheduler.conftest import listed

PHONE, DESKTOP = {"width": 360, "height": 740}, {"width": 1366, "height": 768}


@pytest.fixture
def pages(lite, sign_in):
    """The desk, and the press page in the same signed-in browser."""
    desk = sign_in(lite, whole=True)
    page = desk.context.new_page()
    page.goto(f"{lite.url}/static/press.html#{key_token(lite)}")
    expect(page.get_by_text("Registered to Parking deck")).to_be_visible()
    return desk, page


def click(page, name):
    page.get_by_role("button", name=name).click()


def look_at_both(page, name):
    for size in (PHONE, DESKTOP):
        page.set_viewport_size(size)
        look(page, f"press-{name}")


def test_a_self_test_is_seen_at_the_desk_and_raises_no_alarm(lite, pages):
    desk, page = pages
    expect(page.get_by_text("test is due")).to_be_visible()
    look_at_both(page, "due")
    click(page, "Start the test")
    expect(desk.locator("#testing")).to_contain_text("Self-test by booth")
    page.locator("#silent").dispatch_event("click", {"detail": 2})  # The rest of a double click.
    look_at_both(page, "test")
    click(page, "Send for help")
    expect(desk.locator("#testing")).to_contain_text("Real alarm in")
    expect(page.locator("#outcome")).to_contain_text("test press arrived")
    look(desk, "press-desk")
    look_at_both(page, "confirm")
    click(page, "Yes, only a test")
    expect(page.locator("#listed")).to_be_visible()
    look_at_both(page, "room")
    assert [violation["id"] for violation in Axe().run(page).response["violations"]] == []
    click(page, "Yes, all correct")
    expect(page.get_by_text("The test is passed")).to_be_visible()
    expect(page.locator("#outcome")).not_to_contain_text("received")
    assert [test["status"] for test in listed(lite, "P-301")] == ["passed"] and lite.emergencies() == []


def test_a_second_press_during_a_self_test_is_real_at_once_and_makes_no_sound(lite, pages):
    desk, page = pages
    click(page, "Start the test")
    expect(page.get_by_text("Test: press it now")).to_be_visible()
    click(page, "Send for help")
    expect(page.get_by_text("Was that you")).to_be_visible()
    click(page, "Send for help")
    expect(page.locator("#outcome")).to_contain_text("received as a real alarm")
    expect(desk.locator("#card-place")).to_contain_text("Parking deck")
    assert page.evaluate("[audible(), notified.length]") == [0, 0]


def test_it_says_to_call_911_until_the_press_is_stored_and_retries_under_one_id(lite, pages):
    _, page = pages
    ids = []

    def lose_the_answer(route):
        if route.request.post_data_json["condition"] == "panic":
            ids.append(route.request.post_data_json["id"])
        lite.http.post("/api/v1/signals", content=route.request.post_data)
        route.abort()

    page.route("**/signals", lose_the_answer)
    click(page, "Send for help")
    expect(page.locator("#outcome")).to_contain_text("Not getting through. Call 911.")
    click(page, "Send for help")
    page.reload()
    expect(page.locator("#outcome")).to_contain_text("Not getting through. Call 911.")
    expect(page.locator("body")).not_to_contain_text(re.compile("received", re.IGNORECASE))
    look_at_both(page, "failing")
    page.unroute("**/signals")
    expect(page.locator("#outcome")).to_contain_text("Alarm received")
    look_at_both(page, "received")
    assert len(ids) > 1 and len(set(ids)) == 1 and [alarm["count"] for alarm in lite.emergencies()] == [1]

    page.goto(f"{lite.url}/static/press.html#wrong")
    expect(page.locator("#outcome")).to_contain_text("not valid")


def test_the_demo_has_a_press_page_whose_test_is_due_and_lists_its_token(demo):  # noqa: F811
    desk, page = demo
    page.get_by_role("link", name="Open its press page").click()
    expect(page.get_by_role("button", name="Start the test")).to_be_visible()
    click(page, "Send for help")
    expect(desk.locator("#card-place")).to_contain_text("Placeholder Hall")
    page.goto(f"{desk.url}setup/tokens")
    page.get_by_label("What will use it").fill("cashier")
    page.get_by_label("Only for device").fill("P-201")
    click(page, "Make a token")
    expect(page.locator("#listed")).to_contain_text("Sender, only for P-201")
    look(page, "tokens")
