import re
import subprocess
import sys

from playwright.sync_api import expect


def test_every_simulated_device_reaches_the_desk(sign_in):
    with subprocess.Popen(
        [sys.executable, "-m", "alarmd", "demo", "--port", "0"], stdout=subprocess.PIPE, text=True
    ) as demo:
        try:
            printed = "".join(demo.stdout.readline() for _ in range(6))
            url, name, password = re.search(
                r"(http\S+).*Username: (\S+).*Password: (\S+)", printed, re.S
            ).groups()
            desk = sign_in(None, name, url=url, password=password)
            buttons = desk.context.new_page()
            buttons.goto(f"{url}demo")
            tiles = buttons.locator(".tile").all()
            for tile in tiles:
                tile.get_by_role("button").first.click()
                expect(tile.locator("output")).to_have_text(re.compile("ACK|acknowledged|202"))
            expect(desk.locator("#emergency-list li")).to_have_count(len(tiles))
            expect(desk.locator("#emergency-list .place", has_text="Unknown")).to_have_count(1)
            expect(desk.locator("#trouble-list li")).to_have_count(0)
        finally:
            demo.terminate()
    assert (demo.returncode, len(tiles)) == (0, 9)
