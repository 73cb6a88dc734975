"""`alarmd init`, `serve`, `demo` and `verify`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from alarmd.cli.options import SiteOption, find_site
from alarmd.errors import Mistake
from alarmd.site import SETTINGS_FILE, create_site
from alarmd.store.verify import verify as verify_record

app = typer.Typer()


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Create a site."""
    create_site(folder)
    where = f"--site {shlex.quote(str(folder))}"
    typer.echo(
        f"Created {folder / SETTINGS_FILE}. Check its time zone and turn on your feeds, then:\n"
        f"  alarmd user add NAME --role admin {where}\n"
        f"  alarmd devices import FILE {where}\n"
        f"  alarmd serve {where}"
    )


@app.command()
def serve(site: SiteOption = None) -> None:
    """Run the site, migrating its database first if need be."""
    from alarmd.server import (
        serve_site,
    )  # The web stack is slow to import, and most commands need none of it.

    serve_site(find_site(site))


@app.command()
def demo(
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Else 8470, or any free one.")] = None,
) -> None:
    """Run a fictional campus with simulated devices. Nothing is kept when it stops."""
    from alarmd.demo.run import run_demo

    run_demo(port)


@app.command()
def verify(
    head: Annotated[str | None, typer.Option(metavar="HASH", help="A head printed earlier.")] = None,
    site: SiteOption = None,
) -> None:
    """Check that the journal and the alarm records are as they were written."""
    with find_site(site).open_store() as store, store.read() as connection:
        verdict = verify_record(connection, head.strip().lower() if head else None)
    if verdict.problems:
        raise Mistake("\n".join([*verdict.problems[:50], "The record does NOT verify."]))
    typer.echo(f"The record verifies: {verdict.head.seq} journal entries.\nHead: {verdict.head.hash}")
