"""Storage that fails at the start, is damaged or goes backwards loses nobody."""

import json
import shutil
import subprocess
from datetime import UTC, datetime

import pytest
from sqlalchemy import make_url, select, update

from alarmd.net import free_port
from alarmd.store import tables
from alarmd.store.locks import SessionLock
from tests.accounts.test_access import sign_in
from tests.support.cad import Cad
from tests.support.desk import Clock, alarmd
from tests.support.dialler import send, sia
from tests.support.outside import add_contact
from tests.support.peers import listening, need
from tests.support.waiting import until


def kinds_in_journal(desk):
    desk.store.close()
    with desk.store.read() as connection:
        return list(connection.scalars(select(tables.journal.c.kind).order_by(tables.journal.c.seq)))


def test_a_start_before_postgresql_takes_presses_names_places_and_signs_in(own_postgres, broker, make):
    desk = make(broker.settings, database=own_postgres.new_database())
    desk.add_user("dana")
    add_contact(desk, "Sgt Sample", "Supervisor", mobile="(202) 555-0111")
    earlier = desk.act(desk.press("P-201"), "acknowledge")
    desk.stop()
    own_postgres.crash()
    try:
        desk.start()
        assert desk.http.get("/healthz").status_code == 503
        with desk.client() as browser:
            assert sign_in(browser).status_code == 303
            assert browser.get("/").status_code == 200
        assert [c.name for c in desk.center.roster.by_id.values()] == ["Sgt Sample"]
        assert send(desk, sia("NPA13")) == ["ACK"]
        broker.publish("zigbee2mqtt/desk1", {"action": "emergency"})
        until(lambda: len(desk.emergencies()) == 3)
        desk.act(earlier, "dispatch", units=["236"])
        shown = {a["id"]: a["location"] for a in desk.emergencies()}
        assert sorted(shown.values()) == [
            "Bursar, floor 1, room 118",
            "Library, floor 2, room 204",
            "Library, floor 3, room 310",
        ]
        desk.restart()
        assert {a["id"]: a["location"] for a in desk.emergencies()} == shown
    finally:
        own_postgres.start()
    desk.recovered()
    until(lambda: all(a["recorded"] for a in desk.emergencies()))
    assert {a["id"]: a["count"] for a in desk.emergencies()} == dict.fromkeys(shown, 1)
    assert sorted(a["cad_number"] for a in desk.emergencies()) == ["26000001", "26000002", "26000003"]
    assert desk.cad(earlier)["units"] == ["236"]
    assert desk.troubles("storage_behind") == []


def test_what_is_kept_for_such_a_start_is_private_and_follows_commands(lite):
    lite.add_user("dana")
    lite.stop()
    kept = lite.folder / "last-known"
    assert {path.stat().st_mode & 0o077 for path in (kept, *kept.iterdir())} == {0}
    assert b"dana" in (kept / "people").read_bytes()
    assert alarmd("user", "remove", "dana", "--site", lite.folder).returncode == 0
    assert b"dana" not in (kept / "people").read_bytes()


@pytest.mark.parametrize("left", [None, b"", b"not a database" * 500])
def test_a_site_whose_sqlite_file_is_lost_never_starts_blank(lite, left):
    first = lite.press()
    lite.stop()
    lite.store.close()
    path = lite.folder / "alarmd.db"
    path.rename(lite.folder / "away")
    if left is not None:
        path.write_bytes(left)
    refused = alarmd("devices", "export", "--site", lite.folder)
    assert refused.returncode == 1 and "database" in refused.stderr and "Traceback" not in refused.stderr
    lite.start()
    second = lite.press("P-201")
    assert (second["location"], second["cad_number"]) == ("Bursar, floor 1, room 118", None)
    assert lite.http.get("/healthz").status_code == 503
    assert ("not a database" if left else "missing or empty") in lite.troubles("storage_failed")[0]["detail"]
    (lite.folder / "away").replace(path)
    lite.recovered()
    assert [lite.alarm(a)["cad_number"] for a in (first, second)] == ["26000001", "26000002"]


def test_a_site_that_an_earlier_version_served_is_refused_with_its_file_gone(lite):
    lite.stop()
    lite.store.close()
    shutil.rmtree(lite.folder / "last-known")
    (lite.folder / "alarmd.db").rename(lite.folder / "away")
    refused = alarmd("serve", "--site", lite.folder, timeout=60)
    assert refused.returncode == 1 and "missing or empty" in refused.stderr
    assert not (lite.folder / "alarmd.db").exists()
    (lite.folder / "away").rename(lite.folder / "alarmd.db")


@pytest.mark.parametrize("meanwhile", ["running", "stopped"])
def test_postgresql_that_comes_back_behind_loses_no_alarm_and_repeats_no_number(
    own_postgres, make, meanwhile
):
    with Cad() as cad:
        desk = make(cad.settings, database=own_postgres.new_database(), clock=Clock(datetime.now(UTC)))
        old, ended = desk.press(), desk.press("P-301")
        own_postgres.copy_as_replica()
        desk.act(old, "dispatch", units=["236"])
        desk.finish(ended)
        lost = desk.press("P-201")
        until(lambda: desk.alarm(lost)["cad_links"][0]["state"] == "delivered")
        if meanwhile == "stopped":
            desk.stop()
        own_postgres.fail_over()
        if meanwhile == "stopped":
            desk.start()
        (trouble,) = until(lambda: desk.troubles("storage_behind"))
        assert (trouble["loud"], trouble["state"]) == (True, "unacknowledged")
        desk.recovered()
        new = desk.press("P-401")
        numbers = {a["id"]: a["cad_number"] for a in desk.emergencies()}
        assert numbers == {a["id"]: a["cad_number"] for a in (old, lost, new)}
        assert new["cad_number"] > lost["cad_number"]
        desk.center.store.close()
        assert desk.cad(old)["units"] == ["236"]
        assert desk.finish(lost)["state"] == "cleared"
        assert kinds_in_journal(desk).count("database_went_back") == 1
        assert ("raised" in desk.timeline(lost)) == (meanwhile == "running")

        def sent():
            bodies = map(json.loads, cad.bodies())
            return [body["type"] for body in bodies if body["data"]["number"] == lost["cad_number"]]

        until(lambda: "cad_event.cleared" in sent())
        assert sent().count("cad_event.created") == 1
        desk.restart()
        assert kinds_in_journal(desk).count("database_went_back") == 1


