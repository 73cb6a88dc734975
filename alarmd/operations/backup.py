"""Backing up a site, whether it is running or not."""

import fcntl
import logging
import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from sqlalchemy.exc import DBAPIError

from alarmd.helpers.clock import system_clock
from alarmd.helpers.errors import Mistake
from alarmd.operations import archive, encryption
from alarmd.operations.copying import snapshot, sqlite_file
from alarmd.operations.settings import backup_settings
from alarmd.sections import read_toml
from alarmd.site import SECRETS_FILE, SETTINGS_FILE, Site, sqlite_path
from alarmd.store import Store, describe
from alarmd.store.migrate import format_of
from alarmd.store.verify import verify
from alarmd.supervision.disk import space

log = logging.getLogger(__name__)

# Folders of a site that are backed up whole.
OWN_FOLDERS = ("profiles", "templates")
SCHEDULED = "-scheduled"
NO_DATABASE = "This site has no database yet, so there is nothing to back up."

_STAMP = "%Y%m%dT%H%M%SZ"
_NAME = re.compile(r"alarmd-(\d{8}T\d{6}Z)(-[\w-]+)?\.zip(\.age)?")
_PARTIAL = ".partial-"
# In the site's folder: the database's copy, while it is being encrypted.
_PLAIN = ".encrypting-"
_SPARE = 100 << 20


class Backup(NamedTuple):
    at: datetime
    # Empty for one that a person asked for.
    label: str
    path: Path


class Made(NamedTuple):
    path: Path
    manifest: archive.Manifest
    # What the settings name that is not in the site: files, and environment variables.
    left_out: list[str]
    # With the record, as `alarmd verify` finds them.
    problems: list[str]


def backups_in(folder: Path) -> list[Backup]:
    """Oldest first."""
    found = []
    for path in folder.glob("alarmd-*.zip*"):
        if named := _NAME.fullmatch(path.name):
            with suppress(ValueError):
                at = datetime.strptime(named[1], _STAMP).replace(tzinfo=UTC)
                found.append(Backup(at, named[2] or "", path))
    return sorted(found)


def file_name(now: datetime, label: str = "") -> str:
    return f"alarmd-{now.astimezone(UTC):{_STAMP}}{label}.zip"


def name_for(site: Site, now: datetime, label: str = "") -> str:
    return file_name(now, label) + encryption.SUFFIX * bool(backup_settings(site.settings).encrypt_to)


def backup_folder(site: Site) -> Path:
    folder = backup_settings(site.settings).located(site.folder)
    # Not its parents: a missing one is probably a disk that is not mounted.
    folder.mkdir(0o700, exist_ok=True)
    return folder


def back_up(site: Site, store: Store, now: datetime, path: Path) -> Made:
    """The file appears under its name only when it is whole and on disk."""
    with store.read() as connection:
        if not format_of(connection):
            raise Mistake(NO_DATABASE)
    site.secret()
    _remove_abandoned(path.parent)
    remove_plain_copies(site.folder)
    keys = backup_settings(site.settings).encrypt_to
    with (
        TemporaryDirectory(prefix=_PARTIAL, dir=path.parent) as name,
        _beside_the_site(site, store) if keys else nullcontext(Path(name)) as work,
    ):
        packed, (files, left_out) = Path(name, "backup"), _own_files(site.folder)
        # Before the database. A signal that is stored meanwhile is then in both, and is applied once.
        for spool in site.folder.glob("alarmd-*.spool"):
            if (copy := Path(shutil.copyfile(spool, work / spool.name))).stat().st_size:
                files[f"{archive.SPOOL}/{spool.name}"] = copy
        files[archive.DATABASE] = work / archive.DATABASE
        snapshot(store, files[archive.DATABASE])
        with sqlite_file(files[archive.DATABASE]) as copied, copied.read() as connection:
            verdict, format = verify(connection), format_of(connection) or ""
        manifest = archive.Manifest(
            alarmd=version("alarmd"),
            site=site.settings.site.name,
            made_at=now,
            format=format,
            head=verdict.head,
        )
        archive.pack(packed, manifest, files, keys)
        packed.replace(path)
    archive.sync(path.parent)
    return Made(path, manifest, left_out, verdict.problems)


