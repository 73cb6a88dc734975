"""The `alarmd` command."""

import io
import sys

from sqlalchemy.exc import DBAPIError
from typer import Typer

from alarmd.cli import running
from alarmd.helpers.errors import Mistake
from alarmd.plugins import installed
from alarmd.site.options import remember_site
from alarmd.store import describe


def build() -> Typer:
    app = Typer(
        help="The alarm desk for a police communications center.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(remember_site)
    for commands in (running.app, *installed().commands):
        app.add_typer(commands, name=commands.info.name if isinstance(commands.info.name, str) else None)
    return app


def main() -> None:
    # A name that the terminal's encoding lacks must not stop the server from starting.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build()(prog_name="alarmd")
    except Mistake as error:
        sys.exit(str(error))
    except DBAPIError as error:
        sys.exit(f"Cannot use the database: {describe(error)}")
    except OSError as error:
        sys.exit(f"{error.filename or 'alarmd'}: {error.strerror or error}.")