def test_a_journal_that_has_grown_as_long_again_is_still_known_to_be_another(lite):
    lite.stop()
    lite.store.close()
    shutil.copy(lite.folder / "alarmd.db", lite.folder / "older")
    alarm = lite.start().press()
    lite.stop()
    lite.store.close()
    (lite.folder / "older").replace(lite.folder / "alarmd.db")
    for n in range(12):
        lite.add_token(f"program{n}", "viewer")
    assert [a["cad_number"] for a in lite.start().emergencies()] == [alarm["cad_number"]]
    assert len(lite.troubles("storage_behind")) == 1


def test_a_server_holds_nothing_on_a_standby_and_goes_on_once_there_is_a_primary(
    own_postgres, make, monkeypatch
):
    desk = make(database=own_postgres.new_database())
    own_postgres.copy_as_replica()
    own_postgres.fail_over(standby=True)
    alarm = desk.press()
    until(lambda: desk.http.get("/healthz").status_code == 503)
    tries, take = [], SessionLock.take
    monkeypatch.setattr(SessionLock, "take", lambda lock: tries.append(lock) or take(lock))
    # The first try for the lead may only find its old session gone. By the third, the second has ended.
    until(lambda: len(tries) >= 3)
    desk.store.close()
    with desk.store.read() as connection:
        assert not connection.exec_driver_sql("SELECT 1 FROM pg_locks WHERE locktype = 'advisory'").all()
    own_postgres.promote()
    desk.recovered()
    assert desk.alarm(alarm)["cad_number"]


def test_pgbouncer_in_session_mode_serves_a_site_with_synced_commits(postgres, make, tmp_path):
    url, port = make_url(postgres.new_database()), free_port()
    settings = postgres._folder / "pgbouncer.ini"
    settings.write_text(
        f"[databases]\n* = host=127.0.0.1 port={url.port} user=alarmd\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
        f"listen_port = {port}\nunix_socket_dir =\nauth_type = any\npool_mode = session\n"
        "default_pool_size = 60\n"
    )
    command = [need("pgbouncer", package="pgbouncer"), "-q", settings]
    with subprocess.Popen(command, user=postgres._user) as bouncer:
        try:
            until(lambda: listening(port))
            desk = make(database=url.set(port=port).render_as_string())
            assert desk.press()["cad_number"] == "26000001"
            with desk.store.read() as connection:
                assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "5s"
            desk.close()
            desk.close = lambda: None
        finally:
            bouncer.terminate()


@pytest.mark.parametrize("text", ['{"id": "cut sho', "[]", '{"id": 7}'])
def test_a_damaged_alarm_still_sounds_with_its_place_and_number_and_its_text_is_kept(lite, text):
    alarm, sound = lite.act(lite.press(), "acknowledge"), lite.press("P-201")
    lite.stop()
    with lite.store.write() as connection:
        connection.execute(update(tables.alarms).where(tables.alarms.c.id == alarm["id"]).values(record=text))
    lite.start().advance(1)
    shown = lite.alarm(alarm)
    assert (shown["state"], shown["callback"]["dial"]) == ("unacknowledged", None)
    assert (shown["location"], shown["cad_number"]) == (alarm["location"], alarm["cad_number"])
    assert lite.alarm(sound)["title"] == "Panic alarm"
    assert [(t["loud"], alarm["id"] in t["detail"]) for t in lite.troubles("record_damaged")] == [
        (True, True)
    ]
    assert lite.http.get("/history").status_code == 200
    with lite.store.read() as connection:
        j = tables.journal.c
        assert (
            text in json.loads(connection.scalar(select(j.data).where(j.kind == "record_damaged")))["record"]
        )
    lite.finish(alarm)


@pytest.mark.parametrize("table", ["devices", "entries", "repairs", "tests"])
def test_any_other_damaged_record_is_a_loud_trouble_and_the_rest_goes_on(lite, table):
    add_contact(lite, "Sgt Sample", "Supervisor", mobile="(202) 555-0111")
    lite.finish(lite.press("P-301", "low_battery"))
    lite.advance(1)
    lite.stop()
    stored = getattr(tables, table)
    with lite.store.write() as connection:
        which = stored.c.list == "contacts" if table == "entries" else stored.c.id != "P-101"
        first = connection.scalar(select(stored.c.id).where(which).order_by(stored.c.id))
        connection.execute(update(stored).where(stored.c.id == first).values(record="{"))
    lite.start()
    for path in ("/repairs", "/tests", "/contacts", "/devices"):
        assert lite.http.get(path).status_code == 200
    lite.advance(1)
    assert [first in t["detail"] for t in lite.troubles("record_damaged")] == [True]
    assert lite.press()["location"] == "Library, floor 2, room 204"
    assert lite.press("P-301", "low_battery")["recorded"]
    assert lite.troubles("internal_fault") == []
