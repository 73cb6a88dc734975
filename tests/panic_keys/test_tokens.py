"""A token for one device."""

import pytest

from alarmd.operations.doctor import examine
from alarmd.store.devices import last_heard
from tests.panic_keys.conftest import key_token, post
from tests.support.desk import alarmd
from tests.support.roles import call, fetch

# A connection that will not be kept goes past the quick path, to the route.
WAYS = [{}, {"connection": "close"}]


@pytest.mark.parametrize("headers", WAYS)
def test_it_signals_for_its_own_device_and_no_other(lite, key, headers):
    other = lite.press("P-201")
    assert [post(key, device, headers=headers) for device in ("P-301", "P-101", "p-301")] == [202, 403, 403]
    restore = {"device": "P-201", "condition": "panic", "active": False}
    assert key.post("/api/v1/signals", json=restore, headers=headers).status_code == 403
    assert {alarm["device"] for alarm in lite.emergencies()} == {"P-201", "P-301"}
    assert "restored" not in lite.timeline(other)
    assert key.get("/api/v1/alarms").status_code == 403


def test_a_press_that_is_refused_sounds_and_says_whose_token_it_was(lite, key):
    assert post(key, "P-101") == 403
    (trouble,) = lite.troubles()
    assert trouble["loud"] and "P-301 (Parking deck" in trouble["detail"]


def test_two_tokens_on_one_connection_keep_their_own_reach(lite, key):
    wide = {"authorization": f"Bearer {lite.token}"}
    assert [post(key, "P-101", headers=h) for h in (wide, {}, wide)] == [202, 403, 202]


def test_it_is_as_narrow_after_a_start_without_postgresql(own_postgres, make):
    desk = make(database=own_postgres.new_database())
    token = key_token(desk)
    desk.stop()
    own_postgres.crash()
    try:
        desk.start()
        with desk.client(token) as key:
            assert key.get("/healthz").status_code == 503
            assert [post(key, d, headers=h) for h in WAYS for d in ("P-101", "P-301")] == [403, 202] * 2
            assert key.post("/api/v1/press/check-in").json()["location"].startswith("Parking deck")
        assert [alarm["device"] for alarm in desk.emergencies()] == ["P-301"]
    finally:
        own_postgres.start()
    desk.recovered()


def test_the_command_prints_the_token_alone_and_its_page_beside_it(lite):
    made = alarmd("token", "add", "booth", "--role", "sender", "--device", "P-301", "--site", lite.folder)
    token = made.stdout.strip()
    assert f"{lite.url}/static/press.html#{token}" in made.stderr
    with lite.client(token) as key:
        assert (post(key, "P-101"), post(key)) == (403, 202)


def test_an_admin_makes_one_for_a_listed_device_and_cannot_widen_it(lite):
    new = {"name": "booth", "role": "sender", "device": "P-301"}
    assert "P-301" in call(lite, "tokens", new | {"device": "P301"}, status=422)["detail"]
    call(lite, "tokens", new | {"role": "operator"}, status=422)
    with lite.client(call(lite, "tokens", new, status=201)["token"]) as key:
        assert new in fetch(lite, "tokens")["items"]
        for role in ("sender", "operator"):
            call(lite, "tokens/booth/role", {"role": role}, status=409)
        assert post(key, "P-101") == 403
        call(lite, "tokens/booth/remove")
        assert post(key) == 401


def test_doctor_finds_a_key_with_no_place_and_a_page_that_nobody_can_reach(lite):
    lite.import_devices("id,kind,name\nP-9,panic,Laptop\n")
    key_token(lite, "P-9", "laptop")
    key_token(lite)
    lite.stop()
    placeless, page = (f for f in examine(lite.folder, []) if f.subject == "Panic keys")
    assert placeless.state == "FAIL" and "P-9" in placeless.text and "no other computer" in page.text


def test_an_open_page_checks_in_for_a_computer_but_not_for_a_button(lite, key):
    with lite.client(key_token(lite, "P-101", "desk")) as button:
        assert [c.post("/api/v1/press/check-in").json()["has_button"] for c in (key, button)] == [False, True]
    lite.advance(0)
    with lite.store.read() as connection:
        assert list(last_heard(connection, ["P-101", "P-301"])) == ["P-301"]
