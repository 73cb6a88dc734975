"""The midnight shift's walk, on a phone."""

import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from alarmd.helpers.clock import system_clock
from tests.browser.screen import look
from tests.scheduler.conftest import due, listed
from tests.support.dialler import cid, send
from tests.support.pbx import Proxy, invite
from tests.support.waiting import until

PHONE = {"viewport": {"width": 375, "height": 667}, "color_scheme": "dark", "has_touch": True}
DEVICES = """\
id,kind,name,building,extension,source,rated_kw
CB-1,codeblue,Blue light 12,Lot 4,4101,,
P-1,panic,Front desk,Museum,,zone:1234/12,
P-2,panic,Cashier,Union,,zone:1234/13,
G,generator,Generator,Plant,,,100
"""


def tap(page, label):
    page.get_by_role("button", name=label, exact=True).tap()


def test_a_phone_and_a_button_take_three_taps_each_while_another_button_is_real(make, sign_in):
    pbx = Proxy()
    site = make(pbx.settings, devices=DEVICES, process=True)
    desk, phone = sign_in(site), sign_in(site, "unit236", "tester", **PHONE)
    phone.get_by_role("link", name="Tests").tap()
    phone.get_by_role("link", name="Begin the walk").tap()

    expect(phone.get_by_role("heading", level=1)).to_have_text("Lot 4, Blue light 12")
    tap(phone, "Start the test")
    expect(desk.locator("#testing")).to_contain_text("Test: Lot 4, Blue light 12")
    pbx.offer(site, invite("4101"))
    expect(desk.locator("body")).to_have_attribute("data-sounding", "test")
    tap(phone, "That was me")
    tap(phone, "Pass: all good")

    expect(phone.get_by_role("heading", level=1)).to_have_text("Museum, Front desk")
    tap(phone, "Start the test")
    expect(phone.locator("#state")).to_contain_text("Press it now")
    assert send(site, cid("1120 01 013", 1), cid("1120 01 012", 2)) == ["ACK", "ACK"]
    expect(desk.locator("#banner")).to_contain_text("Panic alarm: Union, Cashier")
    expect(desk.locator("body")).to_have_attribute("data-sounding", "1")
    desk.get_by_role("button", name="Tester confirms").click()
    tap(phone, "Pass: all good")

    expect(phone.get_by_role("heading", level=1)).to_have_text("Union, Cashier")
    expect(desk.locator("#testing")).to_be_hidden()
    passed = {test["device"]: test["evidence"] for test in listed(site) if test["status"] == "passed"}
    assert passed == {"CB-1": "signal", "P-1": "signal"}
    assert [(alarm["device"], alarm["cad_number"][-2:]) for alarm in site.alarms(state="all")] == [
        ("P-2", "01")
    ]
    assert phone.evaluate("document.documentElement.scrollWidth") == 375


def test_a_result_entered_with_no_connection_is_sent_when_it_returns(make, sign_in):
    site = make(devices=DEVICES, process=True)
    phone = sign_in(site, "unit236", "tester", **PHONE)
    phone.goto(f"{site.url}/tests/device/P-1")
    phone.get_by_label("It resets").check()
    phone.context.set_offline(True)
    tap(phone, "Fail")
    expect(phone.locator("#outbox")).to_contain_text("saved on this phone")
    context = phone.context
    phone.close(), context.set_offline(False)
    context.new_page().goto(f"{site.url}/tests/device/CB-1")
    failed = until(lambda: [test for test in listed(site, "P-1") if test["status"] == "failed"])
    assert (failed[0]["failed_items"], failed[0]["late"]) == (["It resets"], True)


def test_an_impossible_reading_is_refused_beside_its_field_and_the_form_is_kept(make, sign_in):
    site = make(devices=DEVICES)
    page = sign_in(site, "facilities", "tester")
    page.goto(f"{site.url}/tests/{due(site, 'G')['id']}")
    page.get_by_text("Type in the log").click()
    typed = {"Started": "2026-03-01T04:00", "Unbroken minutes": "31", "Lowest load": "40", "Hertz": "600"}
    for label, value in typed.items():
        page.locator("#typed").get_by_label(label).fill(value)
    page.get_by_label("The load transferred").check()
    page.get_by_role("button", name="Pass and sign").click()
    expect(page.locator("label", has_text="Hertz")).to_contain_text("less than or equal to 80")
    page.get_by_label("Hertz").fill("60")
    page.get_by_role("button", name="Pass and sign").click()
    expect(page).to_have_url(re.compile("/tests$"))
    assert [(test["verdict"], test["log"]["figures"]["lowest_pct"]) for test in listed(site, "G")] == [
        ("pass", 40)
    ]


