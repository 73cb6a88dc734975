import os

from playwright.sync_api import expect


def at_step(page, name):
    """Waits until this panel is the one in hand and takes keys."""
    expect(page.locator(f"[data-panel={name}]")).to_be_visible()
    expect(page.locator("dialog[open]")).to_have_count(0)
    expect(page.locator("#panels")).not_to_have_attribute("aria-busy", "true")


def sounding(page, names):
    expect(page.locator("body")).to_have_attribute("data-sounding", names)
    assert page.evaluate("audible()") == len(names.split())


def warning(page, text):
    return page.get_by_role("alert").filter(has_text=text)


def look(page, name):
    """Nothing may be wider than the screen. With SCREENSHOTS set to a folder, it also keeps a picture."""
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{page.viewport_size['width']}-{name}.png", animations="disabled")
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), name
