"""The controls of [sign_in]. None may silence a desk, or stop an operator in an emergency."""

import json
import re
from contextlib import contextmanager
from hashlib import sha256

import pytest
from itsdangerous import URLSafeSerializer

from alarmd.accounts import manage, passwords
from alarmd.accounts.settings import CJIS, sign_in_of
from alarmd.helpers.errors import Mistake
from alarmd.site import create_site
from alarmd.store.last_known import LastKnown
from alarmd.web.roles import TOKEN_ROLES
from tests.accounts.test_access import csrf, every_route, open_stream, sign_in
from tests.support.desk import PASSWORD, Clock
from tests.support.roles import as_role, call, fetch, journalled

HOUR, DAY = 3600, 86400


def me(browser):
    return browser.get("/api/v1/me").raise_for_status().json()


def post(browser, path, **body):
    return browser.post(path, json=body, headers={"x-csrf-token": csrf(browser)})


def enrol_position(desk, name="dana"):
    (found,) = (each for each in fetch(desk, "sign-ins")["items"] if each["name"] == name)
    return call(desk, f"sign-ins/{found['id']}/enrol", {"name": "Desk 1"})["id"]


@contextmanager
def start_without_database(desk):
    with desk.store.read() as connection:
        LastKnown(desk.folder).keep_lists(connection)
    desk.stop()
    desk.store.close()
    path, aside = desk.folder / "alarmd.db", desk.folder / "aside.db"
    path.rename(aside)
    try:
        desk.start()
        assert desk.http.get("/healthz").status_code == 503
        yield
    finally:
        aside.rename(path)
    desk.recovered()


@pytest.fixture
def signed_in(make):
    browsers = []

    def start(rules, role="operator"):
        desk = make(f"[sign_in]\n{rules}")
        desk.add_user("dana", role)
        browsers.append(browser := desk.client())
        assert sign_in(browser, accepted="on").status_code == 303
        return desk, browser

    yield start
    for browser in browsers:
        browser.close()


def test_one_line_turns_every_control_on_and_each_can_be_turned_off_again(tmp_path):
    def rules(name, text):
        return sign_in_of(create_site(tmp_path / name, text).settings)

    assert all(getattr(rules(key, "[sign_in]\ncjis = true"), key) for key in CJIS)
    off = rules("off", "[sign_in]\ncjis = true\n" + "".join(f"{key} = false\n" for key in CJIS))
    assert not any(getattr(each, key) for key in CJIS for each in (off, rules(f"no {key}", "[site]")))
    for n, wrong in enumerate(("idle_lock = 30", 'idle_lock = "30 s"', 'cjis = "yes"', "again_after = true")):
        with pytest.raises(Mistake, match=wrong.split()[0]):
            rules(str(n), f"[sign_in]\n{wrong}")


@pytest.mark.parametrize(
    ("rules", "seconds", "due"),
    [
        ('again_after = "12 h"', 12 * HOUR, "expired"),
        ('idle_lock = "30 min"', HOUR / 2, "idle"),
        ('disable_after = "90 d"', 90 * DAY, "held"),
        ("cjis = true", 0, "code"),
    ],
)
def test_whatever_falls_due_the_stream_goes_on_and_an_emergency_can_be_handled(
    signed_in, rules, seconds, due
):
    desk, browser = signed_in(rules, "admin")
    desk.advance(0)
    with open_stream(desk, browser, origin=desk.url) as socket:
        desk.advance(seconds)
        assert me(browser)["due"] == due
        closed = ("/history", "/api/v1/alarms?state=all", "/api/v1/devices/P-101", "/api/v1/users")
        assert [browser.get(path).status_code for path in ("/", *closed)] == [200, 403, 403, 403, 403]
        assert "shell.js" in browser.get("/history").text, "even the refusal sounds alarms"
        alarm = desk.press()
        while json.loads(socket.recv(20)).get("alarm", {}).get("id") != alarm["id"]:
            pass
    assert [browser.get(path).status_code for path in closed] == [200, 200, 200, 403]
    for action, body in (
        ("acknowledge", {}),
        ("dispatch", {"units": ["236"]}),
        ("clear", {"dispositions": ["test"], "reason": "A test."}),
    ):
        assert post(browser, f"/api/v1/alarms/{alarm['id']}/{action}", **body).status_code == 200
    assert browser.get("/history").status_code == 403
    assert post(browser, "/api/v1/alarms", type="PANIC", location="Gym").status_code not in (401, 403)
    with open_stream(desk, browser, origin=desk.url) as socket:
        assert json.loads(socket.recv(20))["type"] == "snapshot"
    assert me(browser)["due"] == due


