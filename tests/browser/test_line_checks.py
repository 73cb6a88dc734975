"""The Line checks page."""

from playwright.sync_api import expect

from tests.browser.screen import look
from tests.line_checks.conftest import check, exchange, site  # noqa: F401


def test_an_operator_rings_a_phone_from_its_page_and_sees_the_result(site, exchange, sign_in):  # noqa: F811
    desk, exchange.phones["4901"] = site(), "dead"
    check(desk, "EL-1")
    page = sign_in(desk)
    page.goto(f"{desk.url}/devices/CB-1")
    page.get_by_role("link", name="Its line check").click()
    page.get_by_role("button", name="Ring it now").click()
    page.mouse.move(0, 0)
    expect(page.locator("tbody")).to_contain_text("the tones came back at -20 dB")
    page.get_by_role("link", name="All phones").click()
    expect(page.locator("tbody tr").first).to_contain_text("No answer")
    look(page, "line-checks")
