"""`alarmd init`, `serve`, `demo`, `probe` and `verify`."""

import asyncio
import gc
import os
import shlex
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from alarmd.helpers.errors import Mistake, NoAnswer, suggest
from alarmd.sections import read_host_port, validate
from alarmd.site import SETTINGS_FILE, create_site, starter
from alarmd.site.options import SiteOption, find_site
from alarmd.site.settings import SiteSettings
from alarmd.store.verify import verify as verify_record

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    name: Annotated[str, typer.Option(help="The site's name. Else the folder's.")] = "",
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="Else this machine's.")] = "",
    dc09: Annotated[str, typer.Option(metavar="HOST:PORT", help="Listen for alarm panels there.")] = "",
) -> None:
    """Create a site."""
    try:
        panels = read_host_port(dc09) if dc09 else None
    except ValueError as error:
        raise Mistake(f"--dc09: {error}.") from None
    if timezone:
        validate(SiteSettings, {"timezone": timezone}, Path("alarmd init"))
    create_site(folder, starter(folder, name, timezone, panels))
    where = f"--site {shlex.quote(str(folder))}"
    typer.echo(
        f"Created {folder / SETTINGS_FILE}. Check its time zone and turn on your feeds, then:\n"
        f"  alarmd user add NAME --role admin {where}\n"
        f"  alarmd devices import FILE {where}\n"
        f"  alarmd doctor {where}\n"
        f"  alarmd serve {where}"
    )


@app.command()
def serve(site: SiteOption = None) -> None:
    """Run the site, migrating its database first if need be."""
    # The web stack is slow to import, and most commands need none of it.
    from alarmd.operations.server import serve_site

    serve_site(find_site(site))


@app.command()
def demo(
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Else 8470, or any free one.")] = None,
) -> None:
    """Run a fictional campus with simulated devices. Nothing is kept when it stops."""
    # Loading makes many objects and no garbage, so collecting at the usual pace only delays the start.
    gc.set_threshold(200_000)
    from alarmd.demo.run import run_demo

    run_demo(port)


@app.command()
def probe(source: str, site: SiteOption = None) -> None:
    """Read a polled device once, and print its raw and decoded values to compare with its panel."""
    profile, _, address = source.strip().partition(":")
    with ExitStack() as stack:
        # It is most wanted before there is a site. One only adds its own profiles and secrets.
        named = site or os.environ.get("ALARMD_SITE") or Path(SETTINGS_FILE).exists()
        found = find_site(site) if named else create_site(Path(stack.enter_context(TemporaryDirectory())))
        try:
            answers = (
                asyncio.run(read(found, f"{profile.lower()}:{address}")) for read in found.registry.probes
            )
            rows = next(filter(None, answers), None)
        except (ValueError, NoAnswer) as error:
            raise Mistake(f"{source}: {str(error).removesuffix('.')}.") from error
        if not rows:
            hint = "It is not polled." if profile in found.profiles() else suggest(profile, found.profiles())
            raise Mistake(f'Cannot probe a "{profile}" source. {hint}')
    widths = [max(len(row[n]) for row in rows) for n in range(2)]
    for name, raw, decoded in rows:
        typer.echo(f"{name:<{widths[0]}}  {raw:<{min(widths[1], 48)}}  {decoded}")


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
    if verdict.trimmed:
        typer.echo(f"Retention has removed the first {verdict.trimmed} entries.")
    if verdict.alarms_removed:
        typer.echo(f"The journal accounts for {verdict.alarms_removed} alarms that retention removed.")
