"""`alarmd doctor`. It creates and migrates nothing, and leaves a running server's connections alone.

With the site stopped it opens each receiver, Asterisk and polled device once, and looks for the dialplan's
catch-all. With any node running it takes the server's word for those. It never registers with a PBX, since
that would change where calls ring. Over HTTPS or a proxy, a CAD's server gets an empty `OPTIONS /`.
"""

import asyncio
import os
import pkgutil
from collections.abc import Iterator
from contextlib import closing
from datetime import timedelta
from pathlib import Path

from sqlalchemy import Connection, func, select
from sqlalchemy.exc import DBAPIError

from alarmd.accounts.checks import check_sign_in
from alarmd.cad.settings import cads_of
from alarmd.escalation.settings import twilio_of
from alarmd.helpers.clock import system_clock
from alarmd.helpers.durations import in_words
from alarmd.helpers.errors import Mistake
from alarmd.operations import https, presence
from alarmd.operations.backup import backups_in
from alarmd.operations.backup_checks import check_encryption
from alarmd.operations.destination_checks import check_destinations
from alarmd.operations.network_checks import check_network
from alarmd.operations.redaction import redactor
from alarmd.operations.settings import BackupSettings, backup_settings
from alarmd.operations.stranded_messages import REMEDY, stranded
from alarmd.site import SECRETS_FILE, SETTINGS_FILE, Site, sqlite_path
from alarmd.site.checks import TCP, Check, Exam, Finding, is_loopback
from alarmd.store import Store, alarms, describe, tables
from alarmd.store.devices import load_inventory
from alarmd.store.migrate import format_of, formats
from alarmd.supervision.disk import space

_RENEW_WITHIN = timedelta(days=21)
_GONE = Finding(
    "FAIL",
    "Database",
    "This site has had a database, and it is now missing or empty.",
    'Put it back, or use "alarmd restore --force".',
)
_RECREATE = (
    'Make another with "createdb --encoding UTF8 --locale C --template template0 --owner USER NAME", '
    "and name it in the url of [database]."
)
_CARRY_OVER = (
    ' To keep the records, stop alarmd and run "alarmd backup" before changing the url, '
    'and "alarmd restore --force --keep-settings" after.'
)


def examine(folder: Path, tests: list[str]) -> Iterator[Finding]:
    try:
        site = Site(folder)
        site.profiles()
        url = site.database
        store = Store(url)
    except Mistake as error:
        yield Finding(
            "FAIL", "Settings", str(error), "Put that right, and run this again for the other checks."
        )
        return
    redact, server = redactor(site), presence.local_server(site.folder)
    exam = Exam(site, running=server is not None, listening=server.listening if server else [])
    with closing(store):
        parts = (
            _settings(site, server),
            _database(exam, store),
            _disks(site),
            _web(exam),
            check_sign_in(site),
            _devices(exam),
            _feeds(exam),
            check_network(site.settings),
            check_destinations(exam, store, tests),
            _backups(site),
            _encryption(exam, store),
        )
        for finding in (finding for part in parts for finding in part):
            yield finding._replace(text=redact(finding.text))


def _settings(site: Site, server: presence.Server | None) -> Iterator[Finding]:
    named = site.settings.site
    yield Finding("ok", "Settings", f"{named.name}, in {named.timezone}, under the policy {named.policy}.")
    if server and server.settings_written not in (0, presence.settings_written(site.folder)):
        yield Finding(
            "note", "Settings", f"{SETTINGS_FILE} has changed since the server started.", "Restart it."
        )
    if (path := site.folder / SECRETS_FILE).exists():
        try:
            site.secret()
        except Mistake as error:
            yield Finding(
                "FAIL", "Secrets", str(error), "Run this as the site's own user, or restore the file."
            )
        if path.stat().st_mode & 0o007:
            yield Finding("FAIL", "Secrets", "Anyone here can read it, and so sign in.", f"chmod 600 {path}")


