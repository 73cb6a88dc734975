import re
import subprocess
import sys

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.browser.screen import at_step, look


@pytest.fixture
def demo(sign_in):
    """The desk, and the page of buttons."""
    command = [sys.executable, "-m", "alarmd", "demo", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = "".join(process.stdout.readline() for _ in range(6))
            url, _, password = re.search(
                r"(http\S+).*Username: (\S+).*Password: (\S+)", printed, re.S
            ).groups()
            desk = sign_in(None, "manager", url=url, password=password)
            buttons = desk.context.new_page()
            buttons.goto(f"{url}demo")
            yield desk, buttons
        finally:
            process.terminate()
    assert process.returncode == 0


def press(buttons, device, label):
    buttons.locator(".tile", has_text=device).get_by_role("button", name=label, exact=True).click()


def test_every_simulated_device_reaches_the_desk(demo):
    desk, buttons = demo
    # The last two are the CAD and a supervisor. The door system is pressed in tests/email_alarms.
    tiles = buttons.locator(".tile", has_not_text="reports by email").all()[:-2]
    for tile in tiles:
        tile.get_by_role("button").first.click()
        expect(tile.locator("output")).to_have_text(re.compile("ACK|acknowledged|202|480|Ringing|next poll"))
    assert len(tiles) == 17
    # Three pairs share a building, and each pair is one incident.
    expect(desk.locator("#emergency-list li")).to_have_count(11)
    expect(desk.locator("#emergency-list .title", has_text="Incident of 2 alarms")).to_have_count(3)
    expect(desk.locator("#emergency-list .place", has_text=re.compile("Unknown|Unlisted"))).to_have_count(1)
    expect(desk.locator("#trouble-list")).to_contain_text("Equipment fault")
    expect(desk.locator("#trouble-list")).not_to_contain_text(re.compile("Feed lost|refused"))


def test_one_button_plays_the_worst_day(demo):
    desk, buttons = demo
    buttons.get_by_role("button", name="Play the worst day").click()
    expect(desk.locator("#card-map figcaption").first).to_have_text("Hypothetical Hall, floor 1")
    expect(desk.locator("#presses li").nth(3)).to_be_visible()
    expect(desk.locator("#emergency-list li")).to_have_count(1)


def test_every_button_in_the_demo_works(demo):
    _, buttons = demo
    for button in buttons.locator(".tile button").all():
        with buttons.expect_response(re.compile("/demo/")) as answer:
            button.click()
        assert answer.value.ok, button.inner_text()


def test_the_demo_fails_the_mains_and_runs_its_generator(demo):
    desk, page = demo
    press(page, "Center generator", "Fail the mains")
    expect(desk.locator("#banner")).to_contain_text(re.compile("Utility power lost|UPS on battery"))
    page.get_by_role("link", name="Power").click()
    page.get_by_role("link", name="Center generator").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text(
        "Running, on load, in auto, utility lost", timeout=40_000
    )
    expect(page.locator("tbody")).to_contain_text("Outage")
    expect(page.locator(".figures")).to_contain_text("°F")
    page.get_by_role("link", name="Metric").click()
    expect(page.locator(".figures")).to_contain_text("°C")
    expect(page.get_by_role("figure").first).to_contain_text("Load, kW")
    expect(desk.locator("#emergency-list li")).to_have_count(0)


def test_the_demo_plays_a_power_cut_and_ends_it(demo):
    desk, page = demo
    press(page, "Center generator", "Play a campus power cut")
    expect(desk.locator("#trouble-list")).to_contain_text("Power cut: 12 alarms")
    expect(desk.locator("#trouble-list")).to_contain_text("Utility power lost")
    look(desk, "outage-demo")
    press(page, "Center generator", "End the power cut")
    look(page, "outage-demo-buttons")
    expect(desk.locator("#trouble-list")).to_contain_text("Power is back: 12 alarms")


def test_the_demos_entrapment_is_handled_from_the_keyboard(demo):
    desk, buttons = demo
    press(buttons, "Notional Tower", "Call")
    expect(desk.locator("#card-place")).to_have_text("Notional Tower Car 1 or Car 2")
    expect(desk.locator("#card-facts")).to_contain_text("Answered by 5001")
    for step, keys in [
        ("acknowledge", "\n"),
        ("nature", "1"),
        ("car", "2"),
        ("dispatch", "236\n"),
        ("arrive", "p\n"),
        ("answers", "3\tNone\n"),
        ("arrive", "p\n"),
        ("notify", "\t40\n"),
        ("arrive", "\n"),
    ]:
        at_step(desk, step)
        for key in keys:
            desk.keyboard.press({"\n": "Enter", "\t": "Tab"}.get(key, key))
    expect(desk.locator("#air-line")).to_contain_text("Notional Tower, Car 2. Entrapment.")
    expect(desk.locator("#timeline")).to_contain_text("Number of people: 3. Injuries: None.")
    expect(desk.locator("#timeline")).to_contain_text("Notified: Elevator contractor. ETA 40 min.")
    at_step(desk, "clear")
    desk.keyboard.type("1\n")
    expect(desk.get_by_text("No open alarms")).to_be_visible()


def test_a_call_nobody_spoke_to_is_called_back_with_one_click(demo):
    desk, buttons = demo
    press(buttons, "Blue light 12", "Call")
    at_step(desk, "acknowledge")
    desk.keyboard.press("Enter")
    expect(desk.get_by_role("heading", name="Did you speak to the caller?")).to_be_visible()
    # A second Enter, out of habit, must not say yes.
    desk.keyboard.type("\n2")
    expect(desk.locator("#card-flags")).to_contain_text("Abandoned")
    at_step(desk, "dispatch")
    desk.keyboard.type("236\n")
    desk.get_by_role("button", name="Call 4812").click()
    expect(desk.locator("#dial-progress")).to_have_text("4812 answered.")
    expect(desk.locator("#emergency-list li")).to_have_count(1)


def test_the_demo_opens_with_a_month_partly_tested_and_a_year_behind_it(demo):
    _, page = demo
    page.get_by_role("link", name="Tests").click()
    for status in ("Due", "Passed"):
        expect(page.locator(".figures div", has_text=status).locator("dd")).to_have_text(re.compile("^[1-9]"))
    page.locator(".choice a").last.click()
    expect(page.locator(".figures div", has_text="Due").locator("dd")).to_have_text("0")
    expect(page.locator("tbody")).to_contain_text("Passed, by signal")


def test_the_demo_shows_the_messages_it_would_have_sent(demo):
    desk, page = demo
    press(page, "Notional Tower", "Call")
    expect(desk.locator("#card-facts")).to_contain_text("C-7001")
    desk.get_by_role("button", name="More").click()
    desk.get_by_role("link", name="Messages").click()
    desk.get_by_label("Send a test by").select_option("Text")
    desk.locator("[name=to]").select_option(label="Sgt Sample")
    desk.get_by_role("button", name="Send the test").click()
    expect(desk.locator(".messages tr", has_text="Notional Tower").last).to_contain_text("Delivered")
    expect(desk.locator(".messages tr", has_text="Sgt Sample").first).to_contain_text("Delivered")


@pytest.mark.timeout(400)
def test_axe_finds_nothing_serious_on_any_kind_of_page(demo):
    desk, page = demo
    for device in ("Notional Tower", "Center generator"):
        page.locator(".tile", has_text=device).get_by_role("button").first.click()
    expect(desk.locator("#card-place")).to_contain_text("Notional Tower")
    home, waiting, seen = desk.url, [desk.url], {""}
    desk.close()
    while waiting:
        page.goto(url := waiting.pop(0))
        for scheme in ("dark", "light"):
            page.emulate_media(color_scheme=scheme)
            found = Axe().run(page, options={"resultTypes": ["violations"]}).response["violations"]
            assert [
                (v["id"], v["nodes"][0]["html"]) for v in found if v["impact"] in ("serious", "critical")
            ] == [], url
        look(page, f"page-{len(seen) - len(waiting):02d}")
        for link in page.eval_on_selector_all(
            "a[href^='/']:not([href^='/api']):not([download])", "all => all.map(a => a.href)"
        ):
            # One of each kind: any part of a path that has a digit is some record's id.
            kind = re.sub(r"[^/]*\d[^/]*", "*", re.split("[?#]", link.removeprefix(home))[0])
            if kind not in seen and not kind.endswith(".csv"):
                seen.add(kind)
                waiting.append(link)
    assert {"setup/users", "reports/month", "maps/*", "alarms/*", "messages", "tests/*"} <= seen


def test_the_demo_shows_every_state_and_a_forecast(demo):
    desk, page = demo
    expect(desk.locator("[data-count]")).to_have_text([re.compile("^[1-9]")] * 4)
    expect(desk.locator("#shift-attention")).to_contain_text("It will be low about")
    expect(desk.locator("#shift-power")).to_contain_text("Standing by, in auto. Fuel 82%.")
    look(desk, "idle-demo")
    page.get_by_role("link", name="Health").click()
    expect(page.locator("main")).to_contain_text("It will be low about")
    look(page, "health-demo")


def test_the_demo_has_a_camera_a_link_and_a_freezer_s_call_list(demo):
    desk, buttons = demo
    press(buttons, "Sample freezer", "Too warm")
    buttons.locator(".tile", has_text="Circulation desk").get_by_role("button").first.click()
    buttons.close()
    expect(desk.locator("#camera-picture")).to_be_visible()
    expect(desk.locator("#card-links a")).to_have_text(["VideoG", "Emergency planI"])
    expect(desk.locator("#card-map figure").first).to_be_visible()
    look(desk, "demo-camera")
    desk.locator("#trouble-list .alarm", has_text="Freezer").click()
    expect(desk.locator("#card-call-list")).to_contain_text("Biology: Dr Ada Notional")
    desk.locator("#card-call-list").click()
    expect(desk.locator("#call-list-people")).to_contain_text("Sgt Samplemobile 202 555 0111")
    look(desk, "demo-call-list")
    desk.goto(f"{desk.url}setup/device?id=P-101")
    desk.get_by_text("Links and camera").click()
    expect(desk.get_by_label("Call list", exact=True)).to_have_value(re.compile("Pat Sample"))
    look(desk, "demo-device-form")
