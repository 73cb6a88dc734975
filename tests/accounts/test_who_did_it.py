"""A name in the record stands for one actor, and for what they really did."""

import os
import pwd
from datetime import UTC, datetime

import pytest
from sqlalchemy import insert

from alarmd.accounts import manage
from alarmd.helpers.hashing import token_digest
from alarmd.site import create_site
from alarmd.store import tables
from tests.accounts.test_access import sign_in
from tests.accounts.test_managing import change_password
from tests.operations.conftest import run  # noqa: F401
from tests.operations.sites import rows_at
from tests.support.desk import DEVICES, PASSWORD, Clock
from tests.support.roles import journalled

NOW = Clock()()


def test_a_token_cannot_be_named_like_a_user_past_or_present_nor_like_alarmd_itself(tmp_path):
    with create_site(tmp_path).open_store() as store:
        for name in ("Dana Lee", "gone"):
            manage.add_user(store, name, "operator", PASSWORD, NOW)
        manage.remove(store, tables.users, "gone", NOW)
        manage.add_token(store, "wall", "viewer", NOW)
        reserved = ("Alarmd", "command line", "Command line (root)", "dana (token)")
        for name in ("Dana Lee", "dana  LEE", "\uff24ana Lee", "Gone", *reserved):
            with pytest.raises(manage.Clash):
                manage.add_token(store, name, "operator", NOW)
        for name in ("WALL", "dana  lee", *reserved):
            with pytest.raises(manage.Clash):
                manage.add_user(store, name, "operator", PASSWORD, NOW)
        manage.add_user(store, "gone", "operator", PASSWORD, NOW)
        manage.add_token(store, "alarmd monitor", "viewer", NOW)


def test_a_stored_token_with_a_users_name_still_works_and_is_told_apart(lite):
    lite.add_user("dana")
    with lite.store.write() as connection:
        connection.execute(
            insert(tables.tokens).values(name="Dana", role="operator", digest=token_digest("t"))
        )
    with lite.client("t") as program:
        reply = program.post(f"/api/v1/alarms/{lite.press()['id']}/acknowledge")
    assert reply.json()["handler"] == "Dana (token)"


def test_commands_record_who_ran_them(tmp_path, run, monkeypatch):  # noqa: F811
    monkeypatch.setenv("SUDO_USER", "alice")
    monkeypatch.setenv("LOGNAME", "somebody else")
    monkeypatch.setattr("alarmd.accounts.commands._password", lambda _: PASSWORD)
    create_site(tmp_path)
    (tmp_path / "devices.csv").write_text(DEVICES)
    for command in (
        "user add ann --role admin",
        "user add bo --role admin",
        "user password ann",
        "user release ann",
        "user role ann viewer",
        "user role ann admin",
        "user remove ann",
        "token add wall --role viewer",
        "token role wall sender",
        "token remove wall",
        f"devices import {tmp_path}/devices.csv",
    ):
        assert run(*command.split(), "--site", tmp_path).returncode == 0
    account = pwd.getpwuid(os.getuid()).pw_name
    actors = {row["actor"] for row in rows_at(tmp_path)["journal"]}
    assert actors == {f"command line ({account}, sudo by alice)"}


def test_changing_a_password_is_not_a_sign_in(lite):
    lite.add_user("dana")
    with lite.client() as browser:
        sign_in(browser)
        assert change_password(browser, PASSWORD) == 200
    lite.advance(1)
    assert journalled(lite, "sign-ins") == [("dana", "dana signed in.")]


def test_the_printed_record_names_the_zone_in_the_hour_that_autumn_repeats(make):
    desk = make(clock=Clock(datetime(2026, 11, 1, 6, 50, tzinfo=UTC)))
    alarm = desk.press()
    desk.advance(20 * 60)
    desk.act(alarm, "acknowledge")
    desk.advance(50 * 60)
    desk.finish(alarm)
    page = desk.http.get(f"/alarms/{alarm['id']}").text
    for time in ("01:50:00 CDT<", "01:10:00 CST<", "02:00:00<"):
        assert f"2026-11-01 {time}" in page
