"""The walk in a stairwell: the phone has no network, and the desk works by radio."""

import socket
import threading
from contextlib import suppress

import pytest
from playwright.sync_api import expect

from alarmd.helpers.clock import system_clock
from tests.browser.screen import look
from tests.browser.test_tester import PHONE, tap
from tests.scheduler.conftest import begin, listed
from tests.support.dialler import cid, send
from tests.support.roles import journalled, png
from tests.support.waiting import until

DEVICES = "id,kind,building,room,source\n" + "".join(
    f"P-{n},panic,Garage,{100 + n},zone:1234/{n}\n" for n in range(1, 6)
)


class Network:
    """Between the phone and the site, so that the service worker is cut off as surely as the page."""

    def __init__(self, port):
        self._server, self._port, self._open = socket.create_server(("127.0.0.1", 0)), port, []
        self.url, self.up = f"http://127.0.0.1:{self._server.getsockname()[1]}", True
        # The replies to this many results are lost, after the site has stored them.
        self.to_lose = 0
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with suppress(OSError):
            while phone := self._server.accept()[0]:
                if not self.up:
                    phone.close()
                    continue
                site, losing = socket.create_connection(("127.0.0.1", self._port)), []
                self._open += [phone, site]
                for ends in ((phone, site, losing), (site, phone, losing)):
                    threading.Thread(target=self._carry, args=ends, daemon=True).start()

    def _carry(self, source, sink, losing):
        with suppress(OSError):
            while (data := source.recv(65536)) and not (losing and data.startswith(b"HTTP/")):
                if self.to_lose and b"/result HTTP" in data:
                    self.to_lose -= 1
                    losing.append(True)
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        self.up = False
        for end in self._open:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.cut()
        for each in (self._server, *self._open):
            each.close()


@pytest.fixture
def stairwell(make, sign_in):
    site = make(devices=DEVICES, clock=system_clock)
    network = Network(site.port)
    phone = sign_in(site, "unit236", "tester", url=network.url, **PHONE)
    phone.get_by_role("link", name="Tests").tap()
    expect(phone.locator("#saved")).to_contain_text("it works with no network")
    look(phone, "offline-0-saved")
    network.cut()
    yield site, network, phone
    network.close()


@pytest.mark.timeout(400)
def test_five_devices_are_walked_with_no_network_and_each_result_is_sent_once(stairwell, sign_in):
    site, network, phone = stairwell
    desk = sign_in(site)
    phone.reload()
    expect(phone.locator("#saved")).to_contain_text("No connection")
    phone.get_by_role("link", name="Begin the walk").tap()
    for n in range(1, 6):
        expect(phone.get_by_role("heading", level=1)).to_have_text(f"Garage, room {100 + n}")
        desk.keyboard.press("Alt+s")
        if n == 1:
            desk.keyboard.type("Unit 236")
        expect(desk.locator("#test-dialog option:checked")).to_contain_text(f"room {100 + n}")
        look(phone, "offline-1-start"), look(desk, "offline-desk-start")
        desk.keyboard.press("Enter")
        expect(desk.locator("#testing")).to_contain_text(f"Test: Garage, room {100 + n}")
        tap(phone, "The desk has started it")
        send(site, cid(f"1120 01 {n:03d}", n))
        expect(desk.locator("#testing")).to_contain_text("Signal!")
        look(desk, "offline-desk-signal")
        desk.keyboard.press("Alt+c")
        expect(desk.locator("#testing")).to_contain_text("Signal confirmed")
        tap(phone, "The desk confirmed it")
        # Someone who taps what is good reports nothing by it.
        phone.get_by_text("It resets", exact=True).tap()
        if n == 3:
            phone.get_by_label("Report a fault: It resets").tap()
            photo = {"name": "fault.png", "mimeType": "image/png", "buffer": png(3200, 2400, 120)}
            phone.get_by_label("Add a photo").set_input_files(photo)
            expect(phone.locator("#preview")).to_be_visible()
            look(phone, "offline-2-fault")
        tap(phone, "Record the failure" if n == 3 else "Pass: all good")

    expect(phone.locator("#outbox")).to_contain_text("5 results are saved on this phone")
    expect(phone.locator("tr", has_text="room 103")).to_contain_text("Failed, on this phone")
    expect(phone.get_by_role("link", name="Begin the walk")).to_be_hidden()
    look(phone, "offline-3-done")
    assert [test["entered_at"] for test in listed(site)] == [None] * 5
    network.up, network.to_lose = True, 3
    expect(phone.locator("#outbox")).to_be_hidden(timeout=90_000)

    results = [(t["device"], t["status"], t["evidence"]) for t in listed(site) if t["attempt"] == 1]
    assert results == [(f"P-{n}", "failed" if n == 3 else "passed", "signal") for n in range(1, 6)]
    assert (len(journalled(site, "test_passed")), len(journalled(site, "test_failed"))) == (4, 1)
    assert (network.to_lose, site.emergencies()) == (0, [])
    (repair,) = site.get("repairs")["items"]
    desk.goto(f"{site.url}/repairs/{repair['id']}")
    expect(desk.get_by_alt_text("photo of the fault")).to_have_js_property("naturalWidth", 1600)
    look(desk, "offline-desk-repair")


def test_what_is_tapped_with_no_network_never_owns_to_a_press(stairwell):
    site, network, phone = stairwell
    for n in (1, 2):
        phone.goto(f"{network.url}/tests/device/P-{n}")
        tap(phone, "The desk has started it"), tap(phone, "The desk confirmed it")
        if n == 2:
            begin(site, "P-2")
            send(site, cid("1120 01 002", 1))
            tap(phone, "Fail")
        tap(phone, "Pass: all good" if n == 1 else "Tap again to fail it")
        expect(phone.get_by_role("heading", level=1)).to_have_text(f"Garage, room {101 + n}")
    network.up = True
    expect(phone.locator("#outbox")).to_contain_text('room 101: "pass" was not recorded. No signal')
    assert [alarm["device"] for alarm in until(site.emergencies)] == ["P-2"]
    assert listed(site, "P-1")[0]["status"] == "due"
    look(phone, "offline-4-refused")


def test_a_second_result_for_a_test_is_recorded_and_the_tester_is_told_of_the_first(stairwell):
    site, network, phone = stairwell
    for fault in ("It resets", None):
        phone.goto(f"{network.url}/tests/device/P-1")
        if fault:
            phone.get_by_label(f"Report a fault: {fault}").tap()
        else:
            phone.get_by_text("Note, reason or late entry").tap()
            phone.get_by_label("Note", exact=True).fill("Its cover is gone")
        tap(phone, "Fail")
        expect(phone.get_by_role("heading", level=1)).to_have_text("Garage, room 102")
    expect(phone.locator("#outbox")).to_contain_text("2 results are saved on this phone")
    network.up = True
    told = '"fail It resets" was not recorded. This test is already recorded as failed.'
    expect(phone.locator("#outbox")).to_contain_text(told)
    assert [test["note"] for test in listed(site, "P-1") if test["entered_at"]] == ["Its cover is gone"]
    phone.locator("#outbox a").tap()
    expect(phone.locator("dl")).to_contain_text("Its cover is gone")
    expect(phone.locator("#outbox")).to_contain_text(told)
    look(phone, "offline-5-second-result")
    phone.get_by_role("button", name="Dismiss").tap()
    expect(phone.locator("#outbox")).to_be_hidden()
