"""Backing up and restoring, within and between SQLite and PostgreSQL."""

import hashlib
import json
import shutil
import sqlite3
import threading
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from alarmd.net import free_port
from alarmd.operations.restore import CAD_GAP
from alarmd.store import files
from tests.operations.sites import gauges, rows_at, rows_of, serving_again
from tests.support.cad import Cad
from tests.support.waiting import until

DEAD_CAD = '[[cad]]\nurl = "http://127.0.0.1:{}/"\nsecret = "whsec_c2VjcmV0c2VjcmV0"\n'


def back_up(run, desk):
    result = run("backup", "--site", desk.folder)
    assert result.returncode == 0, result.stderr
    return Path(result.stdout.strip())


def tree(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def stopped(lite, run):
    """A site with one alarm, and its backup."""
    lite.press()
    lite.stop()
    lite.backup = back_up(run, lite)
    return lite


def test_a_backup_taken_under_load_restores_to_a_site_that_verifies_and_matches(
    desk, run, tmp_path, request, database
):
    taken, enough = [], threading.Event()

    def load():
        while not enough.is_set():
            signal = {"device": f"X-{len(taken)}", "condition": "panic"}
            desk.http.post("/api/v1/signals", json=signal).raise_for_status()
            taken.append(signal["device"])

    (loader := threading.Thread(target=load)).start()
    until(lambda: len(taken) > 20)
    before = len(taken)
    backup = back_up(run, desk)
    after = len(taken)
    until(lambda: len(taken) > after + 5)
    enough.set(), loader.join()
    assert after > before, "the backup must overlap the load"

    # Into the other engine.
    other = "" if database else f'[database]\nurl = "{request.getfixturevalue("postgres").new_database()}"'
    (new := tmp_path / "new").mkdir()
    (new / "alarmd.toml").write_text(other)
    assert run("restore", backup, "--site", new, "--force", "--keep-settings").returncode == 0
    original, restored = rows_of(desk.store), rows_at(new)
    *journal, last = restored["journal"]
    assert (journal, last["kind"]) == (original["journal"][: len(journal)], "site_restored")
    assert run("verify", "--site", new, "--head", journal[-1]["hash"]).returncode == 0
    addresses = {row["address"] for row in restored["signals"]}
    assert before <= len(addresses) == len(restored["alarms"]) < len(taken)
    assert addresses == {f"device:{id}" for id in taken[: len(addresses)]}
    assert all(row in original["signals"] for row in restored["signals"])


def test_every_table_and_file_comes_back_and_the_site_serves_again(lite, run, tmp_path):
    alarm = lite.finish(lite.press())
    lite.stop()
    with lite.store.write() as connection:
        files.keep(connection, bytes(range(256)) * 999)
    (lite.folder / "profiles" / "snmp").mkdir(parents=True)
    (lite.folder / "profiles" / "snmp" / "own.toml").write_text("# Ours.\n")
    (lite.folder / "private").mkdir()
    (lite.folder / "private" / "community").write_text("hush-hush")
    (outside := tmp_path / "outside").write_text("http://127.0.0.1:9/")
    with (lite.folder / "alarmd.toml").open("a") as settings:
        settings.write(
            '[polling]\ncommunities = { a = "file:private/community", ' + f'b = "file:{outside}" }}\n'
        )

    made = run("backup", tmp_path / "north.zip", "--site", lite.folder)
    assert str(outside) in made.stderr and (tmp_path / "north.zip").stat().st_mode & 0o077 == 0
    new = tmp_path / "new"
    assert run("restore", tmp_path / "north.zip", "--site", new).returncode == 0
    for name in ("alarmd.toml", "secrets.toml", "profiles/snmp/own.toml", "private/community"):
        assert (new / name).read_bytes() == (lite.folder / name).read_bytes()
    assert all(path.stat().st_mode & 0o077 == 0 for path in tree(new))
    original, restored = rows_of(lite.store), rows_at(new)
    assert {name for name in original if original[name] != restored[name]} == {"journal", "counters"}
    with serving_again(new, lite) as again:
        assert again.alarm(alarm)["state"] == "cleared"
        assert int(again.press()["cad_number"]) == int(alarm["cad_number"]) + CAD_GAP + 1


def test_restoring_in_place_repeats_no_cad_number_holds_the_outbox_and_keeps_what_it_replaced(
    make_on_both, run
):
    desk = make_on_both(DEAD_CAD.format(port := free_port()))
    first = desk.press()
    back_up(run, desk)
    later = desk.press("P-201")
    assert "Stop it first" in run("restore", "--force", "--site", desk.folder).stderr
    desk.stop()
    desk.store.close()
    assert "add --force" in run("restore", "--site", desk.folder).stderr
    result = run("restore", "--force", "--site", desk.folder)
    assert "1 undelivered messages are held" in result.stdout and "skipped" not in result.stdout
    with closing(sqlite3.connect(next(desk.folder.glob("replaced-*/alarmd.db")))) as replaced:
        assert replaced.execute("SELECT count(cad_number) FROM alarms").fetchone() == (2,)

    (held,) = rows_of(desk.store)["outbox"]
    desk.start().advance(20)
    assert [alarm["id"] for alarm in desk.emergencies()] == [first["id"]]
    assert "Held after a restore" in desk.troubles("undelivered")[0]["detail"]
    assert int(desk.press("P-301")["cad_number"]) == int(later["cad_number"]) + 1
    assert rows_of(desk.store)["outbox"][0] == held
    with Cad(port=port) as cad:
        desk.http.post(f"/api/v1/messages/{held['key']}/retry").raise_for_status()
        until(lambda: held["key"] in [headers["webhook-id"] for _, headers, _ in cad.posts])


def test_signals_that_only_a_spool_holds_survive_a_backup_and_a_restore(lite, run, tmp_path):
    with lite.locked_database():
        lite.press()
        backup = back_up(run, lite)
        lite.press("P-201")
        shutil.copytree(lite.folder, crashed := tmp_path / "crashed", ignore=shutil.ignore_patterns("*.db*"))
    lite.recovered()
    lite.stop()
    (crashed / "alarmd.db").write_text("ruined" * 999)
    assert run("restore", backup, "--site", tmp_path / "new").returncode == 0
    assert run("restore", backup, "--site", crashed, "--force").returncode == 0
    for folder, expected in ((tmp_path / "new", {"P-101": 1}), (crashed, {"P-101": 1, "P-201": 1})):
        with serving_again(folder, lite) as again:
            again.advance(0)
            assert {alarm["device"]: alarm["count"] for alarm in again.emergencies()} == expected


def test_a_restore_elsewhere_never_replaces_the_live_postgresql_database(make, postgres, run, tmp_path):
    desk = make(database=postgres.new_database())
    desk.press()
    backup = back_up(run, desk)
    assert "holds a site's records" in run("restore", backup, "--site", tmp_path / "drill").stderr
    assert "Stop every node" in run("restore", backup, "--site", tmp_path / "drill", "--force").stderr
    assert not (tmp_path / "drill").exists() and len(desk.emergencies()) == 1


def test_a_backup_that_is_cut_short_or_changed_anywhere_never_restores_wrongly(stopped, run, tmp_path):
    whole, damaged = stopped.backup.read_bytes(), tmp_path / "damaged.zip"
    cuts = [whole[:length] for length in (0, 30, len(whole) // 2, len(whole) - 1)]
    flips = [whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :] for at in (90, 900, len(whole) // 2)]
    before = tree(stopped.folder)
    for data in (*cuts, *flips):
        damaged.write_bytes(data)
        assert "is damaged" in run("restore", damaged, "--site", stopped.folder, "--force").stderr
    assert tree(stopped.folder) == before


def rewritten(backup, path, members, vouch=True, **fields):
    with zipfile.ZipFile(backup) as old, zipfile.ZipFile(path, "w") as new:
        contents = {name: old.read(name) for name in old.namelist()} | members
        manifest = json.loads(contents.pop("manifest.json")) | fields
        for name, data in members.items() if vouch else ():
            manifest["members"][name] = {"size": len(data), "sha256": hashlib.sha256(data).hexdigest()}
        for name, data in (contents | {"manifest.json": json.dumps(manifest)}).items():
            new.writestr(name, data)
    return path


def test_a_restore_writes_nothing_outside_the_site(stopped, run, tmp_path):
    (outside := tmp_path / "outside").mkdir()
    (site := tmp_path / "new").mkdir()
    (site / "link").symlink_to(outside)
    for members, message in (
        ({"site/../../../outside/x": b"x"}, "outside the site"),
        ({f"{outside}/x": b"x"}, "outside the site"),
        ({"site/link/x": b"x"}, "leads out of the site"),
        ({"site/alarmd.toml": f'[database]\nurl = "sqlite:///{outside}/x.db"'.encode()}, "outside the site"),
    ):
        backup = rewritten(stopped.backup, tmp_path / "odd.zip", members)
        assert message in run("restore", backup, "--site", site, "--force").stderr
    assert (list(outside.iterdir()), list(site.iterdir())) == ([], [site / "link"])


def test_a_changed_member_or_a_newer_backup_is_refused(stopped, run, tmp_path):
    other = bytes(len((stopped.folder / "secrets.toml").read_bytes()))
    changed = rewritten(stopped.backup, tmp_path / "a.zip", {"site/secrets.toml": other}, vouch=False)
    assert "does not match its hash" in run("restore", changed, "--site", tmp_path / "new").stderr
    newer = rewritten(stopped.backup, tmp_path / "b.zip", {}, layout=2)
    assert "newer alarmd" in run("restore", newer, "--site", tmp_path / "new").stderr
    assert not (tmp_path / "new").exists()


def test_a_record_that_does_not_verify_is_still_backed_up_and_restored_but_never_quietly(run, tmp_path):
    run("init", site := tmp_path / "site")
    assert "nothing to back up" in run("backup", "--site", site).stderr
    assert "There is no backup" in run("restore", "--site", site).stderr
    run("token", "add", "t", "--role", "viewer", "--site", site)
    with closing(sqlite3.connect(site / "alarmd.db")) as database:
        database.executescript("DROP TRIGGER journal_no_update; UPDATE journal SET text = 'x';")
    made = run("backup", "--site", site)
    restored = run("restore", made.stdout.strip(), "--site", tmp_path / "new")
    for result in (made, restored):
        assert result.returncode == 1 and "entry 1 was changed" in result.stderr
    assert rows_at(tmp_path / "new")["tokens"] == rows_at(site)["tokens"]


def test_scheduled_backups_keep_so_many_and_a_failure_is_a_trouble_until_one_succeeds(make, run, tmp_path):
    folder = tmp_path / "disk" / "backups"
    desk = make(f'[backup]\nevery = "1 h"\nkeep = 1\nfolder = "{folder}"\n')
    (trouble,) = until(lambda: desk.advance(0) or desk.troubles("backup_failed"))
    assert "No such file" in trouble["detail"]

    folder.parent.mkdir()
    by_hand = back_up(run, desk)
    for seconds in (601, 3601):
        desk.advance(seconds)
        until(lambda: gauges(desk)["backup_timestamp_seconds"] == desk.clock().timestamp())
    assert all(trouble["restored_at"] for trouble in desk.troubles("backup_failed"))
    (scheduled,) = set(folder.iterdir()) - {by_hand}
    assert (scheduled.name, by_hand.exists()) == ("alarmd-20260301T131004Z-scheduled.zip", True)

    made_at = desk.clock().timestamp()
    desk.restart()
    desk.advance(60)
    assert until(lambda: gauges(desk)["backup_timestamp_seconds"]) == made_at
