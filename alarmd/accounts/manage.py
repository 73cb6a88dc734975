"""Adding and removing users and tokens. Each change is journalled in its own transaction."""

import secrets
from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import Connection, Table, delete, select, update

from alarmd.accounts.hashing import hash_secret, token_digest
from alarmd.accounts.roles import ROLES, TOKEN_ROLES
from alarmd.errors import Mistake, suggest
from alarmd.rules.change import Entry
from alarmd.store import Store, insert, journal, tables

SHORTEST_PASSWORD = 8


def add_user(store: Store, name: str, role: str, password: str, at: datetime) -> None:
    name, hashed = _checked(name, role, ROLES), _hashed(password)
    with store.write() as connection:
        if _find(connection, tables.users, name):
            raise Mistake(
                f'There is already a user "{name}". Use "alarmd user password" to change a password.'
            )
        insert(connection, tables.users, [{"name": name, "role": role, "password": hashed}])
        journal.record(connection, [Entry(at, "user_added", f"User {name} added as {role}.")])


def set_password(store: Store, name: str, password: str, at: datetime) -> None:
    """Also lifts a lockout, and signs the user out everywhere."""
    values = {"password": _hashed(password), "locked_until": None}
    with store.write() as connection:
        name = _existing(connection, tables.users, name)
        connection.execute(update(tables.users).where(tables.users.c.name == name), values)
        journal.record(connection, [Entry(at, "password_changed", f"Password of {name} changed.")])


def add_token(store: Store, name: str, role: str, at: datetime) -> str:
    name, token = _checked(name, role, TOKEN_ROLES), f"alarmd_{secrets.token_hex(24)}"
    with store.write() as connection:
        if _find(connection, tables.tokens, name):
            raise Mistake(f'There is already a token "{name}". Remove it first, or choose another name.')
        insert(connection, tables.tokens, [{"name": name, "role": role, "digest": token_digest(token)}])
        journal.record(connection, [Entry(at, "token_added", f"Token {name} added as {role}.")])
    return token


def remove(store: Store, table: Table, name: str, at: datetime) -> None:
    noun = table.name.removesuffix("s")
    with store.write() as connection:
        name = _existing(connection, table, name)
        connection.execute(delete(table).where(table.c.name == name))
        journal.record(connection, [Entry(at, f"{noun}_removed", f"{noun.capitalize()} {name} removed.")])


def names_and_roles(store: Store, table: Table) -> list[tuple[str, str]]:
    with store.read() as connection:
        return sorted(connection.execute(select(table.c.name, table.c.role)).all())


def _checked(name: str, role: str, roles: Sequence[str]) -> str:
    name = name.strip()
    if not 0 < len(name) <= 64 or not name.isprintable():
        raise Mistake("A name must be 1 to 64 printable characters.")
    if role not in roles:
        raise Mistake(f'Unknown role "{role}". The roles are: {", ".join(roles)}.')
    return name


def _hashed(password: str) -> str:
    if len(password) < SHORTEST_PASSWORD:
        raise Mistake(f"A password needs at least {SHORTEST_PASSWORD} characters.")
    return hash_secret(password)


def _find(connection: Connection, table: Table, name: str) -> str | None:
    names: Sequence[str] = connection.scalars(select(table.c.name)).all()
    return next((known for known in names if known.casefold() == name.strip().casefold()), None)


def _existing(connection: Connection, table: Table, name: str) -> str:
    if found := _find(connection, table, name):
        return found
    known = connection.scalars(select(table.c.name)).all()
    raise Mistake(
        f'There is no {table.name.removesuffix("s")} "{name}". {suggest(name, known) if known else ""}'
    )
