"""The time from a press until Chromium has painted it, with thirty in one building and one elsewhere."""

import time

import httpx
from playwright.sync_api import sync_playwright

from alarmd.accounts.manage import add_user
from alarmd.devices import Device
from alarmd.helpers.clock import system_clock
from benchmarks.postgres import find_program
from benchmarks.server import serve

PRESSES = 30
_PASSWORD = "only a benchmark"
# A message posted from a frame's callback is handled once that frame has been painted.
_WATCH = """
window.painted = [];
let shown = 0;
const count = () =>
  document.querySelectorAll("#emergency-list .alarm:not(.gone)").length
  + Math.max(0, document.querySelectorAll("#presses:not([hidden]) li").length - 1);
new MutationObserver(() => {
  if (count() <= shown) return;
  shown = count();
  const channel = new MessageChannel();
  channel.port1.onmessage = () => painted.push(performance.timeOrigin + performance.now());
  requestAnimationFrame(() => channel.port2.postMessage(0));
}).observe(document.querySelector("#desk"), { childList: true, subtree: true });
"""


def paint_times(database: str | None) -> list[float]:
    """In milliseconds. The last is the press in the other building."""
    devices = [
        Device(id=f"L-{n}", kind="panic", building="Library" if n < PRESSES else "Gym", room=str(n))
        for n in range(PRESSES + 1)
    ]
    with serve(0, database, devices) as server, sync_playwright() as playwright:
        add_user(server.store, "dispatcher", "operator", _PASSWORD, system_clock())
        url = f"http://127.0.0.1:{server.web_port}"
        browser = playwright.chromium.launch(
            executable_path=find_program("chromium", "chromium-browser", "google-chrome"),
            args=["--disable-background-networking", "--disable-component-update"],
        )
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(url)
        page.get_by_label("Username").fill("dispatcher")
        page.get_by_label("Password").fill(_PASSWORD)
        page.get_by_role("button", name="Sign in").click()
        page.get_by_text("● Live").wait_for()
        page.evaluate(f"() => {{ {_WATCH} }}")
        server.wait_until_idle()
        sent, headers = [], {"authorization": f"Bearer {server.token}"}
        with httpx.Client(base_url=url, headers=headers, trust_env=False) as client:
            for device in devices:
                sent.append(time.time() * 1000)
                client.post("/api/v1/signals", json={"device": device.id, "condition": "panic"})
                time.sleep(0.4)
        painted: list[float] = page.evaluate("painted")
    return [after - before for before, after in zip(sent, painted, strict=True)]
