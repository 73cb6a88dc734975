"""Sign-in, roles, CSRF and the WebSocket's Origin check."""

import json
import re

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from alarmd.accounts import manage
from alarmd.store import tables
from alarmd.web.roles import ROLES, TOKEN_ROLES
from tests.support.desk import PASSWORD

OWN_PASSWORD = "/api/v1/me/password"
KEPT_FROM_TESTERS = {
    f"/api/v1/{name}" for name in ("users", "tokens", "journal", "checklist", "messages", "messages/x.eml")
} | {"/api/v1/sign-ins", "/api/v1/positions"}


def csrf(browser):
    return re.search(r'name="csrf" content="(\w+)"', browser.get("/sign-in").text)[1]


def sign_in(browser, name="dana", password=PASSWORD, **fields):
    return browser.post(
        "/sign-in", data={"username": name, "password": password, "csrf": csrf(browser), **fields}
    )


@pytest.fixture
def browser(lite):
    lite.add_user("dana")
    with lite.client() as client:
        yield client


def open_stream(desk, browser=None, **headers):
    if browser:
        headers["cookie"] = "; ".join(f"{name}={value}" for name, value in browser.cookies.items())
    return connect(f"ws://127.0.0.1:{desk.port}/api/v1/stream", additional_headers=headers, proxy=None)


def test_every_api_route_needs_a_token_and_every_change_but_a_tests_needs_an_operator(lite):
    routes = [
        (method.upper(), re.sub(r"\{\w+\}", "x", path))
        for path, methods in lite.http.get("/openapi.json").json()["paths"].items()
        for method in methods
        if path != "/healthz"
    ]
    assert len(routes) > 25
    with (
        lite.client() as nobody,
        lite.client(lite.add_token("t", "tester")) as tester,
        lite.client(lite.add_token("s", "sender")) as sender,
    ):
        for method, path in routes:
            assert nobody.request(method, path, content=b"{not json").status_code == 401
            assert (tester.request(method, path).status_code == 403) == (
                "/tests/" not in path and path != OWN_PASSWORD
                if method == "POST"
                else path in KEPT_FROM_TESTERS
            ), (method, path)
            assert (sender.request(method, path).status_code == 403) == (
                (method, path) != ("POST", "/api/v1/signals")
            )
        assert nobody.get("/healthz").status_code == 200


def test_pages_lead_to_the_sign_in_and_back_but_never_to_another_site(browser):
    for page in (
        "/",
        "/history",
        "/devices",
        "/signals",
        "/alarms/1",
        "/health",
        "/repairs",
        "/repairs/1",
        "/devices/1",
        "/power",
        "/power/1",
        "/setup",
        "/setup/users",
        "/setup/journal",
        "/setup/plans",
        "/maps",
        "/alarms/1/map",
        "/password",
    ):
        assert browser.get(page).headers["location"].startswith("/sign-in")
    targets = ("/history", "//127.0.0.2", "/\\127.0.0.2", "http://127.0.0.2/")
    assert [sign_in(browser, " Dana", next=to).headers["location"] for to in targets] == [
        "/history",
        "/",
        "/",
        "/",
    ]
    assert browser.get("/demo").status_code == 404


def test_a_real_site_has_none_of_the_demo_s_way_in(browser):
    page = browser.get("/sign-in").text
    csrf = re.search('name="csrf" value="(.*?)"', page)[1]
    assert browser.post("/demo/enter", data={"csrf": csrf, "press": "true"}).status_code == 404
    assert "demo" not in page and browser.get("/api/v1/me").status_code == 401
    sign_in(browser)
    assert "demo" not in browser.get("/").text


def test_pages_carry_a_strict_policy_and_cookies_are_out_of_scripts_reach(browser):
    cookie = sign_in(browser).headers["set-cookie"]
    assert "HttpOnly" in cookie and "SameSite=lax" in cookie
    policy = browser.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy


def test_a_new_site_has_no_password_and_stores_only_argon2(lite):
    with lite.client() as browser:
        assert sign_in(browser, "admin", "admin").status_code == 401
    lite.add_user("dana")
    with lite.store.read() as connection:
        assert connection.execute(tables.users.select()).one().password.startswith("$argon2id$")


def test_five_failures_lock_for_ten_minutes_across_a_restart_and_sign_nobody_out(lite, browser):
    sign_in(browser)
    with lite.client() as guesser:
        assert [sign_in(guesser, password="wrong").status_code for _ in range(5)] == [401] * 4 + [429]
        assert sign_in(guesser).status_code == 429
        lite.advance(599)
        lite.restart()
        assert sign_in(guesser).status_code == 429
        assert browser.get("/api/v1/alarms").status_code == 200
        lite.advance(1)
        assert sign_in(guesser).status_code == 303


