"""`alarmd devices`."""

import io
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from alarmd.accounts.names import command_user
from alarmd.devices import KINDS
from alarmd.helpers.clock import system_clock
from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import clean, spaced
from alarmd.inventory.columns import DETAIL, IGNORE, is_exact, read_mapping
from alarmd.inventory.csv_file import write_csv
from alarmd.inventory.job import Job, Outcome, Some, run
from alarmd.inventory.reading import Choices
from alarmd.inventory.values import read_kind
from alarmd.site.options import SiteOption, find_site
from alarmd.store.device_batches import Progress
from alarmd.store.devices import load_inventory

app = typer.Typer(name="devices", help="The list of buttons, phones and generators.", no_args_is_help=True)

_LISTED = 20
_SECONDS_BETWEEN_LINES = 2


@app.command("import")
def import_devices(
    file: Path,
    kind: Annotated[str | None, typer.Option(help=f"For rows that name none: {', '.join(KINDS)}.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would change, and stop.")] = False,
    maps: Annotated[
        list[str] | None,
        typer.Option(
            "--map",
            metavar="HEADER=COLUMN",
            help='What a column is, by its header or number: "Where=room", "3=detail", "Cost=ignore".',
        ),
    ] = None,
    sheet: Annotated[str, typer.Option(metavar="NAME", help="Which sheet of a workbook.")] = "",
    header_row: Annotated[int | None, typer.Option(min=0, metavar="N", help="0 if there is none.")] = None,
    encoding: Annotated[str, typer.Option(metavar="NAME", help="Such as cp1250 or mac-roman.")] = "",
    everything: Annotated[bool, typer.Option("--all", help="List every device and warning.")] = False,
    site: SiteOption = None,
) -> None:
    """Add or update devices from a CSV, TSV, XLSX or GeoJSON file. Those that it leaves out are kept."""
    found = find_site(site)
    try:
        kind = read_kind(kind) if kind else None
    except ValueError as error:
        raise Mistake(f"--kind: {error}") from error
    job = Job(
        site=str(found.folder),
        file=str(file),
        name=clean(file.name),
        choices=Choices(
            mapping=read_mapping(maps or []), sheet=sheet, encoding=encoding, header_row=header_row
        ),
        kind=kind,
        dry_run=dry_run,
        at=system_clock(),
        by=command_user(),
        listed=None if everything else _LISTED,
    )
    with _progress() as progress:
        outcome = run(job, found, progress)
    if outcome.detail:
        raise Mistake("\n".join([*outcome.warnings, outcome.detail]))
    _print(outcome)


@contextmanager
def _progress() -> Iterator[Progress]:
    """A bar on a terminal. Elsewhere a line now and then, and none for a quick import."""
    from rich.console import Console
    from rich.progress import Progress as Bars

    console, last = Console(stderr=True), time.monotonic()

    def line(doing: str, done: int, total: int) -> None:
        nonlocal last
        if total and time.monotonic() - last > _SECONDS_BETWEEN_LINES:
            last = time.monotonic()
            typer.echo(f"{doing}: {done:,} of {total:,}", err=True)

    if not console.is_terminal:
        yield line
        return
    with Bars(console=console, transient=True) as bars:
        bar = bars.add_task("", total=None)
        yield lambda doing, done, total: bars.update(
            bar, description=doing, completed=done, total=total or None
        )


def _print(outcome: Outcome) -> None:
    named = [(f'"{c.header}"' if c.header else f"column {n}", c) for n, c in enumerate(outcome.columns, 1)]
    if read := [
        f"{n} as {c.use}" for n, c in named if c.use not in (DETAIL, IGNORE) and not is_exact(c.header)
    ]:
        typer.echo(f"Read {', '.join(read)}.")
    if kept := [name for name, column in named if column.use == DETAIL and column.examples]:
        typer.echo(f"Kept as details: {', '.join(kept)}.")
    _list("+", outcome.added)
    _list("~", outcome.changed, changes=True)
    if outcome.unmonitored.total:
        typer.echo(f"Not yet monitored, with no source or phone extension ({outcome.unmonitored.total:,}):")
        _list(" ", outcome.unmonitored)
    for warning in outcome.warnings:
        typer.echo(warning, err=True)
    summary = f"{outcome.added.total} added, {outcome.changed.total} changed, {outcome.unchanged} unchanged."
    typer.echo(summary if outcome.stored else f"Dry run, nothing stored: {summary}")


def _list(mark: str, some: Some, changes: bool = False) -> None:
    for device in some.items:
        about = device.changes if changes else device.name or device.location
        typer.echo(spaced(f"{mark} {device.id}", about if about != device.id else "", by="  "))
    if some.total > len(some.items):
        typer.echo(f"... and {some.total - len(some.items):,} more (--all lists them)")


@app.command("export")
def export_devices(site: SiteOption = None) -> None:
    """Print every device as UTF-8 CSV."""
    with find_site(site).open_store() as store, store.read() as connection:
        inventory = load_inventory(connection)
    text = io.StringIO()
    write_csv(inventory, text)
    sys.stdout.buffer.write(text.getvalue().encode())
