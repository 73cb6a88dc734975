"""A dispatcher's whole night, from the keyboard, on a desk monitor and a small one."""

import pytest
from playwright.sync_api import expect

from tests.browser.screen import at_step, look, sounding
from tests.support.desk import DEVICES, PASSWORD
from tests.support.outside import cad  # noqa: F401
from tests.support.pbx import Proxy, invite
from tests.support.waiting import until

MORE = "EL-1,elevator,Car 1,Tower,,,30 Example Way,,4901\nGEN,generator,Center generator,Police station\n"
MORE += "".join(f"B-{n},panic,Button {n},Hall {n // 10},1,{100 + n}\n" for n in range(200))
SCREENS = {"small": (1366, 768, "light"), "large": (1920, 1080, "dark")}


class Dispatcher:
    def __init__(self, page):
        self.page, self.keys = page, 0

    def do(self, *steps):
        """Each step is its panel and its keys. Call signs, in brackets, are not counted."""
        for step, keys in steps:
            at_step(self.page, step)
            self.page.keyboard.type(keys.replace("[", "").replace("]", ""))
            self.keys += len(keys.rpartition("]")[2])

    def handle(self, place, units):
        expect(self.page.locator("#card-place")).to_contain_text(place)
        self.do(
            ("dispatch", f"[{units}]\n"),
            ("callback", "1"),
            ("update_units", "\n"),
            ("arrive", "\n"),
            ("clear", "9\n"),
        )
        expect(self.page.locator("#emergency-list")).not_to_contain_text(place)


@pytest.mark.parametrize("screen", SCREENS)
def test_a_night_at_the_desk(make, cad, sign_in, screen):  # noqa: F811
    pbx, (width, height, scheme) = Proxy(), SCREENS[screen]
    desk = make(pbx.settings + cad.settings, devices=DEVICES + MORE)
    desk.add_user("robin")
    page = sign_in(desk, viewport={"width": width, "height": height}, color_scheme=scheme)
    dana, keyboard = Dispatcher(page), page.keyboard
    look(page, "01-quiet")

    desk.press()
    dana.do(("acknowledge", "\n"))
    dana.handle("Library", "236 240")
    assert dana.keys == 7

    # Three more come while a note is being typed.
    first = desk.press("P-201")
    dana.do(("acknowledge", "\n"), ("dispatch", "[236 240]\n"), ("callback", "nCashier says a man in"))
    for device, condition in (("P-301", "panic"), ("P-401", "duress"), ("P-102", "medical")):
        desk.press(device, condition)
    expect(page.locator("#banner-more")).to_have_text("+2 more")
    sounding(page, "1")
    keyboard.type(" a red coat")
    look(page, "02-three-at-once")
    for place, unit in (("Parking deck", "251"), ("Union", "252 253"), ("Library", "254")):
        keyboard.press("F2")
        expect(page.locator("#card-place")).to_contain_text(place)
        dana.do(("acknowledge", "\n"), ("dispatch", f"[{unit}]\n"))
        expect(page.locator("#timeline")).to_contain_text("Dispatched")
        look(page, f"03-{place}")
    sounding(page, "")
    page.locator(".alarm", has_text="Bursar").click()
    page.get_by_label("Note", exact=True).press("Enter")
    until(lambda: [note["text"] for note in desk.cad(first)["notes"]] == ["Cashier says a man in a red coat"])
    for alarm in desk.emergencies():
        desk.finish(alarm)
    keyboard.press("Escape")
    expect(page.get_by_text("No open alarms")).to_be_visible()

    # An elevator's caller hangs up before anyone answers.
    pbx.offer(desk, invite("4901"))
    dana.do(("acknowledge", "\n"))
    at_step(page, "spoke")
    look(page, "04-elevator")
    dana.do(("spoke", "2"), ("dispatch", "[236]\n"))
    expect(page.locator("#card-flags")).to_contain_text("Abandoned")
    at_step(page, "callback")
    look(page, "05-abandoned")
    dana.do(("callback", "3"), ("update_units", "\n"), ("arrive", "\n"))
    at_step(page, "clear")
    look(page, "06-clear")
    assert page.evaluate("(p => p.scrollHeight <= p.clientHeight)(document.getElementById('panels'))")
    dana.do(("clear", "7\n"))
    expect(page.get_by_text("No open alarms")).to_be_visible()

    # The power goes, 200 devices complain, the CAD goes with it, and someone presses a button.
    cad.status = 503
    for device, condition in (("GEN", "utility_lost"), *((f"B-{n}", "low_battery") for n in range(200))):
        desk.http.post("/api/v1/signals", json={"device": device, "condition": condition})
    expect(page.locator("#trouble-count")).to_have_text("(201)")
    expect(page.locator("#banner")).to_contain_text("Utility power lost")
    look(page, "07-power-cut")
    page.get_by_role("button", name="Acknowledge 200").click()
    dana.do(("acknowledge", "\n"))
    expect(page.locator("#banner")).to_contain_text("Nothing is sounding")
    alarm = desk.press()
    expect(page.locator("#card-place")).to_contain_text("Library")
    dana.do(("acknowledge", "\n"), ("dispatch", "[236 240]\n"))
    at_step(page, "callback")
    until(lambda: desk.advance(10) or desk.troubles("undelivered"))
    expect(page.locator("#card-flags")).to_contain_text("Not in CAD")
    dana.do(("callback", "p\n"))
    at_step(page, "cad_number")
    look(page, "08-cad-down")
    dana.do(("cad_number", "[C-4411]\n"))

    # The shift changes with that call open.
    at_step(page, "callback")
    page.get_by_role("button", name="Change operator").click()
    keyboard.type("robin")
    keyboard.press("Tab")
    look(page, "09-shift-change")
    keyboard.type(f"{PASSWORD}\n")
    expect(page.locator("#operator-name")).to_have_text("robin")
    dana.do(
        ("callback", "h"),
        ("take_over", "\n"),
        ("callback", "1"),
        ("update_units", "\n"),
        ("arrive", "\n"),
        ("clear", "1\n"),
    )
    until(lambda: desk.alarm(alarm)["state"] == "cleared")
    assert (desk.alarm(alarm)["handler"], desk.alarm(alarm)["cad_links"][0]["number"]) == ("robin", "C-4411")
    look(page, "10-morning")
