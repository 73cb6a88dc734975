import re

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.reports.reading import AUTOMATIC, FEW, go_to, letters


def test_the_manager_follows_the_emailed_link_signs_in_and_forwards_with_a_note(inbox, make, sign_in):
    desk = make(inbox.settings + AUTOMATIC, devices=FEW)
    desk.advance(0)
    go_to(desk, "04-01 00:00")
    link = re.search(r'href="(http[^"]+)"', letters(desk, inbox, "manager")[0].html)[1]
    page = sign_in(desk, "manager", "supervisor", url=link)
    expect(page.get_by_role("heading", level=1)).to_have_text("Emergency phones: March 2026")
    page.get_by_label("A note to go with it").fill("The gym first, please.")
    page.get_by_role("button", name="Forward to Telephone Services").click()
    expect(page.get_by_role("main")).to_contain_text("Forwarded by manager")
    (letter,) = letters(desk, inbox, "telephones")
    assert letter.says("The gym first, please.")
    for url in (
        link,
        f"{desk.url}/reports",
        f"{desk.url}/reports/month?month=2026-03",
        f"{desk.url}/reports/year/2026",
    ):
        page.goto(url)
        assert [found["id"] for found in Axe().run(page).response["violations"]] == [], url