def test_a_wall_display_that_is_due_still_gets_all_that_the_desk_page_asks_for(signed_in):
    desk, browser = signed_in('idle_lock = "30 min"', "viewer")
    desk.advance(HOUR)
    alarm = desk.press()["id"]
    asked = (f"/api/v1/alarms/{alarm}", f"/alarms/{alarm}/map", "/api/v1/units", "/api/v1/contacts")
    assert {browser.get(path).status_code for path in asked} == {200}
    assert [browser.get(p).status_code for p in ("/api/v1/incidents/x/timeline", "/incidents/x/map")] == [
        404
    ] * 2
    assert browser.get("/history").status_code == 403


def test_signing_in_again_starts_the_twelve_hours_again_and_a_new_password_does_not(signed_in):
    desk, browser = signed_in('again_after = "12 h"')
    desk.advance(12 * HOUR - 1)
    assert post(browser, "/api/v1/me/password", current=PASSWORD, password="another one").status_code == 200
    assert "due" not in me(browser)
    desk.advance(1)
    assert me(browser)["due"] == "expired"
    post(browser, "/change-operator", username="dana", password="another one")
    assert "due" not in me(browser)


def test_only_a_person_keeps_the_idle_lock_off_and_a_restart_changes_nothing(signed_in):
    desk, browser = signed_in('idle_lock = "30 min"')
    desk.advance(1700)
    post(browser, "/sign-in/active")
    desk.advance(1700)
    desk.restart()
    assert "due" not in me(browser)
    desk.advance(100)
    post(browser, "/sign-in/active")
    assert me(browser)["due"] == "idle"


def test_a_position_is_exempt_from_the_idle_lock_whoever_signs_in_there(signed_in):
    desk, browser = signed_in('idle_lock = "30 min"')
    position = enrol_position(desk)
    desk.add_user("relief")
    post(browser, "/sign-out")
    sign_in(browser, "relief")
    with desk.client() as laptop, start_without_database(desk):
        sign_in(laptop, "relief")
        desk.clock.now = desk.clock.now.replace(day=2)
        assert [me(each).get("due") for each in (browser, laptop)] == [None, "idle"]
    assert fetch(desk, "positions")["items"] == [{"id": position, "name": "Desk 1"}]
    call(desk, f"positions/{position}/remove")
    assert me(browser)["due"] == "idle"


def test_a_lockout_waits_for_an_admin_but_cannot_keep_the_next_shift_from_the_desk(signed_in, run):
    desk, position = signed_in("admin_release = true")
    enrol_position(desk)
    desk.add_user("relief")
    with desk.client() as stranger:
        for release in (
            lambda: call(desk, "users/relief/release"),
            lambda: run("user", "release", "relief", "--site", desk.folder),
        ):
            assert [sign_in(stranger, "relief", "a guess").status_code for _ in range(5)] == [401] * 4 + [429]
            desk.advance(DAY)
            assert "until an admin releases it" in sign_in(stranger, "relief").text
            assert "Locked out<" in as_role(desk, "admin", "GET", "/setup/users").text
            assert sign_in(position, "relief").status_code == 303
            assert me(position)["due"] == "held"
            own = post(position, "/api/v1/me/password", current=PASSWORD, password="another one")
            assert own.status_code == 403
            release()
            assert sign_in(stranger, "relief").status_code == 303
    assert [sign_in(position, "relief", "a guess").status_code for _ in range(5)] == [401] * 4 + [429]
    desk.advance(600)
    desk.restart()
    assert sign_in(position, "relief").status_code == 303 and me(position)["due"] == "held"


