from playwright.sync_api import expect

from tests.browser.conftest import chromium, sign_in  # noqa: F401
from tests.browser.screen import look
from tests.browser.test_demo import demo, press  # noqa: F401


def test_the_demo_s_door_system_raises_an_alarm_by_email(demo):  # noqa: F811
    desk, buttons = demo
    press(buttons, "Loading dock reader", "Duress code")
    expect(desk.locator("#card-place")).to_contain_text("Specimen Hall")
    expect(desk.locator("#card-facts")).to_contain_text("Email: Duress code entered | Reader 12")
    press(buttons, "Loading dock reader", "Mail that no rule explains")
    expect(desk.locator("#trouble-list")).to_contain_text("Email to doors")
    look(desk, "email-alarm")
