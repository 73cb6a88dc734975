"""`alarmd user` and `alarmd token`."""

import sys
from typing import Annotated

import typer
from sqlalchemy import Table

from alarmd.accounts import manage
from alarmd.accounts.names import command_user
from alarmd.accounts.passwords import refuse_if_banned
from alarmd.helpers.clock import system_clock
from alarmd.helpers.errors import Mistake
from alarmd.site import Site
from alarmd.site.options import SiteOption, find_site
from alarmd.store import tables
from alarmd.web.roles import ROLES, TOKEN_ROLES

users = typer.Typer(name="user", help="The people who sign in.", no_args_is_help=True)
tokens = typer.Typer(name="token", help="The programs that use the API.", no_args_is_help=True)

FromStdin = Annotated[bool, typer.Option("--password-stdin", help="Read the password from standard input.")]


def _password(from_stdin: bool) -> str:
    if from_stdin:
        return sys.stdin.readline().removeprefix("\ufeff").rstrip("\r\n")
    if not sys.stdin.isatty():
        raise Mistake("There is no terminal to ask for a password. Use --password-stdin.")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))


def _allowed_password(site: Site, name: str, from_stdin: bool) -> str:
    refuse_if_banned(site.settings, name, password := _password(from_stdin))
    return password


@users.command("add")
def add_user(
    name: str,
    role: Annotated[str, typer.Option(help=", ".join(ROLES))],
    password_stdin: FromStdin = False,
    site: SiteOption = None,
) -> None:
    """Add a user."""
    with (found := find_site(site)).open_store() as store:
        password = _allowed_password(found, name, password_stdin)
        manage.add_user(store, name, role, password, system_clock(), command_user())
    typer.echo(f"Added {name} as {role}.")


@users.command("password")
def set_password(name: str, password_stdin: FromStdin = False, site: SiteOption = None) -> None:
    """Set a new password. This lifts a lockout, and signs the user out everywhere."""
    with (found := find_site(site)).open_store() as store:
        password = _allowed_password(found, name, password_stdin)
        manage.set_password(store, name, password, system_clock(), command_user())
    typer.echo(f"Changed the password of {name}.")


@users.command("release")
def release(name: str, site: SiteOption = None) -> None:
    """Lift a lockout, or enable an account that stood idle."""
    with find_site(site).open_store() as store:
        manage.release(store, name, system_clock(), command_user())
    typer.echo(f"Released {name}.")


@users.command("reset-second-factor")
def reset_second_factor(name: str, site: SiteOption = None) -> None:
    """For a lost phone. The user signs in by password, and sets up another."""
    with find_site(site).open_store() as store:
        manage.set_second_factor(store, name, None, system_clock(), command_user())
    typer.echo(f"Reset the second factor of {name}.")


@tokens.command("add")
def add_token(
    name: str,
    role: Annotated[
        str,
        typer.Option(help=f"{', '.join(TOKEN_ROLES)}. The last two only post signals, or a CAD's reports."),
    ],
    site: SiteOption = None,
    device: Annotated[str | None, typer.Option(help="The one device that a sender may signal for.")] = None,
) -> None:
    """Add a token, and print it. It cannot be shown again."""
    found = find_site(site)
    with found.open_store() as store:
        typer.echo(token := manage.add_token(store, name, role, system_clock(), command_user(), device))
    if device:
        typer.echo(f"Its press page is {found.settings.url}/static/press.html#{token}", err=True)


def _add_shared_commands(app: typer.Typer, table: Table) -> None:
    @app.command("list", help=f"List the {table.name} and their roles.")
    def list_all(site: SiteOption = None) -> None:
        with find_site(site).open_store() as store:
            for name, role in manage.names_and_roles(store, table):
                typer.echo(f"{name}\t{role}")

    @app.command("role", help="Give one another role.")
    def set_role(name: str, role: str, site: SiteOption = None) -> None:
        with find_site(site).open_store() as store:
            manage.set_role(store, table, name, role, system_clock(), command_user())
        typer.echo(f"{name} is now {role}.")

    @app.command("remove", help="Remove one. It stops working within a second.")
    def remove(name: str, site: SiteOption = None) -> None:
        with find_site(site).open_store() as store:
            manage.remove(store, table, name, system_clock(), command_user())
        typer.echo(f"Removed {name}.")


_add_shared_commands(users, tables.users)
_add_shared_commands(tokens, tables.tokens)
