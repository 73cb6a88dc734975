"""What each picture shows. Those that leave an alarm open, or wait for something, come last."""

import re
import subprocess
from collections.abc import Callable
from functools import cached_property

from playwright.sync_api import Browser, Page, ViewportSize, expect

from .files import save_gif, save_png

MONITOR: ViewportSize = {"width": 1366, "height": 768}
PHONE: ViewportSize = {"width": 390, "height": 680}
# A list as Telephone Services might keep it, with their own headings.
_LIST = """\
Device No,Description,Bldg,Ext,Pole type
CB-61,"Blue light 61, west lot",,4861,Tower
CB-62,"Blue light 62, bus stop",,4862,Tower
CB-63,Blue light 63,Imaginary Gym,4863,Wall
CB-64,Blue light 64,Specimen Hall,4864,Wall
CB-21,"Blue light 21, Example Way",,4821,Tower
"""


class Studio:
    def __init__(self, browser: Browser, url: str, password: str) -> None:
        self.browser, self.url, self._password = browser, url, password

    def sign_in(self, name: str, size: ViewportSize = MONITOR, scale: float = 1) -> Page:
        page = self.browser.new_page(viewport=size, device_scale_factor=scale, base_url=self.url)
        page.goto("/")
        page.get_by_label("Username").fill(name)
        page.get_by_label("Password").fill(self._password)
        page.get_by_role("button", name="Sign in").click()
        expect(page.locator("#shift-power")).to_contain_text("Standing by")
        return page

    @cached_property
    def desk(self) -> Page:
        return self.sign_in("dispatcher")

    @cached_property
    def _office(self) -> Page:
        return self.sign_in("manager")

    def open(self, path: str) -> Page:
        """At the manager's screen."""
        self._office.goto(path)
        expect(self._office.locator("#link-state")).to_have_text("● Live")
        return self._office

    def press(self, device: str, button: str) -> None:
        tile = self.open("/demo").locator("section", has_text=device)
        tile.get_by_role("button", name=button, exact=True).click()
        expect(tile.locator("output")).to_contain_text(".")


def _settle(page: Page) -> None:
    for clock in page.locator("#wall-clock").all():
        expect(clock).not_to_be_empty()
    page.wait_for_function(
        "() => [...document.images].every((image) => image.complete || !image.offsetParent)"
    )


def _shot(page: Page) -> bytes:
    _settle(page)
    return page.screenshot(animations="disabled")


def _down_to(page: Page, selector: str) -> bytes:
    box = page.locator(selector).last.bounding_box()
    height = box["y"] + box["height"] + 8 if box else MONITOR["height"]
    _settle(page)
    return page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": MONITOR["width"], "height": height})


def _first_page(pdf: bytes, dpi: int = 100) -> bytes:
    command = ["pdftoppm", "-png", "-singlefile", "-r", str(dpi), "-"]
    return subprocess.run(command, input=pdf, capture_output=True, check=True).stdout


def _at_step(desk: Page, name: str) -> None:
    expect(desk.locator(f"[data-panel={name}]")).to_be_visible()
    expect(desk.locator("#panels")).not_to_have_attribute("aria-busy", "true")
    # The timeline, the map and the CAD's number each come in a request of their own.
    desk.wait_for_timeout(700)


def idle(studio: Studio) -> None:
    hints = studio.desk.locator("#demo-hints")
    hints.evaluate("(node) => { node.hidden = true; }")
    save_png("idle.png", _shot(studio.desk))
    hints.evaluate("(node) => { node.hidden = false; }")


def health(studio: Studio) -> None:
    save_png("health.png", _down_to(studio.open("/health"), ".maps"))


def repairs(studio: Studio) -> None:
    page = studio.open("/repairs")
    page.get_by_role("link", name="Include closed ones").click()
    expect(page.locator("tbody")).to_contain_text("Closed")
    expect(page.locator("#link-state")).to_have_text("● Live")
    save_png("repairs.png", _down_to(page, "tbody tr:nth-child(-n + 13)"))


def tests(studio: Studio) -> None:
    studio.desk.goto("/tests")
    expect(studio.desk.get_by_text("Not yet saved")).to_be_hidden()
    expect(studio.desk.locator("#link-state")).to_have_text("● Live")
    save_png("tests.png", _shot(studio.desk))
    studio.desk.goto("/")


def setup(studio: Studio) -> None:
    save_png("setup.png", _shot(studio.open("/setup")))


