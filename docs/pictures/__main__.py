"""Starts the demo and a browser, and plays each scene. Name some scenes to play only those."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from .scenes import SCENES, Studio

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextmanager
def demo() -> Iterator[tuple[str, str]]:
    """Gives its address and password."""
    command = [sys.executable, "-m", "alarmd", "demo", "--port", "0"]
    environment = os.environ | {"TZ": "America/New_York"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            printed = "".join(process.stdout.readline() for _ in range(6)) if process.stdout else ""
            if not (found := re.search(r"(http\S+).*Password: (\S+)", printed, re.S)):
                sys.exit("The demo did not start.")
            yield found[1], found[2]
        finally:
            process.terminate()


def main(wanted: list[str]) -> None:
    if unknown := set(wanted) - SCENES.keys():
        sys.exit(f"There is no scene {', '.join(sorted(unknown))}. The scenes are: {', '.join(SCENES)}.")
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not (chromium and shutil.which("pdftoppm")):
        sys.exit("This needs Chromium and pdftoppm. On Debian: apt install chromium poppler-utils")
    expect.set_options(timeout=60_000)
    with demo() as (url, password), sync_playwright() as playwright:
        # Or each page that is opened without a click would say that its sound is blocked.
        options = [*_QUIET, "--autoplay-policy=no-user-gesture-required", "--disable-lcd-text"]
        studio = Studio(playwright.chromium.launch(executable_path=chromium, args=options), url, password)
        for name, play in SCENES.items():
            if name in wanted or not wanted:
                play(studio)


main(sys.argv[1:])
