"""Snapshots, from lighttpd and from cameras that misbehave."""

import base64
import logging

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from alarmd.cameras import CAMERA_CHECK, fetching
from alarmd.cameras.fetching import NoPicture, fetch
from alarmd.cameras.pictures import Pictures
from alarmd.cameras.settings import CameraSettings
from alarmd.helpers.clock import system_clock
from alarmd.operations.doctor import examine
from alarmd.site.network import DIRECT, NetworkSettings
from tests.browser.screen import at_step, look, sounding
from tests.cameras.conftest import JPEG, PASSWORD, SETTINGS
from tests.scheduler.conftest import begin, due
from tests.support.network import Tinyproxy
from tests.support.waiting import until

LOGIN = CameraSettings(hosts=["127.0.0.1"], username="desk", password=PASSWORD)
OK = b"HTTP/1.0 200 OK\r\n\r\n"


def devices(*urls):
    rows = (f"P-10{n},panic,Hall {n},10{n},{url}\n" for n, url in enumerate(urls, 1))
    return "id,kind,building,room,snapshot_url\n" + "".join(rows)


def camera(desk, alarm, **params):
    return desk.get(f"alarms/{alarm['id']}/camera", **params)


def first_with(field, ask):
    until(lambda: ask()[field])
    return ask()


@pytest.mark.parametrize("way", ["md5", "sha256", "basic"])
def test_it_signs_in_as_the_camera_asks(lighttpd, way):
    assert fetch(f"{lighttpd.url}/{way}/snap.jpg", LOGIN, DIRECT) == JPEG
    with pytest.raises(NoPicture, match="refused"):
        fetch(
            f"{lighttpd.url}/{way}/snap.jpg", CameraSettings(hosts="a", username="desk", password="x"), DIRECT
        )


def test_a_secret_in_the_settings_is_added_to_the_address_and_never_logged(faulty, caplog):
    caplog.set_level(logging.DEBUG)
    faulty.reply = OK + JPEG
    assert fetch(f"{faulty.url}/a?channel=2", CameraSettings(hosts="a", query="token=heron"), DIRECT) == JPEG
    assert faulty.requests[0].startswith(b"GET /a?channel=2&token=heron ") and "heron" not in caplog.text


def test_it_goes_by_way_of_the_site_s_proxy(faulty, tmp_path):
    faulty.reply = OK + JPEG
    with Tinyproxy(tmp_path) as proxy:
        assert fetch(faulty.url, LOGIN, NetworkSettings(proxy=f"http://127.0.0.1:{proxy.port}")) == JPEG
    assert b"tinyproxy" in faulty.requests[0] and b"uthorization" not in faulty.requests[0]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"HTTP/1.0 302 Found\r\nLocation: /elsewhere\r\n\r\n", "answered 302"),
        (OK + b"<html>Sign in</html>", "not a JPEG"),
        (OK + JPEG[:-200], "cut short"),
        (OK, "cut short"),
        (OK + JPEG + bytes(5 << 20), "larger than 4 MB"),
        (b"HTTP/1.0 401 No\r\nWWW-Authenticate: Negotiate\r\n\r\n", "kind of sign-in"),
        (b"HTTP/1.0 401 No\r\nWWW-Authenticate: Digest junk\r\n\r\n", "kind of sign-in"),
        (b"RTSP/1.0 400\r\n\r\n", "does not answer"),
    ],
    ids=range(8),
)
def test_what_is_not_a_whole_picture_is_never_shown(faulty, reply, message):
    faulty.reply = reply
    with pytest.raises(NoPicture, match=message):
        fetch(faulty.url, LOGIN, DIRECT)
    assert len(faulty.requests) == 1


def test_a_camera_that_never_finishes_is_cut_off(faulty, monkeypatch):
    monkeypatch.setattr(fetching, "SECONDS", 0.5)
    faulty.reply, faulty.drips = b"HTTP/1.0 200 OK\r\nServer: ", True
    with pytest.raises(NoPicture, match="does not answer"):
        fetch(faulty.url, LOGIN, DIRECT)


