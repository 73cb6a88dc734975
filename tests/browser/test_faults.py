"""Guarantee 5 at the workstation: silence is a fault."""

import signal

from playwright.sync_api import expect

from tests.browser.screen import at_step, sounding, warning
from tests.support.dialler import line, send, sia
from tests.support.waiting import until


def test_a_frozen_server_shows_and_sounds_within_six_seconds_of_the_pages_clock(make, sign_in):
    desk = make(process=True)
    page = sign_in(desk)
    page.clock.install()
    page.reload()
    expect(page.locator("#link-state")).to_have_text("● Live")
    page.keyboard.press("x")
    desk.process.send_signal(signal.SIGSTOP)
    try:
        page.clock.pause_at(page.evaluate("Date.now()") / 1000 + 0.5)
        page.clock.run_for(5000)
        expect(warning(page, "Connection lost")).to_be_visible()
        sounding(page, "fault")
        page.get_by_role("button", name="Quiet").click()
        sounding(page, "")
    finally:
        desk.process.send_signal(signal.SIGCONT)
    page.clock.resume()
    expect(warning(page, "Connection lost")).to_have_count(0)


def test_a_lost_connection_keeps_the_alarms_then_heals_and_catches_up(make, sign_in):
    desk = make(process=True)
    page = sign_in(desk)
    old = desk.act(desk.press(), "acknowledge")
    at_step(page, "dispatch")
    desk.kill()
    expect(warning(page, "Connection lost")).to_be_visible()
    sounding(page, "fault")
    expect(page.locator("#card-place")).to_contain_text("Library")
    page.context.set_offline(True)
    desk.start()
    desk.finish(old), desk.press("P-201")
    page.context.set_offline(False)
    expect(page.locator("#emergency-list .place")).to_have_text(["Bursar, floor 1, room 118"])
    expect(warning(page, "Connection lost")).to_have_count(0)
    sounding(page, "1")


def test_blocked_sound_is_announced_until_a_key_is_pressed(lite, sign_in):
    signed_in = sign_in(lite, whole=True)
    lite.press()
    page = signed_in.context.new_page()
    # Playwright's own queries count as a click, so the page is asked through the protocol instead.
    protocol = page.context.new_cdp_session(page)
    protocol.send("Page.navigate", {"url": lite.url})

    def warnings():
        script = "document.querySelector('[role=alert]')?.textContent"
        return protocol.send("Runtime.evaluate", {"expression": script})["result"].get("value", "")

    assert "Sound is blocked" in until(warnings)
    page.keyboard.press("x")
    expect(warning(page, "Sound is blocked")).to_have_count(0)
    sounding(page, "1")


def test_sound_needs_none_of_the_timers_that_a_background_tab_loses(lite, sign_in):
    page = sign_in(lite, whole=True)
    page.context.add_init_script(
        "window.setTimeout = window.setInterval = window.requestAnimationFrame = () => 0"
    )
    page.reload()
    page.keyboard.press("x")
    lite.press()
    until(lambda: page.evaluate("audible()") == 1 and page.evaluate("notified"))
    lite.stop()
    until(lambda: page.evaluate("document.body.dataset.sounding") == "1 fault")


def test_with_the_database_locked_an_alarm_is_marked_and_can_be_silenced(lite, sign_in):
    page = sign_in(lite)
    with lite.locked_database():
        send(lite, sia("NPA12"))
        expect(page.locator("#card-flags")).to_have_text("Not yet recorded")
        expect(warning(page, "Database not answering")).to_be_visible()
        sounding(page, "1")
        page.keyboard.press("Enter")
        at_step(page, "dispatch")
    expect(page.locator("#card-facts")).to_contain_text("26000001")
    expect(page.locator("#timeline")).to_contain_text("Acknowledged")


def test_with_no_spool_either_the_desk_sounds_feeds_blocked(lite, sign_in, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    page = sign_in(lite)
    monkeypatch.setattr("os.fsync", full)
    with lite.locked_database(), line(lite) as panel:
        panel.sendall(sia("NPA12"))
        expect(warning(page, "Feeds blocked")).to_be_visible()
        sounding(page, "1 fault")
