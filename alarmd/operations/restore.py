"""Putting a site back from a backup. Nothing is touched until the whole backup has been checked."""

import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from sqlalchemy import URL, Connection, select, update
from sqlalchemy.exc import DBAPIError

from alarmd.bus.rollback import CAD_GAP
from alarmd.helpers.errors import Mistake
from alarmd.operations import archive
from alarmd.operations.backup import OWN_FOLDERS, backups_in
from alarmd.operations.copying import copy_into, holds_records, snapshot, sqlite_file
from alarmd.operations.presence import out_of_service, served_elsewhere
from alarmd.operations.settings import BackupSettings
from alarmd.outbox import WAITING
from alarmd.rules.change import Entry
from alarmd.sections import read_toml, validate
from alarmd.site import SECRETS_FILE, SETTINGS_FILE, sqlite_path
from alarmd.site.settings import DatabaseSettings, SiteSettings
from alarmd.store import Store, journal, tables, upsert
from alarmd.store.migrate import format_of, migrate
from alarmd.store.verify import verify

T = TypeVar("T")

HELD = "Held after a restore, since it may be stale or already delivered. Send it again, or discard it."
_USE_OWN = 'create the site with "alarmd init", set its [database], and restore with --force --keep-settings'


class Restored(NamedTuple):
    manifest: archive.Manifest
    problems: list[str]
    held: int
    skipped: int
    # Where whatever was replaced now is.
    replaced: Path | None


def _section(path: Path, name: str, shape: type[T]) -> T:
    """One section alone, since the others may name files and secrets that this machine lacks so far."""
    return validate(shape, read_toml(path).get(name, {}), path, under=name)


def choose_backup(named: Path | None, folder: Path) -> Path:
    """The file that was named; or the latest in the folder that was, or else in the site's own."""
    if named and not named.is_dir():
        return named
    path = folder / SETTINGS_FILE
    if not named:
        settings = _section(path, "backup", BackupSettings) if path.exists() else BackupSettings()
        named = settings.located(folder)
    if found := backups_in(named):
        return found[-1].path
    raise Mistake(f"There is no backup in {named}. Name one: alarmd restore FILE")


