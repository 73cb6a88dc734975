"""Users, tokens and the roster."""

from concurrent.futures import ThreadPoolExecutor

from alarmd.accounts.manage import TOKEN_ROLES
from tests.accounts.test_access import csrf, sign_in
from tests.support.desk import PASSWORD
from tests.support.roles import as_role, call, fetch, journalled


def test_a_user_is_added_changed_reset_and_removed_at_once_and_on_the_record(desk):
    call(desk, "users", {"name": "a/b", "role": "viewer", "password": PASSWORD}, status=201)
    with desk.client() as browser:
        assert sign_in(browser, "a/b").status_code == 303
        call(desk, "users/A%2Fb/role", {"role": "operator"})
        assert browser.get("/api/v1/me").json()["role"] == "operator"
        call(desk, "users/a%2Fb/password", {"password": "another one"})
        assert browser.get("/api/v1/me").status_code == 401
        assert sign_in(browser, "a/b", "another one").status_code == 303
        call(desk, "users/a%2Fb/remove")
        assert browser.get("/api/v1/me").status_code == 401
    assert [text for by, text in journalled(desk, "accounts") if by == "the admin"] == [
        "User a/b added as viewer.",
        "User a/b changed from viewer to operator.",
        "Password of a/b changed.",
        "User a/b removed.",
    ]


def test_mistakes_about_users_are_refused_and_a_supervisor_cannot_make_an_admin(lite):
    lite.add_user("dana")
    user = {"name": "eve", "role": "admin", "password": PASSWORD}
    for change, status in [({"name": "DANA"}, 409), ({"role": "sender"}, 422), ({"password": "short"}, 422)]:
        call(lite, "users", user | change, status=status)
    call(lite, "users/nobody/remove", status=404)
    for path in ("users", "users/dana/role", "users/dana/password", "users/dana/remove", "tokens"):
        call(lite, path, user, role="supervisor", status=403)
    assert fetch(lite, "users")["items"] == [{"name": "dana", "role": "operator"}]


def test_the_last_admin_stays_even_when_two_are_removed_together(desk):
    for name in ("ann", "bo"):
        desk.add_user(name, "admin")
    fetch(desk, "users")
    with ThreadPoolExecutor() as pool:
        replies = pool.map(lambda name: as_role(desk, "admin", "POST", f"users/{name}/remove"), ("ann", "bo"))
        assert sorted(reply.status_code for reply in replies) == [200, 409]
    (last,) = fetch(desk, "users")["items"]
    assert "only admin" in call(desk, f"users/{last['name']}/role", {"role": "viewer"}, status=409)["detail"]


def test_a_token_of_any_role_is_shown_once_and_ends_when_removed(lite):
    issued = {
        role: call(lite, "tokens", {"name": role, "role": role}, status=201)["token"] for role in TOKEN_ROLES
    }
    shown = [as_role(lite, "admin", "GET", path).text for path in ("tokens", "journal", "/setup/tokens")]
    assert not any(token in text for token in issued.values() for text in shown)
    with lite.client(issued["sender"]) as key:
        assert key.get("/api/v1/alarms").status_code == 403
        call(lite, "tokens/sender/role", {"role": "viewer"})
        assert key.get("/api/v1/alarms").status_code == 200
        call(lite, "tokens/sender/remove")
        assert key.get("/api/v1/alarms").status_code == 401


def change_password(browser, current):
    body = {"current": current, "password": "a new password"}
    return browser.post("/api/v1/me/password", json=body, headers={"x-csrf-token": csrf(browser)}).status_code


def test_anyone_changes_their_own_password_and_only_that_browser_stays_signed_in(lite):
    lite.add_user("dana", "viewer")
    with lite.client() as here, lite.client() as there:
        sign_in(here), sign_in(there)
        assert [change_password(here, "a guess"), change_password(here, PASSWORD)] == [422, 200]
        assert [each.get("/api/v1/me").status_code for each in (here, there)] == [200, 401]
        assert sign_in(there, password="a new password").status_code == 303
    assert journalled(lite, "password_changed") == [("dana", "Password of dana changed.")]


def test_guessing_the_current_password_locks_out_and_leaves_the_desk_signed_in(lite):
    lite.add_user("dana")
    with lite.client() as browser:
        sign_in(browser)
        assert [change_password(browser, "a guess") for _ in range(5)] == [422] * 4 + [429]
        assert change_password(browser, PASSWORD) == 429
        assert browser.get("/api/v1/alarms").status_code == 200


def on_the_desk(desk):
    return {unit["unit"]: unit["status"] for unit in desk.get("units")["items"]}


def test_the_roster_is_on_the_desk_from_the_start_and_outlasts_a_mistyped_call_sign(desk):
    call(desk, "roster", {"units": ["236", " adam  12", 236]}, role="supervisor")
    assert on_the_desk(desk) == {"236": "available", "ADAM 12": "available"}
    alarm = desk.press()
    desk.act(alarm, "acknowledge")
    desk.act(alarm, "dispatch", units=["236", "2366"])
    call(desk, "roster/remove", {"units": ["236"]}, role="supervisor")
    assert on_the_desk(desk)["236"] == "dispatched"
    desk.finish(alarm)
    assert list(on_the_desk(desk)) == ["2366", "ADAM 12"]
    desk.clock.now = desk.clock.now.replace(day=16)
    call(desk, "roster/remove", {"units": ["ADAM 12", "999"]}, status=404)
    assert list(on_the_desk(desk)) == ["ADAM 12"]
    assert [by for by, _ in journalled(desk, "units")] == ["the supervisor"] * 3