def test_news_of_the_test_does_not_stop_a_slow_move_to_another_page(make, sign_in):
    site = make(devices=DEVICES)
    page, held = sign_in(site, "facilities", "tester"), []
    test = due(site, "G")["id"]
    with page.expect_response(f"**/api/v1/tests/{test}"):
        page.goto(f"{site.url}/tests/{test}")
    page.evaluate("performance.now = () => 0")  # So that the page's patience cannot run out.
    page.route(f"{site.url}/health", lambda route: held.append(route))
    page.get_by_role("link", name="Health").click(no_wait_after=True)
    log = {"started_at": "2026-03-01T04:00", "loaded_minutes": 31, "lowest_kw": 40, "transferred": True}
    site.http.post(f"/api/v1/tests/{test}/result", json={"result": "pass", "log": log}).raise_for_status()
    # The second is asked for only once the first, which has the news, has been acted on.
    for _ in range(2):
        page.wait_for_event("request", lambda request: request.url.endswith(f"/api/v1/tests/{test}"))
    held[0].continue_()
    expect(page).to_have_url(f"{site.url}/health")


def test_the_pages_are_accessible(make, sign_in):
    site = make(devices=DEVICES)
    page = sign_in(site)
    for path in ("", "/paper", "/labels", "/device/CB-1", "/device/G"):
        page.goto(f"{site.url}/tests{path}")
        found = Axe().run(page).response["violations"]
        assert [each["id"] for each in found if each["impact"] in ("serious", "critical")] == [], path


@pytest.mark.timeout(300)
@pytest.mark.long
def test_twenty_in_a_row_with_one_dead_and_a_real_alarm_in_the_middle(make, sign_in):
    rows = "".join(f"P-{n},panic,Desk,Hall {n // 5},{100 + n},zone:1234/{n}\n" for n in range(1, 21))
    site = make(devices=f"id,kind,name,building,room,source\n{rows}", clock=system_clock)
    desk, phone = sign_in(site), sign_in(site, "unit236", "tester", **PHONE)
    phone.get_by_role("link", name="Tests").tap()
    expect(phone.get_by_role("link", name="Begin the walk")).to_be_visible()
    look(phone, "1-list")
    phone.get_by_role("link", name="Begin the walk").tap()
    for n in range(1, 21):
        expect(phone.get_by_role("heading", level=1)).to_have_text(f"Hall {n // 5}, room {100 + n}")
        look(phone, "2-device")
        tap(phone, "Start the test")
        expect(phone.locator("#state")).to_contain_text("Press it now")
        if n == 7:
            look(phone, "3-dead")
            tap(phone, "Fail"), tap(phone, "Tap again to fail it")
            continue
        if n == 11:
            send(site, cid("1120 01 002", 99))
            expect(desk.locator("#banner")).to_contain_text("Panic alarm: Hall 0, room 102")
            expect(phone.locator("#state")).to_contain_text("Hall 0, room 102")
            look(phone, "4-real"), look(desk, "11-real-during-a-test")
        send(site, cid(f"1120 01 {n:03d}", n))
        expect(phone.get_by_role("button", name="That was me")).to_be_visible()
        look(phone, "5-pressed")
        tap(phone, "That was me")
        tap(phone, "Pass: all good")
    expect(phone.get_by_role("heading", level=1)).to_have_text("Tests")
    phone.wait_for_load_state()
    assert sum(test["status"] == "passed" and test["evidence"] == "signal" for test in listed(site)) == 19
    look(phone, "6-done")
    assert [(a["device"], a["condition"]) for a in site.alarms()] == [
        ("P-2", "panic"),
        ("P-7", "test_failed"),
    ]
    assert "No signal from it was confirmed." in site.troubles("test_failed")[0]["detail"]