def restore(
    file: Path, folder: Path, now: datetime, *, force: bool, keep_settings: bool, identity: Path | None = None
) -> Restored:
    if (folder / SETTINGS_FILE).exists() and not force:
        raise Mistake(
            f"{folder} is already a site. To replace it with {file}, add --force. "
            "Or name a new folder with --site. Nothing was changed."
        )
    if keep_settings and not (folder / SETTINGS_FILE).exists():
        raise Mistake(f"There is no {SETTINGS_FILE} in {folder} to keep. First {_USE_OWN}.")
    with _made(folder), out_of_service(folder), TemporaryDirectory(prefix=".restoring-", dir=folder) as name:
        work = Path(name)
        manifest = archive.unpack(file, work, identity)
        settings = (folder if keep_settings else work / archive.SITE) / SETTINGS_FILE
        url = _section(settings, "database", DatabaseSettings).located(folder)
        zone = ZoneInfo(_section(settings, "site", SiteSettings).timezone)
        if keep_settings:
            (work / archive.SITE / SETTINGS_FILE).unlink()
        files = _destinations(work, folder, keep_settings)
        database, aside = sqlite_path(url), folder / f"replaced-{now:%Y%m%dT%H%M%SZ}-{secrets.token_hex(2)}"
        _refuse_unless_ours(folder, url, list(files), force=force, own_settings=keep_settings)

        with sqlite_file(work / archive.DATABASE) as staged:
            migrate(staged)
            with staged.write() as connection:
                problems = verify(connection, manifest.head[1]).problems
                years = {at.astimezone(zone).year for at in (manifest.made_at, now)}
                skipped = _pass_used_numbers(connection, url, manifest, years)
                held = _hold_messages(connection, now)
                # So that a node which remembers more does not take this for an accident.
                upsert(connection, tables.counters, [{"name": tables.RESTORED, "value": time.time_ns()}])
                text = (
                    f"Restored from the backup of {manifest.made_at.astimezone(zone):%Y-%m-%d %H:%M:%S %Z}."
                )
                data = {"head": manifest.head[1], "messages_held": held, "cad_numbers_skipped": skipped}
                journal.record(connection, [Entry(now, "site_restored", text, data=data)])
            if not database:
                _into_postgresql(staged, url, aside)
        if database:
            # A log left by the old database would be played into the new one.
            for ending in ("-wal", "-shm", ""):
                _set_aside(Path(f"{database}{ending}"), folder, aside)
            _move(work / archive.DATABASE, database)
        for own in () if keep_settings else OWN_FOLDERS:
            _set_aside(folder / own, folder, aside)
        for target, source in files.items():
            _set_aside(target, folder, aside)
            _move(source, target)
    return Restored(manifest, problems, held, skipped, aside if aside.exists() else None)


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    """A refusal leaves no new folder behind."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield
    finally:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def _destinations(work: Path, folder: Path, keep_settings: bool) -> dict[Path, Path]:
    """Where each unpacked file goes. The settings are last, so that half a site cannot be served."""
    own = work / archive.SITE
    found = sorted((p for p in own.rglob("*") if p.is_file()), key=lambda p: p == own / SETTINGS_FILE)
    # The site's own spools stay: they hold acknowledged signals. These are older, so their names sort first.
    spools = {
        folder / f"alarmd-0-{secrets.token_hex(4)}.spool": path for path in (work / archive.SPOOL).glob("*")
    }
    files = {folder / path.relative_to(own): path for path in found}
    # Settings that are kept go with the certificates and passwords beside them.
    kept = {path for path in files if keep_settings and path.exists() and path.name != SECRETS_FILE}
    return spools | {target: source for target, source in files.items() if target not in kept}


def _refuse_unless_ours(
    folder: Path, url: URL, files: list[Path], *, force: bool, own_settings: bool
) -> None:
    database = sqlite_path(url)
    if database and not own_settings and not database.parent.resolve().is_relative_to(folder.resolve()):
        raise Mistake(
            f"The backup's settings put the database outside the site, at {database}. To agree, {_USE_OWN}."
        )
    for path in files:
        if not path.parent.resolve().is_relative_to(folder.resolve()):
            raise Mistake(
                f"{path.parent} is a link that leads out of the site. Remove it. Nothing was changed."
            )
    present = [
        path for path in (*files, database, *(folder / own for own in OWN_FOLDERS)) if path and path.exists()
    ]
    if present and not force:
        raise Mistake(f"{present[0]} is in the way. To replace it, add --force. Nothing was changed.")
    if database:
        return
    with closing(Store(url)) as store:
        where = url.set(query={}).render_as_string(hide_password=True)
        with store.read() as connection:
            try:
                format_of(connection)
            except Mistake:
                raise Mistake(
                    f"{where} was written by a newer alarmd. Restore into a new, empty database."
                ) from None
            if holds_records(connection) and not force:
                raise Mistake(
                    f"The backup's settings name the database {where}, which holds a site's records. "
                    f"To replace them, add --force. To use another database, {_USE_OWN}. Nothing was changed."
                )
        if served_elsewhere(store):
            raise Mistake(f"alarmd is running on {where}. Stop every node first. Nothing was changed.")


def _pass_used_numbers(staged: Connection, url: URL, manifest: archive.Manifest, years: set[int]) -> int:
    """Moves the CAD counters past any number given since the backup. Returns the gap, if it had to guess."""
    ours, theirs, continues = journal.read_counters(staged), {}, False
    path = sqlite_path(url)
    if not path or path.exists():
        with suppress(DBAPIError), closing(Store(url)) as replaced, replaced.read() as connection:
            theirs = journal.read_counters(connection)
            at_head = select(tables.journal.c.hash).where(tables.journal.c.seq == manifest.head[0])
            continues = connection.scalar(at_head) == manifest.head[1]
    gap = 0 if continues else CAD_GAP
    counters = {name: value for name, value in theirs.items() if name.startswith("cad:")}
    for name in {*counters, *(f"cad:{year}" for year in years)}:
        counters[name] = max(counters.get(name, 0), ours.get(name, 0) + gap)
    upsert(staged, tables.counters, [{"name": name, "value": value} for name, value in counters.items()])
    return gap


def _hold_messages(connection: Connection, now: datetime) -> int:
    """Sent blindly, yesterday's message would send an officer to an emergency that is over."""
    return connection.execute(update(tables.outbox).where(WAITING).values(failed_at=now, error=HELD)).rowcount


def _into_postgresql(staged: Store, url: URL, aside: Path) -> None:
    with closing(Store(url)) as store:
        with store.read() as connection:
            occupied = holds_records(connection)
        if occupied:
            aside.mkdir(0o700)
            snapshot(store, aside / "alarmd.db")
            archive.sync(aside / "alarmd.db")
        with staged.read() as source, store.write(slow=True) as target:
            copy_into(source, target)


def _set_aside(path: Path, folder: Path, aside: Path) -> None:
    """What a restore replaces may be the only record of the hours since the backup."""
    if path.exists() or path.is_symlink():
        aside.mkdir(0o700, exist_ok=True)
        inside = path.is_relative_to(folder) and ".." not in path.relative_to(folder).parts
        _move(path, aside / (path.relative_to(folder) if inside else path.name))


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    # A database that the site's own settings put elsewhere may be on another disk.
    shutil.move(source, target)
    if not target.is_symlink():
        archive.sync(target)
    archive.sync(target.parent)