def importing(studio: Studio) -> None:
    page = studio.open("/setup/import")
    page.get_by_label("Kind, for rows").select_option("codeblue")
    page.locator("[type=file]").set_input_files(
        {"name": "blue-lights.csv", "mimeType": "text/csv", "buffer": _LIST.encode()}
    )
    expect(page.locator("#store")).to_be_visible()
    save_png("import.png", _down_to(page, "main"))


def report(studio: Studio) -> None:
    page = studio.open("/reports")
    # The demo makes last month's reports in the background.
    for _ in range(300):
        if issued := re.search(r"/reports/issued/([\d-]+phones-r1)", page.request.get("/reports").text()):
            break
        page.wait_for_timeout(1000)
    else:
        raise SystemExit("The demo did not make its reports.")
    save_png("report.png", _first_page(page.request.get(f"/api/v1/reports/{issued[1]}.pdf").body()))


def card(studio: Studio) -> None:
    save_png("desk-card.png", _first_page(studio.open("/desk-card").pdf(format="Letter"), dpi=130))


def panic(studio: Studio) -> None:
    """The README's recording, and a still from the middle of it."""
    desk, frames = studio.desk, list[tuple[bytes, float]]()

    def step(name: str, seconds: float, keys: str) -> None:
        _at_step(desk, name)
        frames.append((_shot(desk), seconds))
        desk.keyboard.type(keys)

    expect(desk.locator("#shift-power")).to_contain_text("Standing by")
    frames.append((_shot(desk), 2))
    desk.get_by_role("button", name="Press a panic button").click()
    desk.mouse.move(0, 0)
    expect(desk.locator("#camera-picture")).to_be_visible()
    step("acknowledge", 2.8, "\n")
    step("dispatch", 1.2, "236")
    step("dispatch", 0.4, " 240")
    step("dispatch", 0.8, "\n")
    step("callback", 2.4, "2")
    save_png("desk.png", frames[-1][0])
    step("update_units", 1.6, "\n")
    step("arrive", 1.4, "\n")
    step("clear", 1, "1")
    step("clear", 0.8, "\n")
    expect(desk.locator("#shift")).to_be_visible()
    frames.append((_shot(desk), 1))
    save_gif("desk.gif", frames)


def walk(studio: Studio) -> None:
    phone = studio.sign_in("relief", PHONE, 1.5)
    phone.goto("/tests/device/P-102")
    phone.get_by_role("button", name="Start the test").click()
    expect(phone.locator("#state")).to_contain_text("Press it now")
    studio.press("Library reading room", "Panic")
    phone.get_by_role("button", name="That was me").click()
    done = phone.get_by_role("button", name="Pass: all good")
    expect(done).to_be_enabled()
    expect(phone.get_by_role("button", name="That was me")).to_be_hidden()
    save_png("walk.png", _shot(phone))
    done.click()
    expect(studio.desk.locator("#testing")).to_be_hidden()
    phone.close()


def answer(studio: Studio) -> None:
    studio.press("Center generator", "Switch it off")
    _at_step(studio.desk, "acknowledge")
    studio.desk.keyboard.press("Enter")
    email = studio.open("/messages").locator("pre", has_text="not in auto").first
    link = re.findall(r"http\S+/answer/\S+", email.text_content() or "")[0]
    phone = studio.browser.new_page(viewport=PHONE, device_scale_factor=1.5)
    phone.goto(link)
    phone.locator("[name=name]").fill("Jo Example")
    phone.locator("[name=ticket]").fill("WO-20417")
    save_png("answer.png", _shot(phone))
    phone.close()
    studio.press("Center generator", "Back to auto")
    expect(studio.desk.locator("#trouble-list li")).to_have_count(0)


def incident(studio: Studio) -> None:
    desk = studio.desk
    desk.get_by_role("button", name="Play the worst day").click()
    expect(desk.locator("#emergency-list")).to_contain_text("Imaginary Gym")
    _at_step(desk, "acknowledge")
    desk.keyboard.press("Enter")
    _at_step(desk, "dispatch")
    desk.keyboard.type("236 240")
    desk.mouse.move(0, 0)
    save_png("incident.png", _shot(desk))


SCENES: dict[str, Callable[[Studio], None]] = {
    scene.__name__: scene
    for scene in (idle, card, health, repairs, tests, setup, importing, panic, walk, answer, incident, report)
}