def test_an_idle_account_is_disabled_except_for_alarms_at_a_position(signed_in):
    desk, position = signed_in('disable_after = "90 d"')
    enrol_position(desk)
    desk.add_user("spare")
    desk.center.accounts.refresh()
    for days in (0, 60, 30):
        desk.advance(days * DAY)
        assert "due" not in me(position), "a desk that stays open is in use"
    with desk.client() as elsewhere:
        assert "not been used for too long" in sign_in(elsewhere, "spare").text
        assert sign_in(position, "spare").status_code == 303 and me(position)["due"] == "held"
        assert [each.get("disabled") for each in fetch(desk, "users")["items"]] == [None, True]
        call(desk, "users/spare/release")
        assert sign_in(elsewhere, "spare").status_code == 303


def test_the_notice_is_shown_as_text_and_must_be_accepted(signed_in):
    _, browser = signed_in('notice = "Keep <out>"')
    assert all("Keep &lt;out&gt;" in browser.get(page).text for page in ("/sign-in", "/"))
    assert sign_in(browser).status_code == 401
    given = {"username": "dana", "password": PASSWORD}
    assert [
        post(browser, "/change-operator", **given, **more).status_code for more in ({}, {"accepted": "on"})
    ] == [401, 200]


def test_common_passwords_are_refused_and_good_ones_are_not(tmp_path):
    settings = create_site(tmp_path, '[site]\nname = "North Campus"\n[sign_in]\ncjis = true').settings
    common = ("Password1!", "P@ssw0rd", "12345678", "qwertyuiop", "aaaaaaaa", "Dana2026!", "NorthCampus1")
    common += ("Winter2026", "87654321", "1qaz2wsx", "abcd1234", "12121212", "Dispatch911")
    good = (
        PASSWORD,
        "x7#Lq9!vB2",
        "49205817364",
        "the police boat sank",
        "\u96e8\u306e\u65e5\u306f\u9752\u3044\u5098\u3060",
    )
    assert [each for each in common + good if not passwords.is_banned(settings, "dana", each)] == list(good)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_sites_list_is_read_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "list").write_bytes("Go Tigers 1\r\n\r\ncontrase\xf1a9 \r\n".encode(encoding))
    assert passwords.banned_list(tmp_path / "list") == {"go tigers 1", "contrase\xf1a9"}


def test_a_listed_password_cannot_be_set_and_one_in_use_must_be_changed(signed_in, run, doctor, monkeypatch):
    desk, browser = signed_in('banned_passwords = "banned.txt"')
    assert doctor(desk.folder)["Banned passwords"].startswith("FAIL Cannot read")
    (desk.folder / "banned.txt").write_text(f"{PASSWORD.upper()}\n")
    assert doctor(desk.folder)["Banned passwords"] == "ok 1 are listed."
    call(desk, "users", {"name": "eve", "role": "viewer", "password": PASSWORD}, status=422)
    call(desk, "users/dana/password", {"password": PASSWORD}, status=422)
    monkeypatch.setattr("alarmd.accounts.commands._password", lambda _: PASSWORD)
    for command in ("user password dana", "user add eve --role viewer"):
        assert "breached" in run(*command.split(), "--site", desk.folder).stderr
    assert sign_in(browser).headers["location"] == "/password"
    for password, status, due in ((PASSWORD, 422, "password"), ("another one", 200, None)):
        assert post(browser, "/api/v1/me/password", current=PASSWORD, password=password).status_code == status
        assert me(browser).get("due") == due