def _database(exam: Exam, store: Store) -> Iterator[Finding]:
    path = sqlite_path(store.url)
    if path and not path.exists():
        if exam.site.has_had_database(store.url):
            yield _GONE
        elif os.access(path.parent, os.W_OK):
            yield Finding("ok", "Database", f"{path} will be created when it is first needed.")
        else:
            yield Finding(
                "FAIL", "Database", f"{path} cannot be created.", "Make its folder, for alarmd's user."
            )
        return
    # Until the database says otherwise, another node may be running.
    here, exam.running = exam.running, exam.running or not path
    try:
        exam.running = here or (not path and presence.served_elsewhere(store))
        with store.read() as connection:
            yield from list(_contents(exam, connection, bool(path)))
        with store.write() as connection:
            # Changes nothing, and is refused by a file or a server that is read-only.
            if format_of(connection):
                connection.exec_driver_sql("DELETE FROM counters WHERE name = ''")
    except Mistake as error:
        yield Finding("FAIL", "Database", str(error), "Install the alarmd that last ran this site.")
    except DBAPIError as error:
        fix = (
            "Give alarmd's user the file and its folder, and close other programs that have it open. "
            'If it is damaged, use "alarmd restore".'
            if path
            else "Start PostgreSQL, and check the host, user, password and name in the url of [database]."
        )
        yield Finding("FAIL", "Database", f"It cannot be used: {describe(error)}.", fix)


def _contents(exam: Exam, connection: Connection, is_sqlite: bool) -> Iterator[Finding]:
    current, engine = format_of(connection), "SQLite" if is_sqlite else "PostgreSQL"
    if not is_sqlite and (encoding := connection.exec_driver_sql("SHOW server_encoding").scalar()) != "UTF8":
        text = f"Its encoding is {encoding}, not UTF8, so some names and notes cannot be stored or searched."
        yield Finding("FAIL", "Database", text, _RECREATE + _CARRY_OVER * bool(current))
    if is_sqlite and (damage := connection.exec_driver_sql("PRAGMA quick_check(1)").scalar()) != "ok":
        text = f"It is damaged: {' '.join(str(damage).split())}."
        yield Finding("FAIL", "Database", text, 'Stop alarmd, and use "alarmd restore".')
    elif not current and not is_sqlite and (exam.site.folder / "alarmd.db").exists():
        text = "PostgreSQL is empty, and this site's records are still in alarmd.db."
        yield Finding("FAIL", "Database", text, 'Run "alarmd move-to-postgresql".')
    elif not current and exam.site.has_had_database(connection.engine.url):
        yield _GONE
    elif not current:
        yield Finding("ok", "Database", f"{engine} answers. Its tables will be made when first needed.")
    elif current != formats()[-1]:
        text = f"It is in format {current}, so its devices were not checked."
        yield Finding("note", "Database", text, "Start alarmd, which backs it up and migrates it.")
    else:
        yield Finding("ok", "Database", f"{engine}, in format {current}.")
        exam.inventory = load_inventory(connection)
        troubles = [alarm for alarm in alarms.open_alarms(connection) if not alarm.restored_at]
        exam.lost = [alarm for alarm in troubles if alarm.condition == "link_lost"]
        for alarm in troubles if exam.running else ():
            if alarm.subject.startswith("alarmd:upkeep"):
                yield Finding("FAIL", "Server", f"{alarm.title}: {alarm.detail}", "See alarmd's log.")
        settings = exam.site.settings
        phones = ["Text", "Voice"] if (twilio := twilio_of(settings)) and twilio.number else []
        for lane, problem in stranded(
            connection, [*phones, *(cad.name for cad in cads_of(settings))]
        ).items():
            yield Finding("FAIL", lane, problem, REMEDY)
        if not connection.scalar(select(func.count()).select_from(tables.users)):
            yield Finding("note", "Users", "Nobody can sign in yet.", "alarmd user add NAME --role admin")


