"""Backups encrypted to age keys, against Debian's `age`."""

import io
import subprocess
import sys
import zipfile
from datetime import UTC, datetime, timedelta

import pytest

from alarmd.operations import archive, backup, encryption
from alarmd.site import Site
from alarmd.supervision.disk import Space
from tests.operations.sites import first_format_site, rows_at, rows_of
from tests.operations.test_backup import back_up, tree
from tests.operations.test_doctor import doctor, idle  # noqa: F401 (fixtures)
from tests.support.peers import CASES, need

# ruff: noqa: F811


def age(*arguments, program="age"):
    return subprocess.run([need(program, package="age"), *arguments], check=True, capture_output=True).stdout


class Key:
    def __init__(self, file):
        age("-o", file, program="age-keygen")
        self.file, self.public = file, age("-y", file, program="age-keygen").decode().strip()
        self.settings = f'[backup]\nencrypt_to = ["{self.public}"]\n'


@pytest.fixture
def key(tmp_path):
    return Key(tmp_path / "key.txt")


def add_settings(folder, text):
    with (folder / "alarmd.toml").open("a") as file:
        file.write(text)


def test_age_opens_a_backup_and_either_key_restores_it(desk, run, key, tmp_path):
    desk.press()
    desk.stop()
    spare = Key(tmp_path / "spare.txt")
    add_settings(desk.folder, f'[backup]\nencrypt_to = ["{key.public}", "{spare.public}"]\n')
    made = back_up(run, desk)
    assert made.name.endswith(".zip.age") and list(made.parent.iterdir()) == [made]
    assert not list(desk.folder.glob(".encrypting*"))
    with zipfile.ZipFile(io.BytesIO(age("--decrypt", "-i", key.file, made))) as opened:
        assert opened.testzip() is None and archive.DATABASE in opened.namelist()
    new = tmp_path / "new"
    run("init", new)
    done = run("restore", made.parent, "--site", new, "--force", "--keep-settings", "--identity", spare.file)
    assert done.returncode == 0, done
    assert rows_at(new)["alarms"] == rows_of(desk.store)["alarms"] != []


def test_the_backup_before_a_migration_is_encrypted(run, key, tmp_path):
    site = first_format_site(tmp_path / "old")
    add_settings(site, key.settings)
    assert run("verify", "--site", site).returncode == 0
    (made,) = (site / "backups").iterdir()
    assert made.name.endswith("-format-0001.zip.age") and encryption.is_encrypted(made)
    assert run("restore", made, "--site", tmp_path / "new", "--identity", key.file).returncode == 0
    assert rows_at(tmp_path / "new")["alarms"] == rows_at(site)["alarms"]


def test_a_backup_made_by_the_release_restores_at_a_site_that_encrypts(idle, run, key):
    folder = idle(key.settings).folder
    flags = "--force", "--keep-settings", "--identity", key.file
    assert run("restore", CASES / "backup-0.2.0.zip", "--site", folder, *flags).returncode == 0
    assert len(rows_at(folder)["journal"]) > 21


def test_a_backup_that_is_killed_leaves_nothing_plain_among_the_backups_nor_after_the_next(idle, run, key):
    site = idle(key.settings)
    dying = "import os; from alarmd.operations import encryption as e; e.encrypt = lambda *_: os._exit(9)"
    command = [sys.executable, "-c", f"{dying}; from alarmd.cli import main; main()", "backup"]
    assert subprocess.run([*command, "--site", site.folder]).returncode == 9
    assert not any(tree(site.folder / "backups").values()) and list(site.folder.glob(".encrypting*"))
    back_up(run, site)
    assert not list(site.folder.glob(".encrypting*"))


def test_a_backup_does_not_remove_the_work_of_one_that_is_running(idle, run, key, monkeypatch):
    site, pack = idle(key.settings), archive.pack
    monkeypatch.setattr(
        archive, "pack", lambda *given: backup.remove_plain_copies(site.folder) or pack(*given)
    )
    assert age("--decrypt", "-i", key.file, back_up(run, site)).startswith(b"PK")


def test_a_backup_does_not_fill_the_site_s_disk(idle, run, key, monkeypatch):
    monkeypatch.setattr(backup, "space", lambda folder: Space(1 << 20, 1 << 30))
    assert "needs room" in run("backup", "--site", idle(key.settings).folder).stderr


def test_a_disk_that_fills_at_the_last_byte_is_an_error(key):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        encryption.encrypt(io.BytesIO(b"short"), Full(), [key.public])


def test_plain_scheduled_backups_are_listed_by_doctor_and_give_way_to_encrypted_ones(idle, doctor, key):
    site, now = idle(), datetime.now(UTC)
    old = backup.scheduled(site.site, site.store, now - timedelta(days=1))
    add_settings(site.folder, f"{key.settings}keep = 1\n")
    assert old.name in doctor(site.folder)["Backup encryption"]
    new = backup.scheduled(Site(site.folder), site.store, now)
    assert list(new.parent.iterdir()) == [new] and doctor(site.folder)["Backup encryption"].startswith("ok")


def test_doctor_fails_a_disk_with_no_room_to_encrypt(idle, doctor, key, monkeypatch):
    site = idle(key.settings)
    monkeypatch.setattr(backup, "_SPARE", 1 << 60)
    assert doctor(site.folder)["Backup encryption"].startswith("FAIL An encrypted backup needs room")


def test_a_wrong_key_or_a_damaged_backup_is_named_and_changes_nothing(idle, run, key, tmp_path):
    made, new = back_up(run, idle(key.settings)), tmp_path / "new"

    def refusal(*flags):
        done = run("restore", made, "--site", new, *flags)
        assert done.returncode and not new.exists() and "AGE-SECRET-KEY-1" not in done.stderr
        return done.stderr

    assert "--identity" in refusal()
    assert "not encrypted to a key" in refusal("--identity", Key(tmp_path / "other.txt").file)
    assert "Cannot read" in refusal("--identity", tmp_path / "absent")
    assert "itself encrypted" in refusal("--identity", made)
    for text, says in [(key.public, "no line that begins"), (key.file.read_text()[:-5], "mistyped")]:
        (tmp_path / "bad.txt").write_text(text)
        assert says in refusal("--identity", tmp_path / "bad.txt")
    whole = made.read_bytes()
    for damaged in (whole[:30], whole[:-1], whole[:500] + bytes([whole[500] ^ 1]) + whole[501:]):
        made.write_bytes(damaged)
        assert "damaged or cut short" in refusal("--identity", key.file)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_a_key_may_be_as_windows_saves_it_and_a_backup_armored(idle, run, key, tmp_path, encoding):
    armored = tmp_path / "backup.txt"
    armored.write_bytes(age("--armor", "-r", key.public, back_up(run, idle())))
    key.file.write_bytes(key.file.read_text().replace("\n", " \r\n").encode(encoding))
    assert run("restore", armored, "--site", tmp_path / "new", "--identity", key.file).returncode == 0


def test_a_mistyped_or_secret_key_in_the_settings_is_refused_and_not_shown(run, key, tmp_path):
    secret = key.file.read_text().split()[-1]
    for text, says in [(key.public[:-1], "whole age public key"), (secret, "secret key")]:
        (tmp_path / "alarmd.toml").write_text(f'[backup]\nencrypt_to = "{text}"\n')
        done = run("doctor", "--site", tmp_path)
        assert done.returncode and says in done.stdout and secret not in done.stdout
