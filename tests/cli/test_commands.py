"""The `alarmd` command, as a user runs it."""

import os
import sqlite3
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.desk import DEVICES, alarmd

ROOT = Path(__file__).parents[2]


def test_a_site_is_found_by_option_variable_or_folder_and_init_never_overwrites(tmp_path):
    site = tmp_path / "north campus"
    assert alarmd("init", site).returncode == 0
    assert (site / "secrets.toml").stat().st_mode & 0o077 == 0
    assert "already a site" in alarmd("init", site).stderr
    assert (
        alarmd(
            "--site",
            site,
            "user",
            "add",
            "dana",
            "--role",
            "admin",
            "--password-stdin",
            input="long enough\n",
        ).returncode
        == 0
    )
    assert alarmd("user", "list", env=os.environ | {"ALARMD_SITE": str(site)}).stdout == "dana\tadmin\n"
    assert "verifies: 1 journal" in alarmd("verify", cwd=site).stdout


def test_a_name_that_the_terminal_cannot_show_is_no_crash(tmp_path):
    assert alarmd("init", tmp_path / "École", env=os.environ | {"PYTHONIOENCODING": "ascii"}).returncode == 0


def test_commands_take_effect_in_a_running_server(lite, tmp_path):
    (tmp_path / "more.csv").write_text("id,building\nP-900,Gym\n")
    importing = ("devices", "import", tmp_path / "more.csv", "--kind", "panic", "--site", lite.folder)
    assert "1 added" in alarmd(*importing, "--dry-run").stdout
    assert "P-900" not in alarmd("devices", "export", "--site", lite.folder).stdout
    assert "1 added" in alarmd(*importing).stdout
    (token,) = alarmd("token", "add", "keys", "--role", "sender", "--site", lite.folder).stdout.splitlines()
    with lite.client(token) as sender:
        assert (
            sender.post("/api/v1/signals", json={"device": "P-900", "condition": "panic"}).status_code == 202
        )
    assert lite.alarms()[0]["location"] == "Gym"
    assert alarmd("devices", "export", "--site", lite.folder).stdout.count("\n") == DEVICES.count("\n") + 1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("serve", "Address already in use"),
        ("verify --site nowhere", "There is no alarmd.toml"),
        ("devices import missing.csv", "No such file"),
        ("user add x --role boss --password-stdin", "Unknown role"),
        ("user add x --role admin --password-stdin", "at least 8"),
        ("user add x --role admin", "--password-stdin"),
        ("token add olive --role viewer", "already a token"),
        ("token remove oliv", 'Did you mean "olive"?'),
        ("init alarmd.toml/x", "Not a directory"),
    ],
)
def test_a_mistake_is_a_plain_message_on_standard_error(lite, command, message):
    result = alarmd(*command.split(), cwd=lite.folder)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr and "Traceback" not in result.stderr


def test_a_broken_database_is_a_plain_message_and_verify_fails_on_tampering(tmp_path):
    alarmd("init", tmp_path)
    alarmd("token", "add", "t", "--role", "viewer", cwd=tmp_path)
    with closing(sqlite3.connect(tmp_path / "alarmd.db")) as database:
        database.executescript("DROP TRIGGER journal_no_update; UPDATE journal SET text = 'x';")
    result = alarmd("verify", cwd=tmp_path)
    assert (result.returncode, "entry 1 was changed" in result.stderr) == (1, True)
    (tmp_path / "alarmd.db").write_text("not a database" * 100)
    assert alarmd("serve", cwd=tmp_path).stderr == "Cannot use the database: file is not a database\n"


def test_the_wheel_holds_every_template_migration_and_profile(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = set(wheel.namelist())
    files = [
        p
        for folder in ("alarmd", "adapters", "scheduler", "reports")
        for p in (ROOT / folder).rglob("*")
        if p.is_file() and p.suffix != ".pyc"
    ]
    assert {str(path.relative_to(ROOT)) for path in files} - packed == set()