def _disks(site: Site) -> Iterator[Finding]:
    database = sqlite_path(site.database)
    for folder in dict.fromkeys([site.folder, *([database.parent] if database else [])]):
        if not os.access(folder, os.W_OK):
            yield Finding(
                "FAIL", "Disk", f"{folder} cannot be written.", "Give it to the user who runs alarmd."
            )
        elif (room := space(folder)).free < room.floor:
            fix = "Make room: move old backups off this disk, or set [retention]."
            yield Finding("FAIL", "Disk", f"{folder} has only {room}.", fix)
        else:
            yield Finding("ok", "Disk", f"{folder} has {room}.")


def _web(exam: Exam) -> Iterator[Finding]:
    web, now = exam.site.settings.web, system_clock()
    yield exam.port("[web]", web.listen, TCP)
    try:
        https.check_web(web)
    except Mistake as error:
        yield Finding("FAIL", "HTTPS", str(error), f"Correct [web] in {SETTINGS_FILE}.")
        return
    if ends := https.expiry(web):
        text, renew = f"The certificate is good until {ends:%Y-%m-%d}.", "Renew it, and restart alarmd."
        if ends < now:
            yield Finding("FAIL", "HTTPS", f"The certificate expired on {ends:%Y-%m-%d}.", renew)
        else:
            yield (
                Finding("note", "HTTPS", text, renew)
                if ends - now < _RENEW_WITHIN
                else Finding("ok", "HTTPS", text)
            )
    elif not is_loopback(web.listen.host) and not (web.public_url and web.public_url.scheme == "https"):
        fix = 'Give [web] a "certificate" and "key", or put a proxy in front and set "public_url".'
        yield Finding("note", "HTTPS", "Passwords cross the network in the clear.", fix)


def _devices(exam: Exam) -> Iterator[Finding]:
    profiles = exam.site.profiles()
    for device, profile, address in exam.inventory.written_sources():
        try:
            profiles[profile](address)
        except (KeyError, ValueError) as error:
            reason = f'there is no profile "{profile}"' if profile not in profiles else str(error).rstrip(".")
            fix = "Correct its source, or put its profile back in the site's profiles folder."
            yield Finding("FAIL", device.id, f"Its source cannot be used: {reason}.", fix)


def _feeds(exam: Exam) -> Iterator[Finding]:
    async def run(name: str) -> list[Finding]:
        found: list[Finding] = []
        try:
            check: Check = pkgutil.resolve_name(name)
            async for finding in check(exam):
                found.append(finding)
        except Exception as error:  # One adapter's fault must not cost the others their checks.
            text = f"The check itself failed: {type(error).__name__}: {error}"
            found.append(Finding("FAIL", name, text, "Report this to whoever keeps that adapter."))
        return found

    async def run_all() -> list[list[Finding]]:
        return await asyncio.gather(*map(run, dict.fromkeys(exam.site.registry.checks)))

    findings = [finding for found in asyncio.run(run_all()) for finding in found]
    yield from findings or [Finding("note", "Feeds", "None is on.", f"Turn yours on in {SETTINGS_FILE}.")]


def _backups(site: Site) -> Iterator[Finding]:
    folder = backup_settings(site.settings).located(site.folder)
    if not site.settings.section("backup", BackupSettings):
        yield Finding("note", "Backups", "None is scheduled.", f"Add a [backup] section to {SETTINGS_FILE}.")
    elif not (os.access(where := folder if folder.exists() else folder.parent, os.W_OK) and where.is_dir()):
        yield Finding(
            "FAIL", "Backups", f"{folder} cannot be written.", "Mount or make it, for alarmd's user."
        )
    elif found := backups_in(folder):
        yield Finding(
            "ok", "Backups", f"The latest is {in_words(system_clock() - found[-1].at)} old, in {folder}."
        )
    else:
        yield Finding("ok", "Backups", f"The server will make the first in {folder}.")


def _encryption(exam: Exam, store: Store) -> Iterator[Finding]:
    """A database that did not answer is not waited for again."""
    yield from check_encryption(exam.site, None if exam.lost is None else store)