def scheduled(site: Site, store: Store, now: datetime) -> Path:
    """Run aside by the server."""
    made = back_up(site, store, now, backup_folder(site) / name_for(site, now, SCHEDULED))
    if made.problems:
        # The older ones may be the last that are sound.
        raise Mistake(f"{made.path.name} was made, but its record does not verify. {made.problems[0]}")
    _prune(made.path, SCHEDULED, backup_settings(site.settings).keep)
    return made.path


def before_upgrade(site: Site, store: Store) -> None:
    now = system_clock()
    with store.read() as connection:
        label = f"-format-{format_of(connection)}"
    try:
        made = back_up(site, store, now, backup_folder(site) / name_for(site, now, label))
    except (OSError, DBAPIError) as error:
        raise Mistake(
            f"The database needs migrating, and the backup that comes first failed: {describe(error)}. "
            'It was not changed. Make room, or name another "folder" under [backup].'
        ) from error
    # A migration that keeps failing must not fill the disk.
    _prune(made.path, label, 1)
    log.warning("Migrating the database for this version of alarmd. It was backed up to %s.", made.path)


def _prune(newest: Path, label: str, keep: int) -> None:
    others = [each.path for each in backups_in(newest.parent) if each.label == label and each.path != newest]
    for path in others[::-1][keep - 1 :]:
        path.unlink(missing_ok=True)


def _remove_abandoned(folder: Path) -> None:
    """A backup that was killed leaves its work behind."""
    for work in folder.glob(f"{_PARTIAL}*"):
        with suppress(OSError):
            if time.time() - work.stat().st_mtime > 86400:
                shutil.rmtree(work)


@contextmanager
def _locked(folder: Path, how: int) -> Iterator[None]:
    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, how)
        yield
    finally:
        os.close(handle)


def need_room_to_encrypt(site: Site, store: Store) -> None:
    if database := sqlite_path(store.url):
        size = sum(path.stat().st_size for path in (database, Path(f"{database}-wal")) if path.exists())
    else:
        with store.read() as connection:
            size = connection.exec_driver_sql("SELECT pg_database_size(current_database())").scalar_one()
    # The copy, and its zip. Filling this disk would stop alarms from being stored.
    if (room := space(site.folder)).free < 2 * size + _SPARE:
        raise Mistake(
            f"An encrypted backup needs room for the database twice in {site.folder}, which has {room}."
        )


@contextmanager
def _beside_the_site(site: Site, store: Store) -> Iterator[Path]:
    """For what is not yet encrypted. The backups' own disk may be one that must never see it."""
    need_room_to_encrypt(site, store)
    with TemporaryDirectory(prefix=_PLAIN, dir=site.folder) as name, _locked(Path(name), fcntl.LOCK_SH):
        yield Path(name)


def remove_plain_copies(folder: Path) -> None:
    """Those of a backup that was killed. One that is still running holds its lock."""
    for work in folder.glob(f"{_PLAIN}*"):
        # An empty one may be about to be locked.
        with suppress(OSError):
            if any(work.iterdir()):
                with _locked(work, fcntl.LOCK_EX | fcntl.LOCK_NB):
                    shutil.rmtree(work)


def _own_files(folder: Path) -> tuple[dict[str, Path], list[str]]:
    """Not the whole folder, which may be someone's home. Any adapter's file is found by its setting."""
    paths = [folder / SETTINGS_FILE, folder / SECRETS_FILE]
    paths += [path for name in OWN_FOLDERS for path in sorted((folder / name).rglob("*")) if path.is_file()]
    left_out = []
    for text in _texts(read_toml(folder / SETTINGS_FILE)):
        path = Path(os.path.normpath(folder / os.path.expanduser(text.removeprefix("file:"))))  # noqa: PTH111
        if text.startswith("env:"):
            left_out.append(f"the environment variable {text[4:]}")
        elif os.path.isfile(path):  # noqa: PTH113 (pathlib raises for text that is too long to be a name)
            if path.is_relative_to(os.path.normpath(folder)):
                paths.append(folder / path.relative_to(os.path.normpath(folder)))
            else:
                left_out.append(str(path))
    return {f"{archive.SITE}/{path.relative_to(folder)}": path for path in paths}, sorted(set(left_out))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _texts(each)
