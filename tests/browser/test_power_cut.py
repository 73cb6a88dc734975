from playwright.sync_api import expect

from tests.browser.screen import at_step, look
from tests.outages.campus import DEVICES, PANELS, report


def test_sixty_panels_are_one_row_and_one_key_and_the_center_s_power_keeps_its_own(make, sign_in):
    desk = make()
    desk.import_devices(DEVICES)
    page = sign_in(desk)
    rows = page.locator("#trouble-list li")
    report(desk, PANELS)
    expect(rows).to_have_count(1)
    expect(rows).to_contain_text("Power cut: 60 alarms")
    expect(page.locator("#outage-note")).to_contain_text("covers all 60")
    at_step(page, "acknowledge")
    look(page, "outage-1-row")
    page.keyboard.press("Enter")
    expect(page.locator("#banner")).to_contain_text("Nothing is sounding")

    report(desk, ["GEN"], "utility_lost"), report(desk, ["GEN"], "on_load"), report(desk, ["B-1"], "missing")
    report(desk, ["LAB"], "failed_to_start")
    expect(rows).to_have_count(4)
    expect(rows.nth(2)).to_contain_text("Power cut: 61 alarms")
    expect(rows.filter(has_text="Generator running on load")).to_be_in_viewport(ratio=1)
    look(page, "outage-2-own-power")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#card-title")).to_have_text("Generator running on load")

    desk.advance(1500)
    report(desk, PANELS[4:], active=False)
    page.goto(f"{desk.url}/outages")
    expect(page.get_by_role("heading", name="Not back (6)")).to_be_visible()
    look(page, "outage-3-page")