def test_a_picture_is_shared_journalled_dropped_when_stale_and_kept_nowhere(make, lighttpd, caplog):
    caplog.set_level(logging.DEBUG)
    desk = make(SETTINGS, devices=devices(f"{lighttpd.url}/md5/snap.jpg"))
    alarm = desk.press()
    seen = first_with("jpeg", lambda: camera(desk, alarm))
    assert base64.b64decode(seen["jpeg"]) == JPEG
    assert camera(desk, alarm, have=seen["frame"])["jpeg"] is None
    with desk.client(desk.add_token("v", "viewer")) as viewer:
        assert viewer.get(f"/api/v1/alarms/{alarm['id']}/camera").status_code == 403
    lighttpd.kill()
    lighttpd.wait()
    desk.advance(6)
    assert camera(desk, alarm)["age_seconds"] == 6
    desk.advance(5)
    stale = first_with("problem", lambda: camera(desk, alarm))
    assert (stale["jpeg"], stale["frame"], stale["problem"]) == (None, None, "It does not answer.")
    assert [e["by"] for e in desk.alarm(alarm)["timeline"] if e["kind"] == "camera_viewed"] == ["olive"]
    desk.finish(alarm)
    assert desk.http.get(f"/api/v1/alarms/{alarm['id']}/camera").status_code == 404
    desk.advance(60)
    assert not desk.center.part(Pictures)._cameras
    with desk.client(desk.add_token("root", "admin")) as admin:
        paths = (
            "/setup/devices.csv",
            "/api/v1/journal",
            "/api/v1/devices",
            "/setup/device?id=P-101",
            "/setup",
        )
        assert (
            PASSWORD not in "".join(admin.get(path).raise_for_status().text for path in paths) + caplog.text
        )
    stored = b"".join(path.read_bytes() for path in desk.folder.rglob("*") if path.is_file())
    assert JPEG[700:760] not in stored and seen["jpeg"][900:960].encode() not in stored


def test_hung_cameras_hold_up_no_alarm_no_card_and_no_other_camera(make, lighttpd, faulty, monkeypatch):
    # They hang for longer than the test may run, so anything that waited for one would fail it.
    monkeypatch.setattr(fetching, "SECONDS", 600)
    urls = [f"{lighttpd.url}/md5/snap.jpg", *(f"{faulty.url}/{n}" for n in range(8))]
    desk = make(SETTINGS, devices=devices(*urls))
    hung = [desk.press(f"P-10{n}") for n in range(2, 10)]
    for _ in range(3):
        assert not any(camera(desk, alarm)["jpeg"] for alarm in hung)
        desk.advance(2)
    until(lambda: len(faulty.requests) >= 8)
    alarm = desk.act(desk.press(), "acknowledge")
    assert first_with("jpeg", lambda: camera(desk, alarm)) and desk.timeline(alarm)
    assert len(faulty.requests) == 8


def test_a_wrong_password_is_not_tried_again_and_again(make, faulty):
    faulty.reply = b'HTTP/1.0 401 No\r\nWWW-Authenticate: Basic realm="c"\r\n\r\n'
    desk = make(SETTINGS, devices=devices(faulty.url))
    alarm = desk.press()
    first_with("problem", lambda: camera(desk, alarm))
    desk.advance(30)
    assert "refused" in camera(desk, alarm)["problem"] and len(faulty.requests) == 2


def test_an_address_that_the_settings_do_not_cover_is_never_fetched(make, faulty):
    desk = make('[[cameras]]\nhosts = "127.0.0.2"\n', devices=devices(faulty.url))
    assert "not among the hosts" in camera(desk, desk.press())["problem"] and not faulty.requests


def test_a_viewer_is_shown_no_camera_s_address_and_no_keyholder_s_number(lite):
    for n in (1, 2):
        cells = f"http://127.0.0.1:9/lens{n},Pat Sample: 202 555 016{n}"
        lite.import_devices(f"id,snapshot_url,call_list,building_call_list\nP-101,{cells},Jo 202 555 0169\n")
    alarm = lite.press()
    paths = ["/devices", "/devices/P-101", "/call-lists", f"/alarms/{alarm['id']}"]
    paths += [f"/api/v1{path}" for path in (*paths, f"{paths[-1]}/call-list", f"{paths[-1]}/links")]
    with lite.client(lite.add_token("v", "viewer")) as viewer:
        shown = {path: viewer.get(path).raise_for_status().text for path in paths}
    assert "snapshot url" in shown["/devices/P-101"]
    assert [path for path, text in shown.items() if "9/lens" in text or "555 016" in text] == []


