"""Signing in at a real browser, with an alarm sounding."""

from playwright.sync_api import expect

from tests.accounts.test_rules import enrol_position
from tests.accounts.test_second_factor import code_at
from tests.browser.conftest import OBSERVER
from tests.browser.screen import at_step, look, sounding, warning
from tests.browser.test_pair import nodes
from tests.support.desk import PASSWORD
from tests.support.provider import provider  # noqa: F401
from tests.support.roles import fetch
from tests.support.waiting import until

# Counts each moment at which no alarm sounds or the banner is not in sight.
WATCH = """() => {
  window.gaps = window.looks = 0;
  setInterval(() => {
    looks++;
    gaps += !(audible() && document.body.dataset.sounding.includes("1") && banner.checkVisibility());
  }, 20);
}"""


def never_silent(page):
    assert page.evaluate("looks") > 0 and page.evaluate("gaps") == 0


def at_provider(page, person):
    page.get_by_label("Campus ID").fill(person)
    page.get_by_role("button", name="Go").click()


def second_window(page):
    page.get_by_role("button", name="Change operator").click()
    with page.expect_popup() as opened:
        page.get_by_role("link", name="Single sign-on").click()
    return opened.value


def test_a_shift_changes_at_the_provider_and_the_desk_outlives_it(make, chromium, provider):  # noqa: F811
    desk = make(provider.settings())
    provider.start(desk)
    desk.add_user("spare")
    with chromium.new_context(viewport={"width": 1366, "height": 768}) as context:
        errors = []
        context.add_init_script(OBSERVER)
        context.on("weberror", lambda error: errors.append(error.error))
        page = context.new_page()
        page.goto(desk.url)
        look(page, "sign-in-sso")
        page.get_by_role("link", name="Single sign-on").click()
        at_provider(page, "ana")
        expect(page.locator("#link-state")).to_have_text("● Live")
        expect(page.locator("#operator-name")).to_have_text("ana")
        page.keyboard.press("Shift")
        alarm = desk.press()
        sounding(page, "1")
        page.evaluate(WATCH)

        window = second_window(page)
        look(page, "change-operator-sso")
        at_provider(window, "student")
        expect(window.get_by_role("alert")).to_contain_text("student cannot sign in")
        look(window, "sso-refused")
        expect(page.locator("#operator-name")).to_have_text("ana")
        window.get_by_role("link", name="Try again").click()
        with window.expect_event("close"):
            at_provider(window, "ben")
        expect(page.locator("#operator-name")).to_have_text("ben")
        expect(page.locator("dialog[open]")).to_have_count(0)

        provider.kill()
        window = second_window(page)
        expect(window.get_by_role("alert")).to_contain_text("cannot be reached")
        window.close()
        page.keyboard.press("Escape"), page.keyboard.press("Escape")
        later = desk.press("P-201")
        expect(page.locator("#emergency-list li")).to_have_count(2)
        page.keyboard.press("Enter")
        assert until(lambda: desk.alarm(alarm)["handler"]) == "ben"
        page.get_by_role("button", name="Change operator").click()
        page.get_by_label("Username").fill("spare")
        page.get_by_label("Password").fill(PASSWORD)
        page.keyboard.press("Enter")
        expect(page.locator("#operator-name")).to_have_text("spare")
        never_silent(page)
        assert desk.alarm(later)["state"] == "unacknowledged" and errors == []


