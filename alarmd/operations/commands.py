"""`alarmd doctor`, `backup`, `restore`, `move-to-postgresql` and `systemd-unit`."""

import re
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from alarmd.helpers.clock import system_clock
from alarmd.helpers.errors import Mistake
from alarmd.sections import validate
from alarmd.site import SETTINGS_FILE, Site, sqlite_path
from alarmd.site.options import SiteOption, find_site, site_folder
from alarmd.site.settings import DatabaseSettings
from alarmd.store import Store

app = typer.Typer()


def _warn(text: str) -> None:
    typer.echo(text, err=True)


def _fail_if_unsound(problems: list[str], done: str) -> None:
    if problems:
        raise Mistake("\n".join([*problems[:50], f"{done}, but its record does NOT verify."]))


@app.command()
def doctor(
    send_test: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=TO]",
            help='Also send a test message by this destination, such as "CAD" or "Email=you@example.edu".',
        ),
    ] = None,
    site: SiteOption = None,
) -> None:
    """Check the settings, ports, database, disk, feeds, mail and CAD, and say how to fix what fails."""
    from alarmd.operations.doctor import examine

    failures = 0
    for finding in examine(site_folder(site), send_test or []):
        failures += finding.state == "FAIL"
        typer.echo(f"{finding.state:<5} {finding.subject}: {finding.text}")
        if finding.fix:
            typer.echo(f"      Fix: {finding.fix}")
    if failures:
        raise Mistake(f"{failures} check{'s' * (failures > 1)} failed.")
    typer.echo("No check failed.")


@app.command()
def backup(
    to: Annotated[
        Path | None,
        typer.Argument(metavar="[PATH]", help="A new file, or a folder. Else the site's backups."),
    ] = None,
    site: SiteOption = None,
) -> None:
    """Back up the site, running or not, and print the file's path. It holds the secrets."""
    from alarmd.operations.backup import NO_DATABASE, back_up, backup_folder, name_for

    found, now = find_site(site), system_clock()
    if (database := sqlite_path(found.database)) and not database.exists():
        raise Mistake(NO_DATABASE)
    if to and to.exists() and not to.is_dir():
        raise Mistake(f"{to} already exists. Name a new file, or a folder.")
    if to and not to.parent.is_dir():
        raise Mistake(f"There is no folder {to.parent}.")
    path = to if to and not to.is_dir() else (to or backup_folder(found)) / name_for(found, now)
    # Not migrated, since an older alarmd may still be serving it.
    with closing(Store(found.database)) as store:
        made = back_up(found, store, now, path.absolute())
    typer.echo(made.path)
    if made.left_out:
        _warn(f"Not in the site, so not in the backup: {', '.join(made.left_out)}.")
    _fail_if_unsound(made.problems, "The backup was made")


@app.command()
def restore(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="Or a folder, for its latest. Else the site's latest."),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a site. What it held is set aside.")
    ] = False,
    keep_settings: Annotated[
        bool, typer.Option("--keep-settings", help="Keep the site's alarmd.toml, and use its database.")
    ] = False,
    site: SiteOption = None,
    identity: Annotated[
        Path | None,
        typer.Option(metavar="KEYFILE", help="The age secret key that opens an encrypted backup."),
    ] = None,
) -> None:
    """Restore a backup into the site's folder, which may be new."""
    from alarmd.operations import restore as restoring

    folder = site_folder(site)
    file = restoring.choose_backup(file, folder)
    done = restoring.restore(
        file, folder, system_clock(), force=force, keep_settings=keep_settings, identity=identity
    )
    made, (length, head) = done.manifest, done.manifest.head
    typer.echo(f"Restored {made.site} into {folder}, as of {made.made_at:%Y-%m-%d %H:%M:%S} UTC.")
    if not done.problems:
        typer.echo(f"The record verifies: {length} journal entries.\nHead: {head}")
    if done.held:
        typer.echo(f"{done.held} undelivered messages are held. Send or discard them on the Messages page.")
    if done.skipped:
        typer.echo(f"The next {done.skipped} CAD numbers are skipped, in case they were given since.")
    if done.replaced:
        typer.echo(f"What was replaced is in {done.replaced}.")
    try:
        Site(folder)
    except Mistake as error:
        _warn(f"Before alarmd can start here:\n{error}")
    _fail_if_unsound(done.problems, "The site was restored")


@app.command("move-to-postgresql")
def move_to_postgresql(
    url: Annotated[
        str | None,
        typer.Argument(
            metavar="[URL]", help="Of an empty database; or env:NAME or file:PATH. Else [database]'s."
        ),
    ] = None,
    site: SiteOption = None,
) -> None:
    """Move a stopped site's records from SQLite to PostgreSQL."""
    from alarmd.operations.moving import move

    found = find_site(site)
    present = found.settings.database.located(found.folder)
    named = validate(DatabaseSettings, {"url": url}, found.folder / "the command line") if url else None
    target = named.located(found.folder) if named else present
    if sqlite_path(target):
        raise Mistake("Name the new database, such as postgresql+psycopg://alarmd@127.0.0.1:5432/alarmd")
    verdict = move(found, sqlite_path(present) or found.folder / "alarmd.db", target)
    if not verdict.problems:
        typer.echo(
            f"Moved. The record verifies: {verdict.head.seq} journal entries.\nHead: {verdict.head.hash}"
        )
    if url and target != present:
        shown = url if url.startswith(("env:", "file:")) else target.render_as_string(hide_password=True)
        typer.echo(f'Now put this in {SETTINGS_FILE}, and start alarmd:\n\n[database]\nurl = "{shown}"')
    _fail_if_unsound(verdict.problems, "The site was moved as it stood")


@app.command("systemd-unit")
def systemd_unit(
    user: Annotated[str, typer.Option(help="Who runs alarmd. Else the owner of the site's folder.")] = "",
    site: SiteOption = None,
) -> None:
    """Print a systemd unit for this site and this installation."""
    from alarmd.operations.systemd import unit

    folder = site_folder(site).resolve()
    if not (folder / SETTINGS_FILE).is_file():
        Site(
            folder
        )  # Says what is wrong. Otherwise the settings are not read: they may need the unit's secrets.
    if not re.fullmatch(r"[\w.@-]*", user):
        raise Mistake(f'--user: "{user}" is not a user name.')
    user = user or _owner(folder)
    typer.echo(unit(folder, user), nl=False)
    if user == "root":
        _warn("This would run alarmd as root. Better give the site's folder to a user of its own first.")


def _owner(folder: Path) -> str:
    try:
        return folder.owner()
    except KeyError:
        return str(folder.stat().st_uid)