@pytest.mark.parametrize(
    ("settings", "state", "words"),
    [
        (SETTINGS, "ok", "Only a device's test"),
        ('[[cameras]]\nhosts = "127.0.0.2"\n', "FAIL", "P-101 will not be shown"),
        ('[[cameras]]\nhosts = "127.0.0.1"\npassword = "x"\n', "FAIL", "no username"),
        (f'{SETTINGS}ca_file = "alarmd.toml"\n', "FAIL", "ca_file cannot be used"),
    ],
    ids=range(4),
)
def test_doctor_fails_settings_that_can_give_no_picture_and_fetches_none(
    lite, faulty, settings, state, words
):
    lite.import_devices(devices(faulty.url))
    lite.stop()
    with (lite.folder / "alarmd.toml").open("a") as file:
        file.write(f"\n{settings}")
    (finding,) = (each for each in examine(lite.folder, []) if each.subject == "Cameras")
    assert finding.state == state and words in finding.text and not faulty.requests


def test_a_tester_looks_only_while_the_test_runs(make, lighttpd, sign_in):
    desk = make(SETTINGS, devices=devices(f"{lighttpd.url}/md5/snap.jpg"))
    desk.advance(1)
    test = due(desk)
    assert CAMERA_CHECK in test["checklist"]
    assert desk.http.get(f"/api/v1/tests/{test['id']}/camera").status_code == 404
    begin(desk)
    page = sign_in(desk, role="tester", url=f"{desk.url}/tests/{test['id']}")
    expect(page.locator("#camera-picture")).to_be_visible()
    look(page, "camera-test")


def test_the_card_shows_lighttpd_s_picture_and_its_links_and_goes_blank(make, lighttpd, faulty, sign_in):
    rows = (
        "id,kind,name,building,floor,room,address,person,extension,snapshot_url,card_links,call_list\n"
        f"P-101,panic,Front desk,Library,2,204,10 Example Way,Pat Sample,4101,{lighttpd.url}/md5/snap.jpg,"
        f"Video: {lighttpd.url}/v?id={{id}} | <b>Plan</b>: {lighttpd.url}/plan,Pat Sample x4101\n"
        f"P-201,panic,Cashier,Bursar,1,118,,,,{faulty.url},,\n"
    )
    desk = make(SETTINGS, devices=rows, clock=system_clock)
    page, picture = sign_in(desk), "#camera-picture"
    desk.press()
    expect(page.locator(picture)).to_be_visible()
    expect(page.locator("#camera-age")).to_contain_text("s old")
    wall = page.locator(picture).evaluate("c => [...c.getContext('2d').getImageData(50, 100, 1, 1).data]")
    assert wall == pytest.approx([0xB9, 0xBC, 0xB8, 255], abs=6)
    expect(page.locator("#card-links a")).to_have_text(["VideoG", "<b>Plan</b>I"])
    look(page, "camera")
    assert Axe().run(page, context="#card").violations_count == 0
    with page.context.expect_event("request", lambda request: request.url == f"{lighttpd.url}/v?id=P-101"):
        page.keyboard.press("g")
    sounding(page, "1")
    page.keyboard.press("z")
    # It goes on changing.
    frames = set()
    while len(frames - {None}) < 2:
        with page.expect_response("**/camera?*") as answer:
            frames.add(answer.value.json()["frame"])
    expect(page.locator(picture)).to_be_visible()
    look(page, "camera-large")

    desk.press("P-201")
    page.locator("#emergency-list .alarm", has_text="Bursar").click()
    assert not page.locator(picture).is_visible()
    at_step(page, "acknowledge")
    page.keyboard.press("Enter")
    at_step(page, "dispatch")
    look(page, "camera-hung")

    page.locator("#emergency-list .alarm", has_text="Library").click()
    expect(page.locator(picture)).to_be_visible()
    # With no word from the server, the page's own clock blanks it.
    page.route("**/camera?*", lambda route: route.abort())
    expect(page.locator("#camera-state")).to_have_text("No picture. The server does not answer.")
    expect(page.locator(picture)).to_be_hidden()
