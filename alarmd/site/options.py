"""Finding the site, whether `--site` stands before the command or after it."""

import os
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer

from alarmd.site import Site

SiteOption = Annotated[
    Path | None,
    typer.Option(
        "--site", metavar="DIR", help="The site's folder. Else ALARMD_SITE, else the current folder."
    ),
]


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"alarmd {version('alarmd')}")
        raise typer.Exit


def remember_site(
    site: SiteOption = None,
    _: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    if site:
        os.environ["ALARMD_SITE"] = str(site)


def site_folder(folder: Path | None) -> Path:
    return (folder or Path(os.environ.get("ALARMD_SITE") or ".")).absolute()


def find_site(folder: Path | None) -> Site:
    return Site(site_folder(folder))
