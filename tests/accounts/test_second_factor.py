"""TOTP, with codes from oathtool."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

from sqlalchemy import update

from alarmd.accounts.codes import recovery_digest
from alarmd.accounts.directory import Accounts
from alarmd.store import tables
from tests.accounts.test_access import sign_in
from tests.accounts.test_rules import me, post, start_without_database
from tests.support.desk import PASSWORD
from tests.support.peers import need
from tests.support.roles import call, fetch, journalled
from tests.support.waiting import until


def oathtool(secret, seconds="now"):
    command = [need("oathtool", package="oathtool"), "--totp", "-b", "-N", seconds, secret]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def code_at(desk, secret, ahead=0):
    return oathtool(secret, f"@{int(desk.clock().timestamp()) + ahead}" if hasattr(desk, "clock") else "now")


def enrol(desk, browser):
    secret = re.search(r'name="secret" value="(\w+)"', browser.get("/second-factor").text)[1]
    reply = post(browser, "/second-factor", secret=secret, code=code_at(desk, secret), current=PASSWORD)
    return secret, reply.raise_for_status().json()["recovery_codes"]


def enrolled(desk):
    desk.add_user("dana")
    with desk.client() as browser:
        sign_in(browser)
        return enrol(desk, browser)


def tried(desk, code):
    with desk.client() as browser:
        return sign_in(browser, code=code).status_code


def test_oathtools_codes_are_accepted_once_and_only_near_their_time(desk):
    secret, _ = enrolled(desk)
    assert [tried(desk, code) for code in ("", code_at(desk, secret))] == [401, 401]
    desk.advance(300)
    assert [tried(desk, code_at(desk, secret, ahead)) for ahead in (-60, 60, -30, 30)] == [401, 401, 303, 303]
    code = code_at(desk, secret)
    assert [tried(desk, f"{code[:3]} {code[3:]}"), tried(desk, code)] == [303, 401]
    desk.restart()
    assert tried(desk, code) == 401


def test_wrong_codes_lock_out_and_the_password_does_not_start_the_count_again(lite):
    lite.add_user("dana")
    with lite.client() as browser:
        sign_in(browser)
        enrol(lite, browser)
        assert [tried(lite, code) for code in ("000000", "\u0663" * 6, "x", "-", "")] == [401] * 5
        post(browser, "/second-factor", secret="A" * 32, code="", current=PASSWORD)
        assert tried(lite, "000000") == 429


def test_a_recovery_code_works_once_and_a_reset_lets_the_password_do(lite, run):
    _, recovery = enrolled(lite)
    assert [tried(lite, code) for code in (recovery[0].upper(), recovery[0], recovery[1])] == [303, 401, 303]
    assert fetch(lite, "users")["items"][0]["second_factor"]
    assert run("user", "reset-second-factor", "Dana", "--site", lite.folder).returncode == 0
    assert tried(lite, "") == 303
    call(lite, "users/dana/reset-second-factor", status=409)
    lite.advance(1)
    assert journalled(lite, "sign_in_recovery")[-1] == ("dana", "dana used a recovery code; 8 left.")
    assert recovery[2].replace("-", "") not in (lite.folder / "last-known" / "people").read_text()


def test_a_role_that_needs_one_has_only_the_desk_until_it_is_set_up(make):
    desk = make('[sign_in]\nsecond_factor_from = "supervisor"')
    desk.add_user("dana")
    desk.add_user("ann", "admin")
    with desk.client() as browser, desk.client() as other:
        assert sign_in(browser).headers["location"] == "/"
        assert [sign_in(each, "ann").headers["location"] for each in (browser, other)] == [
            "/second-factor"
        ] * 2
        assert [browser.get(path).status_code for path in ("/", "/setup/users")] == [200, 403]
        wrong = post(browser, "/second-factor", secret="A" * 32, code="000000", current=PASSWORD)
        assert wrong.status_code == 422 and me(browser)["due"] == "code"
        enrol(desk, browser)
        assert browser.get("/setup/users").status_code == 200
        # Someone who knew only the password gains nothing by it, and cannot replace it.
        assert me(other)["due"] == "expired"
        assert other.get("/second-factor").status_code == 403


def test_a_code_is_still_needed_and_works_once_at_a_start_with_no_database(lite):
    secret, _ = enrolled(lite)
    code = code_at(lite, secret, 30)
    with start_without_database(lite):
        assert [tried(lite, each) for each in ("", code, code)] == [401, 303, 401]
        lite.restart()
        assert tried(lite, code) == 401


def test_a_damaged_record_does_not_turn_it_off(lite):
    enrolled(lite)
    with lite.store.write() as connection:
        connection.execute(
            update(tables.entries).where(tables.entries.c.list == "second_factors"), {"record": "{"}
        )
    assert tried(lite, "") == 401
    call(lite, "users/dana/reset-second-factor")
    assert tried(lite, "") == 303


def test_of_two_nodes_given_one_code_at_once_only_one_accepts_it(desk):
    secret, _ = enrolled(desk)
    nodes = [Accounts(desk.store, desk.site.secret(), desk.clock, lambda *remark: None) for _ in range(2)]
    code = code_at(desk, secret, 30)
    for node in nodes:
        node.refresh()
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda node: node.sign_in("dana", PASSWORD, code), nodes))
    assert sorted(isinstance(each, str) for each in results) == [False, True]


def test_a_code_spent_with_the_database_down_reaches_the_other_node(make, postgres):
    first = make(process=True, database=postgres.new_database())
    _, recovery = enrolled(first)
    second = first.second_node()
    with first.client() as browser:
        assert sign_in(browser, code=recovery[0]).status_code == 303
        assert tried(second, recovery[0]) == 401
        until(lambda: me(browser).get("nodes"))
    spent = second.folder / "signed-out.txt"
    with first.store.engine.connect() as other:
        other.exec_driver_sql("LOCK TABLE counters, journal, users, tokens, signed_out")
        assert tried(first, recovery[1]) == 303
        until(lambda: spent.exists() and recovery_digest(recovery[1]) in spent.read_text())
        assert tried(second, recovery[1]) == 401
