"""Older and newer formats, and the move to PostgreSQL.

format-0001.sqlite was written by the last alarmd that had only the first format. Never make it again.
"""

import shutil
from contextlib import closing
from pathlib import Path

import pytest
from sqlalchemy import make_url, text

from alarmd.net import free_port
from alarmd.operations.copying import copy_into, sqlite_file
from alarmd.site import Site
from alarmd.store import Store, files
from alarmd.store.migrate import format_of, formats
from tests.operations.sites import FIRST_FORMAT, first_format_site, rows_at, rows_of, serving_again
from tests.operations.test_backup import DEAD_CAD
from tests.support.desk import PASSWORD, Desk

HEAD = "31c140f9d09e4d135650c3f187512981de8fcffbf6407d1977c16289197999a9"


@pytest.fixture
def original(tmp_path):
    with sqlite_file(Path(shutil.copyfile(FIRST_FORMAT, tmp_path / "original.db"))) as store:
        yield store


@pytest.fixture
def old_site(tmp_path, empty_database, original):
    folder = first_format_site(tmp_path / "old")
    if empty_database:
        (folder / "alarmd.db").unlink()
        with (folder / "alarmd.toml").open("a") as settings:
            settings.write(f'[database]\nurl = "{empty_database}"\n')
        with (
            closing(Store(make_url(empty_database))) as store,
            store.write() as target,
            original.read() as source,
        ):
            copy_into(source, target)
    return folder


def format_at(folder):
    with closing(Store(Site(folder).database)) as store, store.read() as connection:
        return format_of(connection)


def assert_whole(original, now, but=()):
    for name, rows in rows_of(original).items():
        assert (
            name in but
            or [{key: new[key] for key in old} for old, new in zip(rows, now[name], strict=True)] == rows
        )


def test_the_first_format_is_backed_up_then_migrated_and_nothing_is_lost(
    old_site, original, run, tmp_path, caplog
):
    assert format_at(old_site) == "0001"
    first = run("verify", "--site", old_site)
    assert f"21 journal entries.\nHead: {HEAD}" in first.stdout and "format-0001.zip" in caplog.text
    assert format_at(old_site) == formats()[-1]
    assert_whole(original, rows_at(old_site))

    (backup,) = old_site.glob("backups/*-format-0001.zip")
    run("init", new := tmp_path / "new")
    assert run("restore", backup, "--site", new, "--force", "--keep-settings").returncode == 0
    assert format_at(new) == formats()[-1] and run("verify", "--head", HEAD, "--site", new).returncode == 0
    assert_whole(original, rows_at(new), but=("journal", "counters", "outbox"))


def test_the_desk_works_on_from_the_first_format(tmp_path):
    (tmp_path / "site").mkdir()
    shutil.copyfile(FIRST_FORMAT, tmp_path / "site" / "alarmd.db")
    with sqlite_file(tmp_path / "site" / "alarmd.db") as store, store.write() as connection:
        connection.execute(text("DELETE FROM tokens"))  # The harness adds one of the same name.
    with closing(Desk(tmp_path / "site", devices="id,kind\nP-101,panic\n").start()) as desk:
        trouble, held, cleared = desk.alarms(state="all")
        assert (trouble["condition"], held["state"], held["location"]) == (
            "low_battery",
            "acknowledged",
            "Library, floor 2, room 204",
        )
        assert desk.cad(cleared)["dispositions"] and desk.timeline(cleared)[-1] == "cleared"
        for page in ("/history", "/health", "/signals", "/devices/P-401", f"/alarms/{cleared['id']}"):
            assert desk.http.get(page).status_code == 200
        assert isinstance(desk.center.accounts.sign_in("dana", PASSWORD), str)
        desk.act(held, "arrive", unit="236")
        assert desk.press("P-301")["cad_number"] == "26000003"


def test_nothing_is_migrated_without_its_backup_nor_by_backup_or_doctor(run, tmp_path):
    site = first_format_site(tmp_path / "old")
    assert run("backup", tmp_path, "--site", site).returncode == 0
    assert "format 0001" in run("doctor", "--site", site).stdout
    (site / "backups").write_text("in the way")
    assert "the backup that comes first failed" in run("verify", "--site", site).stderr
    assert format_at(site) == "0001"


def test_a_newer_database_is_refused_by_every_command(old_site, run):
    with closing(Store(Site(old_site).database)) as store, store.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    for command in ("verify", "backup", "doctor"):
        result = run(command, "--site", old_site)
        assert (
            result.returncode == 1 and "(format 9999) was written by a newer" in result.stdout + result.stderr
        )


def test_a_site_moves_to_postgresql_whole_and_goes_on_there(make, postgres, run):
    desk, url = make(DEAD_CAD.format(free_port())), postgres.new_database()
    first = desk.finish(desk.press())
    desk.press("P-102", "low_battery"), desk.press("P-201", "low_battery")
    assert "Stop it first" in run("move-to-postgresql", url, "--site", desk.folder).stderr
    desk.stop()
    with desk.store.write() as connection:
        files.keep(connection, bytes(range(256)))
    before, settings = rows_of(desk.store), (desk.folder / "alarmd.toml").read_text()
    verified = run("verify", "--site", desk.folder).stdout
    assert before["outbox"] and before["notices"], "both number their rows by a sequence"
    desk.store.close()

    moved = run("move-to-postgresql", url, "--site", desk.folder)
    assert (desk.folder / "alarmd.toml").read_text() == settings
    assert "were moved to PostgreSQL" in run("verify", "--site", desk.folder).stderr
    (desk.folder / "alarmd.toml").write_text(settings + moved.stdout.partition("start alarmd:")[2])
    assert run("verify", "--site", desk.folder).stdout == verified
    desk.store = Store(make_url(url))
    after = rows_of(desk.store)
    assert all(sorted(map(repr, before[name])) == sorted(map(repr, after[name])) for name in before)
    with serving_again(desk.folder, desk) as again:
        assert int(again.press("P-301")["cad_number"]) == int(first["cad_number"]) + 1
        again.press("P-301", "low_battery")
        assert not again.troubles("internal_fault")
    with pytest.raises(Exception, match="append-only"), desk.store.write() as connection:
        connection.execute(text("DELETE FROM journal"))


def test_a_move_follows_the_settings_and_never_lands_on_another_site(postgres, run, tmp_path):
    one, other, url = (
        first_format_site(tmp_path / "a"),
        first_format_site(tmp_path / "b"),
        postgres.new_database(),
    )
    assert "Name the new database" in run("move-to-postgresql", "--site", one).stderr
    (one / "alarmd.toml").write_text(f'[database]\nurl = "{url}"\n[web]\nlisten = "127.0.0.1:0"')
    assert "still in alarmd.db" in run("doctor", "--site", one).stdout
    assert HEAD in run("move-to-postgresql", "--site", one).stdout
    assert "already holds" in run("move-to-postgresql", url, "--site", other).stderr
    assert HEAD in run("verify", "--site", other).stdout
