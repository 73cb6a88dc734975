import os
import re
import subprocess
import sys
from contextlib import contextmanager

import httpx
import pytest
from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect

from tests.browser.conftest import OBSERVER
from tests.browser.screen import at_step, look
from tests.support.desk import alarmd
from tests.support.waiting import until


@contextmanager
def running(folder):
    """Gives the demo's address and password."""
    command = [sys.executable, "-m", "alarmd", "demo", "--port", "0"]
    environment = os.environ | {"TMPDIR": str(folder)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            printed = "".join(process.stdout.readline() for _ in range(6))
            yield re.search(r"(http\S+).*Username: \S+.*Password: (\S+)", printed, re.S).groups()
        finally:
            process.terminate()
    assert process.returncode == 0


def desk_and_buttons(sign_in, url, password):
    desk = sign_in(None, "manager", url=url, password=password, reduced_motion="reduce")
    buttons = desk.context.new_page()
    buttons.goto(f"{url}demo")
    return desk, buttons


@pytest.fixture
def demo(sign_in, tmp_path):
    """The desk, and the page of buttons, of a demo that the test may leave in any state."""
    with running(tmp_path) as (url, password):
        yield desk_and_buttons(sign_in, url, password)


@pytest.fixture(scope="module")
def one_demo(tmp_path_factory):
    with running(tmp_path_factory.mktemp("demo")) as found:
        yield found


def enter(client, **headers):
    csrf = re.search('name="csrf" value="(.*?)"', client.get("/sign-in").text)[1]
    return client.post("/demo/enter", data={"csrf": csrf}, headers=headers), csrf


@pytest.fixture
def quiet(one_demo):
    """For a test that leaves nothing but open alarms, which are cleared for the next."""
    yield one_demo
    with httpx.Client(base_url=one_demo[0], trust_env=False) as client:
        client.headers["x-csrf-token"] = enter(client)[1]
        for alarm in client.get("/api/v1/alarms").json()["items"]:
            done = {"dispositions": ["test"], "reason": "The test is over."}
            client.post(f"/api/v1/alarms/{alarm['id']}/acknowledge", json={})
            client.post(f"/api/v1/alarms/{alarm['id']}/clear", json=done)
        assert client.get("/api/v1/alarms").json()["items"] == []


@pytest.fixture
def shared(quiet, sign_in):
    return desk_and_buttons(sign_in, *quiet)


def press(buttons, device, label):
    buttons.locator(".tile", has_text=device).get_by_role("button", name=label, exact=True).click()


def test_one_click_on_the_first_page_reaches_a_sounding_panic(quiet, chromium):
    with chromium.new_context(whole=True) as context:
        # The page says so itself, since a browser takes any script that a test runs for a click.
        context.add_init_script(f"{OBSERVER} setInterval(() => audible() && console.log('audible'), 50);")
        page = context.new_page()
        page.goto(quiet[0])
        with page.expect_console_message(lambda message: message.text == "audible"):
            page.get_by_role("button", name="Sound a panic alarm").click(no_wait_after=True)
        expect(page.locator("#card-place")).to_contain_text("Sample Library")
        expect(page.locator("#demo-hints")).to_be_hidden()


def test_the_way_in_is_only_for_the_demo_s_own_page_at_its_own_address(one_demo):
    with httpx.Client(base_url=one_demo[0], trust_env=False) as client:
        assert client.post("/demo/enter").status_code == 403
        assert enter(client, origin="http://elsewhere.invalid")[0].status_code == 403
        assert enter(client, host="elsewhere.invalid")[0].status_code == 403
        assert client.get("/api/v1/me").status_code == 401
        assert enter(client)[0].headers["location"] == "/"
        assert client.get("/api/v1/me").json()["name"] == "dispatcher"


def test_an_alarm_takes_the_place_of_the_hints(shared):
    desk, _ = shared
    expect(desk.locator("#demo-hints button")).to_have_count(4)
    desk.get_by_role("button", name="Press a panic button").click()
    at_step(desk, "acknowledge")
    expect(desk.locator("#demo-hints")).to_be_hidden()
    desk.keyboard.press("Enter")
    at_step(desk, "dispatch")


def test_every_simulated_device_reaches_the_desk_and_every_button_works(demo, tmp_path):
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
    desk.locator("#trouble-list .alarm", has_text="Freezer").click()
    expect(desk.locator("#card-call-list")).to_contain_text("Biology: Dr Ada Notional")
    desk.locator("#card-call-list").click()
    expect(desk.locator("#call-list-people")).to_contain_text("Sgt Samplemobile 202 555 0111")
    look(desk, "demo-call-list")
    desk.close()
    for button in buttons.locator(".tile button").all():
        with buttons.expect_response(re.compile("/demo/")) as answer:
            button.dispatch_event("click")
        assert answer.value.ok, button.inner_text()
    verified = alarmd("verify", "--site", next(tmp_path.glob("alarmd-demo-*")))
    assert verified.returncode == 0, verified.stderr


def test_one_button_plays_the_worst_day(demo):
    desk, buttons = demo
    buttons.get_by_role("button", name="Play the worst day").click()
    expect(desk.locator("#card-map figcaption").first).to_have_text("Hypothetical Hall, floor 1")
    expect(desk.locator("#presses li").nth(3)).to_be_visible()
    expect(desk.locator("#emergency-list li")).to_have_count(1)


def test_the_demo_fails_the_mains_runs_its_generator_and_plays_a_power_cut(demo):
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

    page.goto(f"{desk.url.partition('#')[0]}demo")
    press(page, "Center generator", "Play a campus power cut")
    expect(desk.locator("#trouble-list")).to_contain_text("Power cut: 12 alarms")
    expect(desk.locator("#trouble-list")).to_contain_text("Utility power lost")
    look(desk, "outage-demo")
    press(page, "Center generator", "End the power cut")
    look(page, "outage-demo-buttons")
    expect(desk.locator("#trouble-list")).to_contain_text("Power is back: 12 alarms")


def test_the_demos_entrapment_is_handled_from_the_keyboard(shared):
    desk, buttons = shared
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


def test_a_call_nobody_spoke_to_is_called_back_with_one_click(shared):
    desk, buttons = shared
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


def test_the_demo_opens_with_a_month_partly_tested_and_a_year_behind_it(shared):
    _, page = shared
    page.get_by_role("link", name="Tests").click()
    for status in ("Due", "Passed"):
        expect(page.locator(".figures div", has_text=status).locator("dd")).to_have_text(re.compile("^[1-9]"))
    page.locator(".choice a").last.click()
    expect(page.locator(".figures div", has_text="Due").locator("dd")).to_have_text("0")
    expect(page.locator("tbody")).to_contain_text("Passed, by signal")


def test_the_demo_shows_the_messages_it_would_have_sent(shared):
    desk, page = shared
    press(page, "Notional Tower", "Call")
    expect(desk.locator("#card-facts")).to_contain_text(re.compile(r"C-70\d\d"))
    desk.get_by_role("button", name="More").click()
    desk.get_by_role("link", name="Messages").click()
    desk.get_by_label("Send a test by").select_option("Text")
    desk.locator("[name=to]").select_option(label="Sgt Sample")
    desk.get_by_role("button", name="Send the test").click()
    expect(desk.locator(".messages tr", has_text="Notional Tower").last).to_contain_text("Delivered")
    expect(desk.locator(".messages tr", has_text="Sgt Sample").first).to_contain_text("Delivered")


LINKS = (
    """[...document.querySelectorAll("a[href^='/']:not([href^='/api'], [download])")].map((a) => a.href)"""
)
SLIDES = "[...document.querySelectorAll('main')].some((main) => main.scrollWidth > main.clientWidth)"
# Rows and pins that are marked up alike would fail alike, so axe is shown one of each.
THIN_OUT = """() => {
  const shape = (node) => [node, ...node.querySelectorAll("*")].map((each) =>
    [each.tagName, each.getAttribute("class"), each.dataset.state, !each.textContent.trim()].join()).join();
  const seen = new Set();
  for (const node of document.querySelectorAll("main :is(tbody > tr, svg svg, .labels > *, #devices > *)")) {
    const key = shape(node);
    seen.has(key) ? node.remove() : seen.add(key);
  }
}"""
SERIOUS = """async (only) => {
  // The bar is the same on every page, so it is checked with the desk alone.
  const within = { exclude: location.pathname === "/" ? [] : ["#top"] };
  const { violations } = await axe.run(within, { resultTypes: ["violations"], preload: false, ...only });
  return violations.filter((v) => /serious|critical/.test(v.impact)).map((v) => [v.id, v.nodes[0].html]);
}"""
# These rules never find anything serious, and the first is among the slowest.
WORST = {"rules": {name: {"enabled": False} for name in ("region", "heading-order", "landmark-unique")}}
# What else can differ between light and dark, and between a monitor and a phone.
AGAIN = {"runOnly": ["color-contrast", "link-in-text-block", "scrollable-region-focusable"]}
# Following one link of each kind would not reach these.
UNLINKED = ("setup/unmonitored", "setup/device?id=P-101", "line-checks", "nowhere")


def check_page(page, name):
    """At a monitor in the light, and on a phone in the dark. Gives the page's links."""

    def show(width, height, scheme):
        page.set_viewport_size({"width": width, "height": height})
        page.emulate_media(color_scheme=scheme)

    look(page, name)
    links = page.evaluate(LINKS)
    show(390, 844, "dark")
    look(page, name)
    # Only a grid that must keep its columns may need to be slid sideways.
    assert not page.evaluate(SLIDES) or re.search("/reports|/tests/paper", page.url), page.url
    page.evaluate(THIN_OUT)
    found = page.evaluate(SERIOUS, AGAIN)
    show(1366, 768, "light")
    assert found + page.evaluate(SERIOUS, WORST) == [], page.url
    return links


@pytest.mark.timeout(400)
def test_axe_finds_nothing_serious_on_any_kind_of_page_and_each_fits_a_phone(demo):
    desk, page = demo
    home = desk.url
    desk.evaluate(AXE_SCRIPT)
    expect(desk.locator("#shift-attention li").first).to_be_visible()
    check_page(desk, "page-idle")
    press(page, "Notional Tower", "Call")
    expect(desk.locator("#card-place")).to_contain_text("Notional Tower")
    press(page, "Blue light 20", "Fail its sound test")
    for device in ("Circulation desk", "Reading room", "nobody listed"):
        page.locator(".tile", has_text=device).get_by_role("button").first.click()
    press(page, "Center generator", "Play a campus power cut")
    expect(desk.locator("#emergency-list li")).to_have_count(3)
    expect(desk.locator("#trouble-list")).to_contain_text("Power cut")

    def get(path):
        return page.request.get(home + path).text()

    answer = until(lambda: re.search(r"http://[\w.:]+/answer/[\w./-]+", get("messages")))[0]
    alarms = page.request.get(f"{home}api/v1/alarms").json()["items"]
    incident = next(alarm["incident"] for alarm in alarms if alarm.get("incident"))
    unlisted = next(alarm["id"] for alarm in alarms if not alarm.get("device") and "anic" in alarm["title"])
    # With no sound to make, each page opens sooner. The desk is checked while it still has one.
    check_page(desk, "page-sounding")
    desk.close()
    csrf = {"x-csrf-token": page.locator("meta[name=csrf]").get_attribute("content")}
    for alarm in alarms:
        page.request.post(f"{home}api/v1/alarms/{alarm['id']}/acknowledge", data="{}", headers=csrf)
    paths = ["", f"incidents/{incident}", f"setup/device?alarm={unlisted}", *UNLINKED]
    waiting, seen = [answer, *(home + path for path in paths)], {""}
    page.add_init_script(AXE_SCRIPT)
    while waiting:
        # Last month's reports are made in the background, so their page waits until last.
        waiting.sort(key=lambda url: url == f"{home}reports")
        if waiting[0] == f"{home}reports":
            until(lambda: "/reports/issued/" in get("reports"), 200)
        page.goto(waiting.pop(0))
        for link in check_page(page, "page-" + re.sub(r"\W+", "-", page.url.removeprefix(home))[:40]):
            # One of each kind: any part of a path that has a digit is some record's id.
            kind = re.sub(r"[^/]*\d[^/]*", "*", re.split("[?#]", link.removeprefix(home))[0])
            if kind not in seen and not kind.endswith(".csv"):
                seen.add(kind)
                waiting.append(link)
    assert {"setup/users", "reports/month", "maps/*", "alarms/*", "messages", "tests/*", "sign-in"} <= seen
    assert {"outages", "reports/issued/*", "repairs/*", "power/*", "devices/*"} <= seen


def test_the_demo_shows_every_state_and_a_forecast(shared):
    desk, page = shared
    expect(desk.locator("[data-count]")).to_have_text([re.compile("^[1-9]")] * 4)
    expect(desk.locator("#shift-attention")).to_contain_text("It will be low about")
    expect(desk.locator("#shift-power")).to_contain_text("Standing by, in auto. Fuel 82%.")
    look(desk, "idle-demo")
    page.get_by_role("link", name="Health").click()
    expect(page.locator("main")).to_contain_text("It will be low about")
    look(page, "health-demo")


def test_the_demo_has_a_camera_a_link_and_a_call_list(shared):
    desk, buttons = shared
    buttons.locator(".tile", has_text="Circulation desk").get_by_role("button").first.click()
    buttons.close()
    expect(desk.locator("#camera-picture")).to_be_visible()
    expect(desk.locator("#card-links a")).to_have_text(["VideoG", "Emergency planI"])
    expect(desk.locator("#card-map figure").first).to_be_visible()
    look(desk, "demo-camera")
    desk.goto(f"{desk.url}setup/device?id=P-101")
    desk.get_by_text("Links and camera").click()
    expect(desk.get_by_label("Call list", exact=True)).to_have_value(re.compile("Pat Sample"))
    look(desk, "demo-device-form")
