"""A sign-out, or a lowered role, holds at once and for good."""

import json

import pytest
from sqlalchemy import delete, select
from websockets.exceptions import ConnectionClosed

from alarmd.accounts import manage
from alarmd.store import tables
from tests.accounts.test_access import csrf, open_stream, sign_in
from tests.support.desk import PASSWORD
from tests.support.waiting import until


def signed_in_and_out(desk, how="/sign-out", **body):
    """The cookies of a sign-in that has ended."""
    with desk.client() as browser:
        assert sign_in(browser).status_code == 303
        cookies = dict(browser.cookies)
        assert works(desk, cookies)
        browser.post(how, json=body, headers={"x-csrf-token": csrf(browser)}).raise_for_status()
    return cookies


def works(desk, cookies):
    with desk.client() as browser:
        browser.cookies.update(cookies)
        return browser.get("/api/v1/me").status_code == 200


def stored(desk):
    with desk.store.read() as connection:
        return connection.scalars(select(tables.signed_out.c.session)).all()


def test_a_sign_out_and_a_change_of_operator_hold_across_a_restart_straight_after(lite):
    lite.add_user("dana")
    ended = [
        signed_in_and_out(lite),
        signed_in_and_out(lite, "/change-operator", username="dana", password=PASSWORD),
    ]
    lite.restart()
    assert [works(lite, cookies) for cookies in ended] == [False, False]


def test_a_sign_out_with_the_database_down_outlasts_a_kill_and_is_stored_later(make):
    desk = make(process=True)
    desk.add_user("dana")
    with desk.locked_database():
        cookies = signed_in_and_out(desk)
        desk.kill()
    desk.start()
    assert not works(desk, cookies)
    until(lambda: stored(desk))


def test_a_sign_out_that_the_database_has_lost_is_stored_again(lite):
    lite.add_user("dana")
    signed_in_and_out(lite)
    lite.advance(1)
    with lite.store.write() as connection:
        connection.execute(delete(tables.signed_out))
    until(lambda: lite.advance(1) or stored(lite))


def test_a_sign_out_holds_on_the_other_node_even_with_the_database_down(make, postgres):
    first = make(process=True, database=postgres.new_database())
    first.add_user("dana")
    second = first.second_node()
    with first.client() as browser:
        sign_in(browser)
        until(lambda: browser.get("/api/v1/me").json().get("nodes"))
    cookies = signed_in_and_out(first)
    until(lambda: not works(second, cookies))
    with first.store.engine.connect() as other:
        other.exec_driver_sql("LOCK TABLE counters, journal, users, tokens, signed_out")
        cookies = signed_in_and_out(first)
        until(lambda: not works(second, cookies))


def test_only_a_node_of_this_site_can_pass_on_a_sign_out(lite):
    for notice in ("", "0" * 32, f"{'0' * 32}.{'0' * 64}"):
        assert lite.http.delete("/sign-in/ticket", headers={"x-signed-out": notice}).status_code == 401


@pytest.mark.parametrize("role", ["sender", "cad"])
def test_a_token_whose_role_is_lowered_gets_no_further_alarm_and_loses_its_stream(lite, role):
    token, heard = lite.add_token("wall", "viewer"), []
    with open_stream(lite, authorization=f"Bearer {token}") as socket:
        socket.recv(20)
        manage.set_role(lite.store, tables.tokens, "wall", role, lite.clock())
        lite.advance(1)
        lite.press("P-401")
        with pytest.raises(ConnectionClosed):
            for _ in range(3):
                heard.append(json.loads(socket.recv(20)))
    assert "Alex Fictional" not in str(heard)