def test_a_night_under_cjis(make, chromium):
    desk = make("[sign_in]\ncjis = true")
    desk.add_user("dana", "admin")
    with chromium.new_context(viewport={"width": 1366, "height": 768}) as context:
        errors, refused = [], []
        context.add_init_script(OBSERVER)
        context.on("weberror", lambda error: errors.append(error.error))
        context.on("console", lambda m: "Content Security Policy" in m.text and errors.append(m.text))
        context.on("response", lambda reply: reply.status == 403 and refused.append(reply.url))
        page = context.new_page()

        def give_password(code=""):
            page.get_by_label("Username").fill("dana")
            page.get_by_label("Password").fill(PASSWORD)
            if code:
                page.get_by_label("Code, if").fill(code)
            page.get_by_label("I accept this").check()
            look(page, f"cjis-form-{bool(code)}")
            page.get_by_label("Password").press("Enter")

        page.goto(desk.url)
        give_password()
        secret = page.locator("#key").inner_text().replace(" ", "")
        expect(page.locator("#sign-in-due")).to_have_text("Set up a second factor")
        look(page, "second-factor")
        page.get_by_label("The code that the app shows").fill(code_at(desk, secret))
        page.get_by_label("Your password").fill(PASSWORD)
        page.get_by_role("button", name="Turn it on").click()
        expect(page.locator("#recovery-codes")).to_contain_text("-")
        expect(page.locator("#sign-in-due")).to_be_hidden()
        look(page, "recovery-codes")

        page.goto(f"{desk.url}/setup/users")
        look(page, "users")
        page.get_by_role("link", name="Signed in now").click()
        page.get_by_text("Enrol the browser of dana").click()
        look(page, "signed-in-now")
        expect(page.locator("tbody")).to_contain_text("Password and code")
        expect(page.locator("#link-state")).to_have_text("● Live")
        desk.advance(3600)
        page.evaluate("import('/static/live.js').then((live) => live.connect())")
        expect(page.get_by_role("heading", name="This page is locked")).to_be_visible()
        expect(page.locator("main")).to_be_hidden()
        look(page, "idle-lock")
        first = desk.press()
        sounding(page, "1")
        page.evaluate(WATCH)
        expect(page.locator("main")).to_be_hidden()
        page.locator("#unlock").click()
        give_password(code_at(desk, secret))
        expect(page.locator("main")).to_be_visible()
        never_silent(page)
        desk.finish(first)

        enrol_position(desk)
        desk.advance(12 * 3600)
        page.goto(desk.url)
        expect(page.locator("#sign-in-due")).to_have_text("Sign in again")
        page.keyboard.press("Shift")
        alarm = desk.press("P-201")
        sounding(page, "1")
        look(page, "desk-expired")
        at_step(page, "acknowledge")
        page.keyboard.press("Enter")
        at_step(page, "dispatch")
        page.keyboard.type("236\n")
        assert until(lambda: desk.cad(alarm)["units"])
        assert (errors, refused) == ([], [])


def test_a_desk_that_has_moved_to_another_node_changes_shift_there(make, postgres, sign_in, provider):  # noqa: F811
    first = make(provider.settings(), process=True, database=postgres.new_database())
    second = first.second_node("127.0.0.2")
    provider.start(first, second)
    until(lambda: len(nodes(first)) == 2 and '"paired":false' not in str(nodes(first)))
    page = sign_in(first)
    first.press()
    sounding(page, "1")
    first.kill()
    expect(page.locator("#trouble-list")).to_contain_text("Server lost")
    page.evaluate(WATCH)
    at_provider(second_window(page), "ben")
    expect(page.locator("#operator-name")).to_have_text("ben")
    never_silent(page)
    assert [each["name"] for each in fetch(second, "sign-ins")["items"]] == ["ben"]


def test_a_desk_in_the_background_changes_its_icon_and_one_that_was_discarded_says_so(lite, sign_in):
    """Playwright keeps every page in view, so the two flags are set here."""
    page = sign_in(lite)
    expect(page.locator("link[rel=icon]")).to_have_attribute("href", "/static/icon.svg")
    expect(warning(page, "had shut this tab")).to_have_count(0)
    page.add_init_script(
        "Object.defineProperties(document, {hidden: {value: true}, wasDiscarded: {value: true}})"
    )
    page.reload()
    expect(page.locator("link[rel=icon]")).to_have_attribute("href", f"{lite.url}/static/icon.svg?background")
    expect(warning(page, "had shut this tab")).to_be_visible()
    look(page, "discarded")