def test_failures_are_recorded_with_repeats_counted_and_no_unknown_name(signed_in):
    desk, browser = signed_in("record_failures = true")
    for name in ("dana", "my secret", "my secret", "another"):
        sign_in(browser, name, "a guess")
    browser.get("/api/v1/users")
    desk.advance(60)
    assert [text for _, text in journalled(desk, "sign-ins")][1:] == [
        "dana could not sign in: wrong password (from 127.0.0.1).",
        "A sign-in under an unknown name failed (from 127.0.0.1).",
        "dana was refused for want of a role (GET /api/v1/users).",
        "A sign-in under an unknown name failed: 2 more within a minute (last: from 127.0.0.1).",
    ]


def test_an_admin_sees_who_is_signed_in_and_ends_one_sign_in(desk):
    desk.add_user("dana")
    with desk.client() as first, desk.client() as second:
        for browser in (first, second):
            sign_in(browser)
            desk.advance(60)
        desk.restart()
        listed = sorted(fetch(desk, "sign-ins")["items"], key=lambda each: each["since"])
        assert [(each["name"], each["address"]) for each in listed] == [("dana", "127.0.0.1")] * 2
        for status in (200, 404):
            call(desk, f"sign-ins/{listed[0]['id']}/end", status=status)
        assert [each.get("/api/v1/me").status_code for each in (first, second)] == [401, 200]
    call(desk, "users/dana/password", {"password": "another one"})
    assert fetch(desk, "sign-ins")["total"] == 0
    desk.advance(1)
    assert journalled(desk, "signed_out") == [("the admin", "A sign-in of dana was ended.")]


def test_a_cookie_from_the_release_still_works_and_is_listed(signed_in):
    desk, browser = signed_in("")
    (name,) = (name for name in browser.cookies if "session" in name)
    cookies = URLSafeSerializer(desk.site.secret(), "sign-in", signer_kwargs={"digest_method": sha256})
    old = cookies.dumps([*cookies.loads(browser.cookies[name])[:2], "0" * 32])
    assert browser.get("/api/v1/me", headers={"cookie": f"{name}={old}"}).json()["name"] == "dana"
    assert [each["since"] for each in fetch(desk, "sign-ins")["items"] if each["id"] == "0" * 32] == [None]


def test_no_command_removes_or_lowers_the_last_admin(tmp_path, run):
    with create_site(tmp_path).open_store() as store:
        manage.add_user(store, "ann", "admin", PASSWORD, Clock()())
    for command in ("user remove ann", "user role ann viewer"):
        result = run(*command.split(), "--site", tmp_path)
        assert result.returncode == 1 and "only admin" in result.stderr


def test_doctor_says_what_the_controls_still_lack_and_fails_with_every_admin_locked_out(signed_in, doctor):
    desk, browser = signed_in("cjis = true\ndisable_after = false", "admin")
    for _ in range(5):
        sign_in(browser, password="a guess", accepted="on")
    desk.advance(1)
    with desk.store.read() as connection:
        LastKnown(desk.folder).keep_lists(connection)
    found = doctor(desk.folder)
    assert found["Accounts"] == "FAIL Locked out or disabled: dana."
    assert {found[s][:4] for s in ("Sign-in", "Second factor", "Dispatch positions", "Banned passwords")} == {
        "note"
    }


def test_only_an_admin_reaches_any_route_about_other_peoples_sign_ins(lite):
    about = re.compile("/(api/v1|setup)/(users|sign-ins|positions)")
    routes = [(m, r.path) for r in every_route(lite.app.routes) if about.match(r.path) for m in r.methods]
    assert len(routes) >= 14
    for method, path in routes:
        path = re.sub(r"\{.+\}", "x", path)
        assert [r for r in TOKEN_ROLES if as_role(lite, r, method, path).status_code != 403] == ["admin"], (
            path
        )
