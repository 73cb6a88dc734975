import shutil
from functools import cache

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.desk import PASSWORD
from tests.support.peers import need

# Records what reaches the loudspeaker and the desktop, and changes neither.
OBSERVER = """
window.looping = new Set(); window.notified = [];
const { start, stop } = AudioBufferSourceNode.prototype;
AudioBufferSourceNode.prototype.start = function () { if (this.loop) looping.add(this); return start.call(this); };
AudioBufferSourceNode.prototype.stop = function () { looping.delete(this); return stop.call(this); };
window.audible = () => [...looping].filter((s) => s.context.state === "running" && s.buffer.getChannelData(0).some((v) => v > 0.1)).length;
window.Notification = class extends Notification {
  constructor(title, options) { super(title, options); notified.push(`${title}: ${options.body}`); }
};
"""  # noqa: E501
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
# The first five draw each window's toolbar as pages of their own, which doubles the cost of a test. Naming
# any feature replaces Playwright's list, so the rest are those of its own that keep the browser off the
# network and its pages predictable.
QUIET.append(
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI,WebUIReloadButton,"
    "PreloadTopChromeWebUI,SpareRendererForSitePerProcess,AimEnabled,LensOverlay,MediaRouter,Translate,"
    "NetworkTimeServiceQuerying,OptimizationHints,PreconnectToSearch,HttpsUpgrades,PaintHolding,"
    "HttpsFirstBalancedModeAutoEnable,DestroyProfileOnBrowserClose,AvoidUnnecessaryBeforeUnloadCheckSync"
)
QUIET += ["--disable-gpu", "--disable-software-rasterizer"]


class Chromium:
    """The headless shell does half the work, but has no notifications. Each starts when it is needed."""

    def __init__(self, playwright):
        whole = need("chromium", "chromium-browser", "google-chrome", package="chromium")
        self._paths = {True: whole, False: shutil.which("chromium-headless-shell") or whole}
        self._launch = cache(lambda path: playwright.chromium.launch(executable_path=path, args=QUIET))

    def new_context(self, whole=False, **options):
        return self._launch(self._paths[whole]).new_context(**options)

    def new_page(self):
        return self._launch(self._paths[False]).new_page()


@pytest.fixture(scope="module")
def chromium():
    # It only ends a hung test. An import waits for a new process, which a busy machine starts slowly.
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield Chromium(playwright)


@pytest.fixture
def sign_in(chromium, make):
    """Opens a workstation. Any script error or breach of the content security policy fails the test."""
    contexts, errors = [], []

    def open_desk(desk, name="dana", role="operator", *, url=None, password=None, **options):
        if desk:
            desk.add_user(name, role)
        options = {"viewport": {"width": 1366, "height": 768}, "permissions": ["notifications"]} | options
        contexts.append(context := chromium.new_context(**options))
        context.add_init_script(OBSERVER)
        context.on("weberror", lambda error: errors.append(error.error))
        context.on("console", lambda m: "Content Security Policy" in m.text and errors.append(m.text))
        page = context.new_page()
        page.goto(url or desk.url)
        page.get_by_label("Username").fill(name)
        page.get_by_label("Password").fill(password or PASSWORD)
        page.get_by_role("button", name="Sign in").click()
        expect(page.locator("#link-state")).to_have_text("● Live")
        return page

    yield open_desk
    for context in contexts:
        context.close()
    assert errors == []