def test_a_good_sign_in_starts_the_count_again_and_unknown_names_behave_the_same(browser):
    for _ in range(2):
        assert [sign_in(browser, password="wrong").status_code for _ in range(4)] == [401] * 4
        assert sign_in(browser).status_code == 303
    assert [sign_in(browser, "nobody").status_code for _ in range(5)] == [401] * 4 + [429]


def test_a_cookie_alone_cannot_change_anything(lite, browser):
    assert browser.post("/sign-in", data={"username": "dana", "password": PASSWORD}).status_code == 403
    sign_in(browser)
    path, token = f"/api/v1/alarms/{lite.press()['id']}/acknowledge", {"x-csrf-token": csrf(browser)}
    assert browser.post(path).status_code == 403
    assert browser.post(path, headers=token | {"origin": "http://127.0.0.1:1"}).status_code == 403
    assert browser.post(path, headers=token | {"origin": lite.url}).json()["handler"] == "dana"


def test_the_stream_takes_a_cookie_only_from_our_own_origin(lite, browser):
    sign_in(browser)
    sender = {"authorization": f"Bearer {lite.add_token('s', 'sender')}"}
    for who, headers in [
        (None, {}),
        (None, sender),
        (browser, {}),
        (browser, {"origin": "http://127.0.0.1:1"}),
        (browser, {"origin": "null"}),
    ]:
        with pytest.raises(InvalidStatus):
            open_stream(lite, who, **headers)
    with open_stream(lite, browser, origin=lite.url) as socket:
        assert json.loads(socket.recv())["type"] == "snapshot"


def test_idleness_never_signs_out_but_signing_out_ends_the_cookie_and_its_stream(lite, browser):
    sign_in(browser)
    lite.advance(90 * 86400)
    stolen = dict(browser.cookies)
    with open_stream(lite, browser, origin=lite.url) as socket:
        assert browser.post("/sign-out", headers={"x-csrf-token": csrf(browser)}).status_code == 200
        with pytest.raises(ConnectionClosed):
            [socket.recv(20) for _ in range(4)]
    lite.advance(1)
    lite.restart()
    browser.cookies.update(stolen)
    assert browser.get("/api/v1/alarms").status_code == 401


def test_removing_a_token_or_changing_a_password_takes_effect_without_a_restart(lite, browser):
    sign_in(browser)
    manage.set_password(lite.store, "dana", "a new password", lite.clock())
    manage.remove(lite.store, tables.tokens, "olive", lite.clock())
    lite.advance(1)
    assert (browser.get("/api/v1/alarms").status_code, lite.http.get("/api/v1/alarms").status_code) == (
        401,
        401,
    )


def test_a_shift_can_change_with_the_database_locked(desk):
    desk.add_user("dana")
    desk.advance(1)
    with desk.locked_database(), desk.client() as browser:
        assert sign_in(browser).status_code == 303
        assert browser.get("/").status_code == 200


OPEN_TO_ALL = {"/healthz", "/sign-in", "/sign-in/ticket", "/change-operator", "/openapi.json", "/static"}
# Its link is its credential. See tests/repairs/test_answers.py.
OPEN_TO_ALL.add("/answer/{token:path}")
# The least role for each page, by how its path begins. Any other needs a viewer.
PAGE_ROLES = {
    "/messages": "operator",
    "/tests/walk": "tester",
    "/setup/users": "admin",
    "/setup/tokens": "admin",
    "/setup/import": "admin",
    "/setup/devices.csv": "admin",
    "/setup": "supervisor",
}


def every_route(routes):
    for route in routes:
        if inner := getattr(route, "original_router", None):
            yield from every_route(inner.routes)
        else:
            yield route


def test_every_page_needs_a_sign_in_and_its_role(lite):
    documented = lite.http.get("/openapi.json").json()["paths"]
    routes = [
        (method, re.sub(r"\{[\w:]+\}", "x", route.path))
        for route in every_route(lite.app.routes)
        if route.path not in OPEN_TO_ALL and route.path.replace(":path}", "}") not in documented
        for method in getattr(route, "methods", ())
    ]
    assert len(routes) > 35
    tokens = {role: {"authorization": f"Bearer {lite.add_token(role, role)}"} for role in TOKEN_ROLES}
    with lite.client() as client:
        for method, path in routes:
            if path.startswith("/twilio/"):  # They need Twilio's signature instead, and it is not set up.
                assert client.request(method, path, headers=tokens["admin"]).status_code == 404
                continue
            refusal = client.request(method, path)
            assert refusal.status_code == 401 or refusal.headers["location"].startswith("/sign-in"), path
            least = next((role for start, role in PAGE_ROLES.items() if path.startswith(start)), "viewer")
            let_in = [
                r
                for r, headers in tokens.items()
                if client.request(method, path, headers=headers).status_code != 403
            ]
            assert let_in == list(ROLES[ROLES.index(least) :]), path
