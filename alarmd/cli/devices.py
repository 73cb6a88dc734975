"""`alarmd devices`."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from alarmd.cli.options import SiteOption, find_site
from alarmd.clock import system_clock
from alarmd.devices import KINDS
from alarmd.errors import Mistake
from alarmd.inventory_csv import read_csv, write_csv
from alarmd.inventory_import import Importer, Plan, carry_out, read_kind
from alarmd.store.devices import load_inventory

app = typer.Typer(name="devices", help="The list of buttons, phones and generators.", no_args_is_help=True)

_LISTED = 20


@app.command("import")
def import_devices(
    file: Path,
    kind: Annotated[str | None, typer.Option(help=f"For rows that name none: {', '.join(KINDS)}.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would change, and stop.")] = False,
    site: SiteOption = None,
) -> None:
    """Add or update devices from a CSV file. Devices that the file leaves out are kept."""
    found = find_site(site)
    try:
        kind = read_kind(kind) if kind else None
    except ValueError as error:
        raise Mistake(f"--kind: {error}") from error
    records = read_csv(file)
    with found.open_store() as store:
        with store.read() as connection:
            inventory = load_inventory(connection)
        plan = Importer(inventory, found.profiles(), found.registry.kinds, kind).plan(records, str(file))
        if not dry_run:
            carry_out(store, plan, system_clock())
    _print(plan, dry_run)


def _print(plan: Plan, dry_run: bool) -> None:
    lines = [f"+ {device.id}  {device.name}".rstrip() for device in plan.added]
    lines += [f"~ {device.id}  {', '.join(plan.changes(device))}" for device in plan.changed]
    for group, to_stderr in ((lines, False), (plan.warnings, True)):
        more = [f"... and {len(group) - _LISTED} more"] if len(group) > _LISTED else []
        for line in group[:_LISTED] + more:
            typer.echo(line, err=to_stderr)
    summary = f"{len(plan.added)} added, {len(plan.changed)} changed, {plan.unchanged} unchanged."
    typer.echo(f"Dry run, nothing stored: {summary}" if dry_run else summary)


@app.command("export")
def export_devices(site: SiteOption = None) -> None:
    """Print every device as UTF-8 CSV."""
    with find_site(site).open_store() as store, store.read() as connection:
        inventory = load_inventory(connection)
    text = io.StringIO()
    write_csv(inventory, text)
    sys.stdout.buffer.write(text.getvalue().encode())
