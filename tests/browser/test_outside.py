"""The desk when the CAD is down, and the pages for contacts and messages."""

from playwright.sync_api import expect

from tests.browser.screen import at_step
from tests.support.outside import (
    add_contact,
    cad,  # noqa: F401
    staffed,  # noqa: F401
    texts,
    twilio,  # noqa: F401
)
from tests.support.waiting import until


def test_a_call_that_cannot_reach_the_cad_is_entered_by_hand_and_a_contact_is_notified(make, cad, sign_in):  # noqa: F811
    cad.status = 503
    desk = make(cad.settings)
    add_contact(desk, "Example Lifts", "contractor", work="202 555 0140", home="202 555 0199")
    page, alarm = sign_in(desk), desk.press()
    at_step(page, "acknowledge")
    page.keyboard.press("Enter")
    at_step(page, "dispatch")
    desk.advance(10)
    expect(page.locator("#card-flags .urgent")).to_have_text("Not in CAD: enter it by hand")
    page.get_by_role("button", name="Enter it").click()
    expect(page.locator("#cad-text")).to_contain_text("10 Example Way, Library, floor 2, room 204")
    page.keyboard.type("C-4411\n")
    expect(page.locator("#card-facts")).to_contain_text("C-4411")
    expect(page.locator("#card-flags .urgent")).to_have_count(0)

    page.get_by_role("button", name="Notify").click()
    page.keyboard.type("contr")
    expect(page.locator("#notify-numbers")).to_have_text("Example Liftswork 202 555 0140")
    page.get_by_role("button", name="Example Lifts").click()
    page.keyboard.type("25\n")
    until(lambda: desk.cad(alarm)["notes"][-1]["text"] == "Notified: Example Lifts. ETA 25 min.")


def test_the_cad_s_disposition_is_ticked_for_the_operator(make, cad, sign_in):  # noqa: F811
    desk = make(cad.settings)
    page, alarm = sign_in(desk), desk.act(desk.press("P-301"), "acknowledge")
    for report in (
        {"status": "arrived", "units": ["236", "240"]},
        {"status": "cleared", "dispositions": ["report_made"]},
    ):
        desk.http.post(f"/api/v1/cad-events/{alarm['cad_number']}/status", json=report).raise_for_status()
    at_step(page, "clear")
    expect(page.get_by_label("Report made")).to_be_checked()
    page.get_by_role("button", name="Clear Enter").click()
    until(lambda: desk.alarm(alarm)["dispositions"] == ["report_made"])


def test_a_supervisor_adds_a_contact_and_sends_them_a_test(staffed, twilio, sign_in):  # noqa: F811
    desk = staffed(attended=False)
    page = sign_in(desk, role="supervisor")
    page.get_by_role("button", name="More").click()
    until(lambda: desk.center.attendance.live)
    page.get_by_role("link", name="Contacts").click()
    for label, value in (
        ("Name", "Lt <i>Specimen</i>"),
        ("Groups", "supervisor"),
        ("Mobile", "202 555 0133"),
    ):
        page.get_by_label(label).fill(value)
    page.get_by_role("button", name="Add").click()
    expect(page.locator(".ladder li").first).to_contain_text("Lt <i>Specimen</i> (text, voice)")
    page.goto(f"{desk.url}/messages")
    page.locator("[name=to]").select_option(label="Lt <i>Specimen</i>")
    page.get_by_role("button", name="Send the test").click()
    expect(page.locator(".messages")).to_contain_text("This is a test")
    until(lambda: texts(twilio, "+12025550133"))
